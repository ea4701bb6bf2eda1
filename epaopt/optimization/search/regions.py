"""Picks the part of a large network that one step works on."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.outlook import Outlook
from epaopt.problem.arrays import Bools, Floats, Ints

_RELAXED_SIZE = 300  # decisions that a local flow search may move, beside those just changed


class Regions:
    def __init__(self, bench: Bench) -> None:
        self._bench, links = bench, bench.network.links
        graph = abs(bench.incidence) @ abs(bench.incidence).T
        self._graph = sp.csr_matrix(graph)
        self._ends = links.start[bench.decisions.leaders], links.end[bench.decisions.leaders]

    def node_of(self, decision: int) -> int:
        return int(self._ends[0][decision])

    def any_busy(self, point: Point, rng: np.random.Generator) -> int:
        """A random decision, seldom one that has its cheapest option."""
        weight = (point.choice != self._bench.decisions.ladder[:, 0]) + 0.1
        return int(rng.choice(len(weight), p=weight / weight.sum()))

    def node_ranks(self, centre: int) -> Ints:
        """Per node, how many others are nearer to the centre."""
        order = breadth_first_order(self._graph, centre, return_predecessors=False)
        rank = np.full(self._graph.shape[0], len(order))
        rank[order] = np.arange(len(order))
        return rank

    def decision_ranks(self, node_ranks: Ints) -> Floats:
        return (node_ranks[self._ends[0]] + node_ranks[self._ends[1]]) / 2

    def around(self, outlook: Outlook, centre: int, size: int, rng: np.random.Generator) -> Ints:
        """Decisions near the centre that can save money, and those anywhere that best buy margin there."""
        bench, point, decisions = self._bench, outlook.point, self._bench.decisions
        if len(decisions) <= size:
            return decisions.every
        node_ranks = self.node_ranks(centre)
        nearness, now = self.decision_ranks(node_ranks), decisions.cost[decisions.every, point.choice]
        can_save = np.flatnonzero(decisions.cost[decisions.every, decisions.ladder[:, 0]] < now)
        blur = rng.lognormal(0, 0.4, len(can_save))
        local = can_save[np.argsort((nearness[can_save] + 5) * blur)[: 6 * size // 10]]
        radius = np.quantile(nearness[local], 0.9) if len(local) else size
        is_near = (node_ranks[bench.margins.node] <= radius) | (point.margin < 0)
        rows = np.flatnonzero(is_near & bench.margins.troughs(point.margin))
        weight = np.where(point.margin[rows] < 0, 5, 1 / (np.abs(point.margin[rows]) + 0.3))
        stake = np.abs(outlook.stakes(rows, weight))
        up = decisions.neighbours[decisions.every, point.choice, 1]
        dearer = np.where(up < 0, 0.3 * now, decisions.cost[decisions.every, up] - now)
        merit = stake / np.maximum(dearer, 1e-12) * rng.lognormal(0, 0.5, len(stake))
        at_fault = bench.margins.link[rows[point.margin[rows] < 0]]
        at_fault = decisions.of_link[at_fault[at_fault >= 0]]
        merit[at_fault[at_fault >= 0]] = np.finfo(float).max
        merit[local] = np.inf
        return np.sort(np.argsort(-merit)[:size])

    def free_around(self, point: Point, centre: int, rng: np.random.Generator) -> Bools:
        """The decisions that a flow search round this node may move."""
        every = self._bench.decisions.every
        if len(every) <= _RELAXED_SIZE:
            return np.ones(len(every), bool)
        return np.isin(every, self.around(Outlook(self._bench, point), centre, _RELAXED_SIZE, rng))

    def patch_of(self, differs: Bools, rng: np.random.Generator) -> Bools:
        """Some of the marked decisions that lie together: a connected group of them, or those near one."""
        first = int(rng.choice(np.flatnonzero(differs)))
        if rng.random() < 0.5:
            nearness = self.decision_ranks(self.node_ranks(self.node_of(first)))
            return differs & (nearness <= np.quantile(nearness[differs], rng.uniform(0.1, 0.7)))
        touched = np.zeros(self._graph.shape[0])
        touched[self._ends[0][differs]] = touched[self._ends[1][differs]] = 1
        group = connected_components(sp.diags(touched) @ self._graph, directed=False)[1][self._ends[0]]
        return differs & (group == group[first])
