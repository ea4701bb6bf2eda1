"""Sends the water of a design another way, and resizes the pipes whose flow that changes."""

from typing import Literal

import numpy as np

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.starts import Forests, lost_power, slowest_rung
from epaopt.problem.arrays import Bools, Floats, Ints

Detour = Literal["open", "cut", "paths"]  # put idle pipes to use, take busy ones out, or redraw the paths
_SCALE_ECONOMY = 0.35  # the cost of one more unit of flow in a pipe falls about as flow ** -0.35
_ATTEMPTS = 5


class Rerouter:
    def __init__(self, bench: Bench, regions: Regions, forests: Forests, rng: np.random.Generator) -> None:
        self._bench, self._regions, self._forests, self._rng = bench, regions, forests, rng

    def rerouted(self, point: Point, detour: Detour) -> Ints | None:
        """A choice that differs from the point's, and need not hold."""
        flow = point.states[self._rng.integers(len(point.states))].flow
        size = np.abs(flow) + 1e-9
        tree = self._forests.lightest(1 / size)
        tree_flow = self._forests.flows(tree)
        for _ in range(_ATTEMPTS):
            shift = self._forests.flows(self._other_tree(point, size, tree, detour)) - tree_flow
            touched = (
                self._bench.decisions.members @ (np.abs(shift) > 0.1 * size + 0.02 * np.median(size)) > 0
            )
            if touched.any():
                choice = np.where(touched, self._resized(point, flow, flow + shift, touched), point.choice)
                if (choice != point.choice).any():
                    return choice
        return None

    def _other_tree(self, point: Point, size: Floats, tree: Bools, detour: Detour) -> Bools:
        rng, links, regions = self._rng, self._bench.network.links, self._regions
        ranks = regions.node_ranks(regions.node_of(regions.any_busy(point, rng)))
        distance = (ranks[links.start] + ranks[links.end] + 3) * rng.lognormal(0, 0.7, len(size))
        if detour == "paths":
            is_near = distance < rng.choice([30, 80, 200, 600])
            length = (links.length + 1e-3) * (
                size + np.median(size) * rng.choice([0.3, 1, 3, 10])
            ) ** -_SCALE_ECONOMY
            return self._forests.shortest_paths(
                length * rng.lognormal(0, 0.5, len(size)) * np.where(is_near | tree, 1, 1e3)
            )
        weight, among = 1 / size, np.flatnonzero(self._forests.usable & (tree == (detour == "cut")))
        nearest = among[np.argsort(distance[among])[: rng.integers(1, 3 if detour == "cut" else 4)]]
        weight[nearest] = 1e15 if detour == "cut" else 1e-12
        return self._forests.lightest(weight)

    def _resized(self, point: Point, before: Floats, after: Floats, touched: Bools) -> Ints:
        """Each pipe moves as many rungs as its economic size does, at the price that the design implies."""
        decisions = self._bench.decisions
        rung = decisions.rung_of[decisions.every, point.choice]
        cost, power = decisions.ladder_cost, lost_power(self._bench, before)
        raised = np.flatnonzero((rung > 0) & (touched if (touched & (rung > 0)).any() else True))
        if not len(raised):
            return decisions.on_rungs(rung + 1)
        below, above = (
            (raised, rung[raised] - 1),
            (raised, np.minimum(rung[raised] + 1, decisions.top[raised])),
        )
        price = 0.6 * np.median((cost[above] - cost[below]) / (power[below] - power[above] + 1e-30))
        old, new = (
            (cost + price * table).argmin(axis=1) for table in (power, lost_power(self._bench, after))
        )
        rung = np.where((new == 0) | (old == 0), new, rung + new - old)
        return decisions.on_rungs(np.maximum(rung, slowest_rung(self._bench, after)))
