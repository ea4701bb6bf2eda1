"""Finds nodes and pipes by the IDs that the user gives."""

import re
from unicodedata import normalize

from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.support.errors import InputError
from epaopt.support.wording import nearest, quoted


def folded(label: str) -> str:
    """One form for a label that people type on many rows: Peak, PEAK and "peak." are the same case."""
    return normalize("NFKC", label).casefold().rstrip(".")


def spellings(name: str) -> tuple[str, ...]:
    """What an ID in a table may stand for, the likeliest first.

    An apostrophe marks text in a spreadsheet, an accent may be saved apart from its letter, and a column of
    numbers with a gap in it is saved as 6.0. With three zeros the mark might be one for thousands.
    """
    whole = re.sub(r"^(-?\d+)[.,]00?$", r"\1", name)
    return name, name.removeprefix("'"), normalize("NFC", name), normalize("NFD", name), whole


def junction_named(name: str, network: Network, place: str) -> int:
    nodes = network.nodes
    node = _position(name, nodes.index, "node", place)
    if not nodes.is_junction[node]:
        kind = NodeKind(nodes.kind[node]).name.lower()
        raise InputError(f"{place}: {quoted(name)} is a {kind}. Name junctions only.")
    return node


def reservoir_named(name: str, network: Network, place: str) -> int:
    node = _position(name, network.nodes.index, "node", place)
    if network.nodes.kind[node] != NodeKind.RESERVOIR:
        kind = NodeKind(network.nodes.kind[node]).name.lower()
        raise InputError(f"{place}: {quoted(name)} is a {kind}. Name reservoirs only.")
    return node


def link_named(name: str, network: Network, place: str) -> int:
    return _position(name, network.links.index, "pipe", place)


def pipe_named(name: str, network: Network, place: str) -> int:
    link = link_named(name, network, place)
    if not network.links.is_pipe[link]:
        kind = "pump" if network.links.kind[link] == LinkKind.PUMP else "valve"
        raise InputError(f"{place}: {quoted(name)} is a {kind}. Name pipes only.")
    return link


def _position(name: str, index: dict[str, int], kind: str, place: str) -> int:
    for spelling in spellings(name):
        if spelling in index:
            return index[spelling]
    if not name:
        raise InputError(f"{place}: the {kind}'s ID is missing. Fill it in, or remove the row.")
    hint = nearest(name, index) or " Use an ID from the .inp file."
    raise InputError(f"{place}: the network has no {kind} {quoted(name)}.{hint}")
