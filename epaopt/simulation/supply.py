"""Whether a run's water could really have come and gone as EPANET has it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from epaopt.epanet.toolkit.library import NodeValue
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.simulation.connectivity import cut_off, reached
from epaopt.simulation.engine import Engine

_EMPTY = 1.5e-4  # m above its minimum level, within which EPANET too calls a tank empty
_FLOW_NOISE = 1e-5  # m3/s
_FORCED_HEAD = 1e4  # m: what it takes EPANET to press 0.01 L/s through a shut link

Events = dict[int, tuple[int, float]]  # per node: the first time, and the flow then


@dataclass(kw_only=True)
class Supply:
    lapsed: Bools  # per step and node: no water arrives, so the head means nothing
    unserved: Events = field(default_factory=dict)
    empty_tanks: Events = field(default_factory=dict)
    trapped: Events = field(default_factory=dict)


class SupplyCheck:
    """EPANET gives a cut-off node a head, presses inflows through shut links, and may drain an empty tank."""

    def __init__(self, engine: Engine) -> None:
        self._network = network = engine.network
        nodes, links = network.nodes, network.links
        is_tank, empty_head = nodes.kind == NodeKind.TANK, nodes.elevation + _EMPTY
        for tank in np.flatnonzero(is_tank).tolist():
            level = engine.project.real("getnodevalue", engine.node_index(tank), NodeValue.MIN_LEVEL)
            empty_head[tank] += level * network.units.length
        # One entry for each end of a link at a tank.
        at_start, at_end = np.flatnonzero(is_tank[links.start]), np.flatnonzero(is_tank[links.end])
        self._outlet = np.concatenate([at_start, at_end])
        self._tank = np.concatenate([links.start[at_start], links.end[at_end]])
        self._neighbour = np.concatenate([links.end[at_start], links.start[at_end]])
        self._outward = np.repeat([1.0, -1.0], [len(at_start), len(at_end)])
        self._empty_level = (empty_head - nodes.elevation)[self._tank]
        self.elevation = nodes.elevation  # with the floors of the tanks, as the design has them
        self._flow_valves = np.flatnonzero(links.kind == LinkKind.FCV)
        self._cut_off = lru_cache(maxsize=2048)(
            lambda packed: cut_off(
                network, np.unpackbits(np.frombuffer(packed, np.uint8), count=len(links)).astype(bool)
            )
        )

    def cut_off(self, shut: Bools) -> Bools:
        return self._cut_off(np.packbits(shut).tobytes())

    def tanks_at_bottom(self, head: Floats) -> list[int]:
        """Given a head for each node."""
        is_empty = head[self._tank] <= self._empty_level + self.elevation[self._tank]
        return list(dict.fromkeys(self._tank[is_empty].tolist()))

    def of_run(
        self,
        loading: Loading,
        times: Ints,
        head: Floats,
        flow: Floats,
        shut: Bools,
        demand_at: Callable[[int], Floats],
    ) -> Supply:
        """Tables have a row for each step. In an outage or a static case, being cut off is no fault."""
        is_empty = head[:, self._tank] <= self._empty_level + self.elevation[self._tank]
        drawn = self._drawn_from_empty(is_empty, flow) if is_empty.any() else None
        if drawn is not None:
            shut, (steps, ends) = shut.copy(), np.nonzero(drawn)
            shut[steps, self._outlet[ends]] = True
        shut = self._with_overdrawn_valves(head, shut)
        supply = Supply(lapsed=self._cut_off_at_each(shut))
        if head.max() > _FORCED_HEAD:
            self._find_trapped(supply, times, head, shut, demand_at)
        if loading.is_static:
            return Supply(lapsed=supply.lapsed)
        if loading.outage is None:
            self._find_unserved(supply, loading, times, shut, demand_at)
        if drawn is not None:
            is_dry = supply.lapsed[:, self._neighbour]
            at_fault = (drawn > 0) | (is_empty & is_dry) if loading.outage is None else (drawn > 0) & ~is_dry
            for step, end in np.argwhere(at_fault).tolist():
                supply.empty_tanks.setdefault(int(self._tank[end]), (int(times[step]), drawn[step, end]))
        return supply

    def _with_overdrawn_valves(self, head: Floats, shut: Bools) -> Bools:
        """EPANET presses the demand through an FCV that is set below it, as through a shut link."""
        links, valves = self._network.links, self._flow_valves
        if not len(valves):
            return shut
        shut = shut.copy()
        shut[:, valves] |= (
            head[:, links.end[valves]] < np.minimum(head[:, links.start[valves]], 0) - _FORCED_HEAD
        )
        return shut

    def _cut_off_at_each(self, shut: Bools) -> Bools:
        if len(shut) == 1:
            return np.array([self.cut_off(shut[0])])
        changes = np.append(True, (shut[1:] != shut[:-1]).any(axis=1))
        return np.array([self.cut_off(row) for row in shut[changes]])[np.cumsum(changes) - 1]

    def _drawn_from_empty(self, is_empty: Bools, flow: Floats) -> Floats:
        """Per step and outlet. Water that only passes through an empty tank is real."""
        outflow = flow[:, self._outlet] * self._outward
        net = outflow @ (self._tank[:, None] == self._tank)
        return np.where(is_empty & (net > _FLOW_NOISE) & (outflow > 0), net, 0.0)

    def _find_unserved(
        self, supply: Supply, loading: Loading, times: Ints, shut: Bools, demand_at: Callable[[int], Floats]
    ) -> None:
        """Clears the steps at which no cut-off node wants water: their heads are sound."""
        dry, is_as_drawn = supply.lapsed, not (loading.fire or loading.base_demands)
        if is_as_drawn and not self._network.nodes.draws_water[dry.any(axis=0)].any():
            dry[:] = False
        for step in np.flatnonzero(dry.any(axis=1)):
            time = int(times[step])
            wanted = demand_at(time)
            if (wells := dry[step] & (wanted < 0)).any():
                dry[step] &= ~reached(self._network, wells & self._drains(shut[step]), shut[step])
            unserved = np.flatnonzero(dry[step] & (wanted > 0)).tolist()
            dry[step] &= bool(unserved)
            for node in unserved:
                supply.unserved.setdefault(node, (time, float(wanted[node])))

    def _find_trapped(
        self, supply: Supply, times: Ints, head: Floats, shut: Bools, demand_at: Callable[[int], Floats]
    ) -> None:
        forced = head - self._network.nodes.elevation > _FORCED_HEAD
        for step in np.flatnonzero(forced.any(axis=1)):
            time = int(times[step])
            inflow = -demand_at(time)
            for node in np.flatnonzero(forced[step] & (inflow > 0) & ~self._drains(shut[step])).tolist():
                supply.trapped.setdefault(node, (time, float(inflow[node])))

    def _drains(self, shut: Bools) -> Bools:
        """The nodes with an open way to a reservoir, a tank, or the water that these supply."""
        return reached(self._network, ~self.cut_off(shut), shut, upstream=True)
