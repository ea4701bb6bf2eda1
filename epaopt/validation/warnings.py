"""EPANET's own warnings, in words. They break no limit, but its user would see them."""

from collections.abc import Hashable, Iterator

import numpy as np

from epaopt.epanet.inp.times import clock
from epaopt.epanet.toolkit.library import UNSTABLE, LinkState
from epaopt.problem.loadings import BASE
from epaopt.problem.network import LinkKind
from epaopt.support.wording import named
from epaopt.validation.checks import Check

_MOST = 10
_PUMP_TROUBLE = {
    LinkState.HEAD_TOO_HIGH: "is shut off, as its curve cannot deliver the head",
    LinkState.PAST_CURVE: "runs past the end of its curve",
}
_VALVE_TROUBLE = {
    LinkState.FLOW_NOT_MET: "is open but cannot deliver its flow",
    LinkState.PRESSURE_NOT_MET: "is open but cannot deliver its pressure",
}


class EpanetWarnings:
    """Each is told once, at its first case and time."""

    def __init__(self) -> None:
        self._said: dict[Hashable, str] = {}

    def add(self, check: Check) -> None:
        loading = check.loading
        for key, time, what in _warnings(check):
            case = "" if loading.name == BASE else f" in case '{loading.name}'"
            when = f" at {clock(time)} h" if check.problem.network.duration else ""
            self._said.setdefault(key, f"EPANET warns{case}{when}: {what}.")

    def sentences(self) -> list[str]:
        said = list(self._said.values())
        more = len(said) - _MOST
        return said if more <= 1 else [*said[:_MOST], f"EPANET warns of {more} more pumps, valves or steps."]


def _warnings(check: Check) -> Iterator[tuple[Hashable, int, str]]:
    results, nodes, links = check.results, check.problem.network.nodes, check.problem.network.links
    if results.unbalanced_at is not None:
        return
    for time, code in results.warnings:
        if code == UNSTABLE:
            yield "unstable", time, "the network may be unstable; it balanced only with all statuses fixed"
    if check.loading.is_static:  # pumps stand at their shut-off head, and no valve has flow to hold
        return
    for pump, time, state in results.pump_trouble:
        yield (pump, state), time, f"pump {links.ids[pump]} {_PUMP_TROUBLE[LinkState(state)]}"
    valves = np.flatnonzero(links.kind > LinkKind.PUMP)
    for state, trouble in _VALVE_TROUBLE.items():
        found = results.valve_state == state
        for column in np.flatnonzero(found.any(axis=0)):
            valve, time = int(valves[column]), int(results.times[found[:, column].argmax()])
            yield (valve, state), time, f"valve {links.ids[valve]} {trouble}"
    # Where a limit forbids the pressure, the violation says so already.
    pressure, least = results.heads_or(np.inf) - nodes.elevation, check.loading.limits.min_pressure
    negative = (pressure < -5e-3) & nodes.draws_water & (pressure.min(axis=0) >= least)
    if negative.any():
        step = int(negative.any(axis=1).argmax())
        names = named("node", [nodes.ids[node] for node in np.flatnonzero(negative[step])])
        yield "negative", int(results.times[step]), f"negative pressure at {names}"
