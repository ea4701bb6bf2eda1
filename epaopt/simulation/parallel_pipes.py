"""Adds to a normalised model the spare pipes that a design may lay beside its links."""

import re

from epaopt.problem.arrays import Ints
from epaopt.problem.network import Law, LinkKind, Network

ABSENT_DIAMETER = 1e-5  # m: carries next to nothing, and unlike a status no control can undo it
BLOCKED_DIAMETER = 1e-4  # m: any less, and the heads of what a blocked pipe cuts off cannot be solved
_BYPASS_LENGTH = 0.01
_SMOOTH = {Law.HAZEN_WILLIAMS: 150.0, Law.DARCY_WEISBACH: 1e-6, Law.CHEZY_MANNING: 0.008}
_FIRST_USE_OF_LINKS = re.compile(r"^\s*\[(STATUS|CONTROLS|RULES|END)\]|\Z", re.IGNORECASE | re.MULTILINE)


def with_parallel_pipes(network: Network, doubled: Ints) -> bytes:
    """The model with a blocked pipe `T{k}` beside each of these links; they follow all the other links."""
    if not len(doubled):
        return network.model
    text = network.model.decode("ascii")
    found = _FIRST_USE_OF_LINKS.search(text)
    cut = found.start() if found else len(text)
    rows = "".join(_parallel_row(network, link) for link in doubled)
    switched = {
        f"L{link}" for link in doubled if network.links.switched[link] and network.links.is_pipe[link]
    }
    return f"{text[:cut]}\n[PIPES]\n{rows}{_share_switching(text[cut:], switched)}".encode("ascii")


def smooth_wall(network: Network) -> float:
    """The roughness of a parallel pipe that is absent, or that bypasses a pump."""
    return _SMOOTH[network.law]


def _parallel_row(network: Network, link: int) -> str:
    links, units = network.links, network.units
    length = (links.length[link] or _BYPASS_LENGTH) / units.length
    roughness = smooth_wall(network) / network.roughness_unit
    status = "CLOSED" if links.closed[link] and links.is_pipe[link] else "OPEN"
    if links.kind[link] == LinkKind.CHECK_VALVE_PIPE:
        status = "CV"
    sizes = f"{length:.12g} {ABSENT_DIAMETER / units.diameter:.12g} {roughness:.12g}"
    return f"T{link} N{links.start[link]} N{links.end[link]} {sizes} 0 {status}\n"


def _share_switching(text: str, switched: set[str]) -> str:
    """Repeat each control and rule action on a doubled pipe for the pipe beside it."""
    lines, section, in_actions = [], "", False
    for line in text.splitlines():
        lines.append(line)
        words = line.upper().split()
        if not words:
            continue
        if words[0].startswith("["):
            section = words[0]
        elif section == "[CONTROLS]" and words[1] in switched:
            lines.append(" ".join([words[0], "T" + words[1][1:], *words[2:]]))
        elif section == "[RULES]":
            in_actions = words[0] in ("THEN", "ELSE") or (in_actions and words[0] == "AND")
            if in_actions and words[2] in switched:
                lines.append(" ".join(["AND", words[1], "T" + words[2][1:], *words[3:]]))
    return "\n".join(lines) + "\n"
