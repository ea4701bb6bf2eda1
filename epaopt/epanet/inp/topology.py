"""Checks on how the links join the nodes."""

from collections.abc import Iterable

from epaopt.epanet.inp.draft import Link
from epaopt.epanet.inp.reader import Reader
from epaopt.problem.network import LinkKind, NodeKind

_MOST_NAMES = 10


def check_topology(reader: Reader) -> None:
    draft = reader.draft
    kinds = {node.kind for node in draft.nodes}
    draft.needs_epanet23 |= NodeKind.JUNCTION not in kinds  # 2.2 insists on a junction
    links = [link for link in draft.links if link.start >= 0 and link.end >= 0]
    _check_valves(reader, links)
    if kinds <= {NodeKind.JUNCTION}:
        reader.fault(None, "the network has no reservoir or tank. Enter its source under [RESERVOIRS].")
    elif not draft.links:
        reader.fault(None, "the network has no links, so the file may be truncated. Add its [PIPES] section.")
    else:
        _check_islands(reader, links)
        if not reader.faults:
            _warn_of_closed_off_demand(reader)


def _check_islands(reader: Reader, links: list[Link]) -> None:
    draft = reader.draft
    # A link with a bad end is a fault already, and would make an island of its other end.
    excused = {max(link.start, link.end) for link in draft.links if min(link.start, link.end) < 0}
    for group in _unfed_groups(reader, links):
        if not excused.isdisjoint(group):
            continue
        line, names = draft.nodes[group[0]].line, _names(reader, group)
        if len(group) == 1:
            reader.fault(line, f"junction {names} is not connected to any link. Connect or delete it.")
        else:
            reader.fault(
                line, f"junctions {names} form an island without a reservoir or tank. Connect or delete them."
            )


def _warn_of_closed_off_demand(reader: Reader) -> None:
    draft = reader.draft
    usable = [
        link
        for k, link in enumerate(draft.links)
        if link.status != "CLOSED" or k in draft.actions or link.pattern
    ]
    if len(usable) == len(draft.links):
        return
    cut_off = (node for group in _unfed_groups(reader, usable) for node in group)
    if dry := [node for node in cut_off if any(demand > 0 for demand, _ in draft.nodes[node].demands)]:
        reader.warn(None, f"closed links cut off the demand at {_names(reader, dry)}. Open one of them.")


def _unfed_groups(reader: Reader, links: Iterable[Link]) -> list[list[int]]:
    """The connected groups of nodes that hold no source."""
    nodes = reader.draft.nodes
    leader = list(range(len(nodes)))

    def find(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    for link in links:
        leader[find(link.end)] = find(link.start)
    fed = {find(position) for position, node in enumerate(nodes) if node.kind != NodeKind.JUNCTION}
    groups: dict[int, list[int]] = {}
    for position in range(len(nodes)):
        if (root := find(position)) not in fed:
            groups.setdefault(root, []).append(position)
    return list(groups.values())


def _check_valves(reader: Reader, links: list[Link]) -> None:
    """A PRV fixes the head at its end and a PSV at its start, which rules out some neighbours."""
    nodes = reader.draft.nodes
    valves = [link for link in links if link.kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)]
    holder = {_held_node(valve): valve for valve in valves if valve.kind != LinkKind.FCV}
    for valve in valves:
        name = f"{valve.kind.name} {reader.show(valve.id)}"
        for node, rival in ((valve.start, LinkKind.PRV), (valve.end, LinkKind.PSV)):
            other, place = holder.get(node, valve), reader.show(nodes[node].id)
            if nodes[node].kind != NodeKind.JUNCTION:
                reader.fault(valve.line, f"{name} cannot touch the source {place}. Put a pipe between them.")
            elif other is not valve and (other.kind == rival or node == _held_node(valve)):
                neighbour = f"{other.kind.name} {reader.show(other.id)}"
                reader.fault(
                    valve.line, f"{name} cannot meet {neighbour} at {place}. Put a pipe between them."
                )


def _held_node(valve: Link) -> int:
    return {LinkKind.PRV: valve.end, LinkKind.PSV: valve.start}.get(valve.kind, -1)


def _names(reader: Reader, nodes: list[int]) -> str:
    names = ", ".join(reader.show(reader.draft.nodes[node].id) for node in nodes[:_MOST_NAMES])
    return names + (f" and {len(nodes) - _MOST_NAMES:,} more" if len(nodes) > _MOST_NAMES else "")
