"""Each hydrant's static and residual pressure, its available flow, and what limits that."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.fire_table import FireTable, HydrantReading
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.problem import Problem
from epaopt.simulation.available_flow import AvailableFlows
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.laws import area
from epaopt.simulation.simulator import verdict_version
from epaopt.support.shares import part_of

_STAGE = "Finding the available flows"
_FIRST_FLOW = 0.03  # m3/s, where no flow is needed
_NOISE = 1e-4  # m: a node that a valve holds at its very limit is not below it
_BLOCK_VALUES = 500_000  # links times hydrants, at a time


def fire_table(problem: Problem, cap: float) -> FireTable:
    """Of the network as its file has it, by the stated limits of the problem's fires."""
    simulator = BatchSimulator(problem, verdict_version(problem.network))
    fires = [loading for loading in problem.loadings if loading.fire]
    alike: dict[Hashable, list[Loading]] = defaultdict(list)
    for loading in fires:
        alike[loading.part_of, loading.limits].append(loading)
    found: dict[str, HydrantReading] = {}
    low, is_balanced = np.zeros(len(problem.network.nodes), bool), True
    most = max(_BLOCK_VALUES // len(problem.network.links), 32)
    for loadings in alike.values():
        with part_of(_STAGE, len(found) / len(fires)):
            case = _FireCase(simulator, loadings[0])
        low, is_balanced = low | case.is_low, is_balanced and case.no_fire.unbalanced_at is None
        size = 1 if loadings[0].fire and loadings[0].fire.duration else most  # EPANET runs those one by one
        for first in range(0, len(loadings), size):
            with part_of(_STAGE, len(found) / len(fires)):
                found |= {one.loading: one for one in case.readings(loadings[first : first + size], cap)}
    names = tuple(problem.network.nodes.ids[node] for node in np.flatnonzero(low))
    return FireTable(tuple(found[loading.name] for loading in fires), names, cap, is_balanced)


class _FireCase:
    """Fires that differ only in their hydrant and flow. Tables have a column for each."""

    def __init__(self, simulator: BatchSimulator, loading: Loading) -> None:
        self._simulator, self._loading, self._network = simulator, loading, simulator.network
        nodes, links, limits = self._network.nodes, self._network.links, loading.limits
        self.no_fire = no_fire = simulator.without_fire(loading)
        self._without = no_fire.heads_or(-np.inf).min(axis=0)
        self._required = nodes.elevation + np.where(limits.min_stated, limits.min_pressure, 0.0)
        spare = self._without - self._required
        is_bound = limits.min_stated & ~simulator.unbuilt
        self.is_low = is_bound & (spare < -_NOISE)
        self._nodes = np.flatnonzero(is_bound & ~self.is_low)
        self._spare_head = np.maximum(spare[self._nodes], TOLERANCE)[:, None]
        self._pipes = pipes = np.flatnonzero(links.is_pipe & np.isfinite(limits.max_velocity))
        self._most_flow = ((limits.max_velocity[pipes] + TOLERANCE) * area(links.diameter[pipes]))[:, None]
        self._usual_flow = np.abs(no_fire.flow[:, pipes]).max(axis=0)[:, None]

    def readings(self, loadings: Sequence[Loading], cap: float) -> Iterator[HydrantReading]:
        fires = [loading.fire for loading in loadings if loading.fire]
        hydrants, needed = np.array([fire.node for fire in fires]), np.array([fire.flow for fire in fires])
        search = AvailableFlows(np.where(needed > 0, needed, min(_FIRST_FLOW, cap)), cap)
        head, flow, emptied = self._run(hydrants, search.flow, None)
        at_needed = [self._at_needed_flow(*each) for each in zip(fires, head.T, flow.T, emptied, strict=True)]
        while True:
            before, (used, limit) = search.flow, self._used(head, flow, emptied)
            used[self.is_low[hydrants[search.left]]] = 1  # nothing to look for
            if not (going := search.update(used, limit)).any():
                break
            no_fire, flow = self.no_fire.flow[0][:, None], flow[:, going]
            start = np.where(flow == 0, 0.0, no_fire + (flow - no_fire) * (search.flow / before[going]))
            head, flow, emptied = self._run(hydrants[search.left], search.flow, start)
        nodes, ids = self._network.nodes, (*self._network.nodes.ids, *self._network.links.ids)
        static = self.no_fire.heads_or(np.nan)[0] - nodes.elevation
        for k, (loading, node) in enumerate(zip(loadings, hydrants.tolist(), strict=True)):
            available, gives_way = float(search.available[k]), int(search.limit[k])
            if self.is_low[node]:
                available, gives_way = 0.0, node
            elif at_needed[k].get("passes"):  # if only within the tolerance
                available = max(available, min(float(needed[k]), cap))
            yield HydrantReading(
                node=nodes.ids[node],
                case=loading.part_of,
                loading=loading.name,
                time=int(self.no_fire.times[0]),
                static=_finite(static[node]),
                available=available,
                limited_by=None if gives_way < 0 else ids[gives_way],
                limited_by_kind=None if gives_way < 0 else "node" if gives_way < len(nodes) else "pipe",
                **at_needed[k],
            )

    def _run(self, hydrants: Ints, flows: Floats, start: Floats | None) -> tuple[Floats, Floats, Ints]:
        """Per fire: each node's lowest head, each link's greatest flow, and a tank that it empties, or -1."""
        count, loading, network = len(hydrants), self._loading, self._network
        head, flow = np.empty((len(network.nodes), count)), np.empty((len(network.links), count))
        solved, emptied = np.zeros(count, bool), np.full(count, -1)
        for chunk in self._simulator.solve(loading, hydrants, flows, start):
            head[:, chunk.which], flow[:, chunk.which], solved[chunk.which] = (
                chunk.head,
                chunk.flow,
                chunk.solved,
            )
        assert loading.fire
        for k in np.flatnonzero(~solved).tolist():
            fire = Fire(int(hydrants[k]), float(flows[k]), loading.fire.duration)
            results = self._simulator.run_in_epanet(replace(loading, fire=fire))
            head[:, k] = results.heads_or(-np.inf).min(axis=0)
            flow[:, k] = np.take_along_axis(results.flow, np.abs(results.flow).argmax(axis=0)[None], 0)[0]
            tanks = results.empty_tanks.keys() - self.no_fire.empty_tanks.keys()
            if (head[:, k] < self._required - TOLERANCE)[self._nodes].any():  # other sources do not suffice
                tanks |= set(self._simulator.tanks_run_down(results))
            emptied[k] = min(tanks, default=-1)
        return head, flow, emptied

    def _used(self, head: Floats, flow: Floats, emptied: Ints) -> tuple[Floats, Ints]:
        """Per fire, the largest share that it takes of what any limit leaves, and that node or pipe."""
        of_nodes = (self._without[self._nodes, None] - head[self._nodes]) / self._spare_head
        spare = self._most_flow - self._usual_flow
        rise = (np.abs(flow[self._pipes]) - self._usual_flow) / np.maximum(spare, 1e-12)
        used = np.vstack([of_nodes, np.where(spare < 0, np.inf, rise), np.zeros(len(emptied))])
        limit = np.concatenate([self._nodes, len(head) + self._pipes, [-1]])[used.argmax(axis=0)]
        return np.where(emptied < 0, used.max(axis=0), np.inf), np.where(emptied < 0, limit, emptied)

    def _at_needed_flow(self, fire: Fire, head: Floats, flow: Floats, emptied: int) -> dict[str, Any]:
        if not fire.flow:
            return {}
        nodes, bound = self._network.nodes, np.append(self._nodes, fire.node)
        margins = (head - self._required)[bound]
        critical, margin = bound[margins.argmin()], float(margins.min())
        is_too_fast = np.any(np.abs(flow[self._pipes]) > self._most_flow[:, 0])
        return {
            "needed": fire.flow,
            "residual": _finite(head[fire.node] - nodes.elevation[fire.node]),
            "critical_node": nodes.ids[critical],
            "critical_pressure": _finite(head[critical] - nodes.elevation[critical]),
            "margin": margin,
            "passes": bool(
                margin >= -TOLERANCE and not (is_too_fast or emptied >= 0 or self.is_low[fire.node])
            ),
        }


def _finite(value: float) -> float | None:
    return float(value) if isfinite(value) else None
