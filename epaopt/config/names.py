"""Finds nodes and pipes by the IDs that the user gives, or by `tag:NAME`."""

import re
from collections.abc import Callable, Mapping
from typing import TypeVar
from unicodedata import normalize

import numpy as np

from epaopt.problem.arrays import Bools
from epaopt.problem.network import LinkKind, Links, Network, NodeKind, Nodes
from epaopt.support.errors import InputError
from epaopt.support.wording import nearest, quoted

_Value = TypeVar("_Value")
_TAG = "tag:"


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


def tank_named(name: str, network: Network, place: str) -> int:
    return _one_of(name, network.nodes, network.nodes.kind == NodeKind.TANK, "tank", place)


def pump_named(name: str, network: Network) -> int:
    return _one_of(name, network.links, network.links.kind == LinkKind.PUMP, "pump", "pumps")


def valve_named(name: str, network: Network, place: str) -> int:
    kinds = LinkKind.PRV, LinkKind.PSV, LinkKind.FCV, LinkKind.TCV
    return _one_of(name, network.links, np.isin(network.links.kind, kinds), "PRV, PSV, FCV or TCV", place)


def _one_of(name: str, elements: Nodes | Links, among: Bools, kind: str, place: str) -> int:
    known = {elements.ids[at]: at for at in np.flatnonzero(among).tolist()}
    if name not in known:
        hint = nearest(name, known) or " Draw one in the .inp, with any figures."
        raise InputError(f"{place}: {quoted(name)} is not a {kind} of the network.{hint}")
    return known[name]


def link_named(name: str, network: Network, place: str) -> int:
    return _position(name, network.links.index, "pipe", place)


def pipe_named(name: str, network: Network, place: str) -> int:
    link = link_named(name, network, place)
    if not network.links.is_pipe[link]:
        kind = "pump" if network.links.kind[link] == LinkKind.PUMP else "valve"
        raise InputError(f"{place}: {quoted(name)} is a {kind}. Name pipes only.")
    return link


def means_all(names: tuple[str, ...], index: dict[str, int]) -> bool:
    return len(names) == 1 and names[0].casefold() == "all" and (names[0] == "all" or names[0] not in index)


def tag_in(name: str, elements: Nodes | Links) -> str | None:
    """The tag that a name such as tag:NORTH stands for, unless that is an ID itself."""
    is_tag = name[: len(_TAG)].casefold() == _TAG and name not in elements.index
    return name[len(_TAG) :].strip() if is_tag else None


def tagged(tag: str, elements: Nodes | Links, among: Bools, kind: str, place: str) -> list[int]:
    """In any letter case. `kind` is what those `among` the elements are called."""
    tags = {at: elements.tags[at] for at in np.flatnonzero(among).tolist() if elements.tags[at]}
    known = {own.casefold() for own in tags.values()}
    meant = next((each for each in spellings(tag.casefold()) if each in known), None)
    if meant is None:
        hint = nearest(tag, set(tags.values())) or " Tags stand in the [TAGS] section of the .inp."
        raise InputError(f"{place}: no {kind} has the tag {quoted(tag)}.{hint}")
    return [at for at, own in tags.items() if own.casefold() == meant]


def junctions_named(name: str, network: Network, place: str) -> list[int]:
    if (tag := tag_in(name, network.nodes)) is None:
        return [junction_named(name, network, place)]
    return tagged(tag, network.nodes, network.nodes.is_junction, "junction", place)


def reservoirs_named(name: str, network: Network, place: str) -> list[int]:
    if (tag := tag_in(name, network.nodes)) is None:
        return [reservoir_named(name, network, place)]
    return tagged(tag, network.nodes, network.nodes.kind == NodeKind.RESERVOIR, "reservoir", place)


def pipes_named(name: str, network: Network, place: str) -> list[int]:
    if (tag := tag_in(name, network.links)) is None:
        return [pipe_named(name, network, place)]
    return tagged(tag, network.links, network.links.is_pipe, "pipe", place)


def by_element(
    given: Mapping[str, _Value], find: Callable[[str, Network, str], list[int]], network: Network, place: str
) -> dict[int, _Value]:
    """A value given for an ID overrides that for its tag."""
    names = sorted(given, key=lambda name: name[: len(_TAG)].casefold() != _TAG)
    return {element: given[name] for name in names for element in find(name, network, place)}


def _position(name: str, index: dict[str, int], kind: str, place: str) -> int:
    for spelling in spellings(name):
        if spelling in index:
            return index[spelling]
    if not name:
        raise InputError(f"{place}: the {kind}'s ID is missing. Fill it in, or remove the row.")
    hint = nearest(name, index) or " Use an ID from the .inp file."
    raise InputError(f"{place}: the network has no {kind} {quoted(name)}.{hint}")
