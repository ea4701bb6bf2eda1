"""Sends the water of a design another way, and resizes the pipes whose flow that changes."""

from typing import Literal

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.starts import Forests, lost_power, slowest_vertex
from epaopt.problem.arrays import Bools, Floats, Ints

Rerouting = Literal["open", "cut", "paths"]  # put idle pipes to use, take busy ones out, or redraw the paths
_SCALE_ECONOMY = 0.35  # the cost of one more unit of flow in a pipe falls about as flow ** -0.35
_ATTEMPTS = 5


class Rerouter:
    def __init__(
        self, evaluator: Evaluator, regions: Regions, forests: Forests, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._regions, self._forests, self._rng = evaluator, regions, forests, rng

    def rerouted(self, evaluation: Evaluation, way: Rerouting) -> Ints | None:
        """A choice that differs from the evaluation's, and need not meet the limits."""
        flow = evaluation.peak_flow(int(self._rng.integers(len(evaluation.runs))))
        size = np.abs(flow) + 1e-9
        tree = self._forests.lightest(1 / size)
        tree_flow = self._forests.flows(tree, flow)
        for _ in range(_ATTEMPTS):
            shift = self._forests.flows(self._other_tree(evaluation, size, tree, way), flow) - tree_flow
            touched = (
                self._evaluator.pipes.members @ (np.abs(shift) > 0.1 * size + 0.02 * np.median(size)) > 0
            )
            if touched.any():
                choice = np.where(
                    touched, self._resized(evaluation, flow, flow + shift, touched), evaluation.choice
                )
                if (choice != evaluation.choice).any():
                    return choice
        return None

    def _other_tree(self, evaluation: Evaluation, size: Floats, tree: Bools, way: Rerouting) -> Bools:
        rng, links, regions = self._rng, self._evaluator.network.links, self._regions
        ranks = regions.node_ranks(regions.busy_node(evaluation, rng))
        distance = (ranks[links.start] + ranks[links.end] + 3) * rng.lognormal(0, 0.7, len(size))
        if way == "paths":
            is_near = distance < rng.choice([30, 80, 200, 600])
            length = (links.length + 1e-3) * (
                size + np.median(size) * rng.choice([0.3, 1, 3, 10])
            ) ** -_SCALE_ECONOMY
            return self._forests.shortest_paths(
                length * rng.lognormal(0, 0.5, len(size)) * np.where(is_near | tree, 1, 1e3)
            )
        weight, among = 1 / size, np.flatnonzero(self._forests.usable & (tree == (way == "cut")))
        nearest = among[np.argsort(distance[among])[: rng.integers(1, 3 if way == "cut" else 4)]]
        weight[nearest] = 1e15 if way == "cut" else 1e-12
        return self._forests.lightest(weight)

    def _resized(self, evaluation: Evaluation, before: Floats, after: Floats, touched: Bools) -> Ints:
        """Each pipe moves as many sizes as its economic size does, at the price that the design implies."""
        pipes = self._evaluator.pipes
        vertex = pipes.vertex_of(evaluation.choice)
        cost, power = pipes.hull_cost, lost_power(self._evaluator, before)
        raised = np.flatnonzero((vertex > 0) & (touched if (touched & (vertex > 0)).any() else True))
        if not len(raised):
            return pipes.at_vertex(vertex + 1)
        below, above = (
            (raised, vertex[raised] - 1),
            (raised, np.minimum(vertex[raised] + 1, pipes.top[raised])),
        )
        price = 0.6 * np.median((cost[above] - cost[below]) / (power[below] - power[above] + 1e-30))
        old, new = (
            (cost + price * table).argmin(axis=1) for table in (power, lost_power(self._evaluator, after))
        )
        vertex = np.where((new == 0) | (old == 0), new, vertex + new - old)
        return pipes.at_vertex(np.maximum(vertex, slowest_vertex(self._evaluator, after)))
