"""Places to start from: flows that are nearly a tree, and sizes that suit them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.margins import HEAD
from epaopt.optimization.search.widening import widened
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.linear import SHUT_GRADIENT
from epaopt.simulation.steady import State

_TRICKLE = 1e-3  # conductance of a pipe outside the tree, against 1 inside
_BISECTIONS = 12


class Forests:
    """Spanning forests of the open links, rooted at the sources, which all count as one node."""

    def __init__(self, bench: Bench) -> None:
        self._bench, links = bench, bench.network.links
        self._root = bench.network.nodes.junction_count
        self._ends = np.sort(np.minimum(np.stack([links.start, links.end]), self._root), axis=0)
        self._key = self._ends[0].astype(np.int64) * (self._root + 1) + self._ends[1]
        self.usable = (self._ends[0] != self._ends[1]) & ~bench.snapshots[0].closed

    def shortest_paths(self, length: Floats) -> Bools:
        graph, links = self._graph(length)
        parent = dijkstra(graph, directed=False, indices=self._root, return_predecessors=True)[1]
        child = np.flatnonzero(parent >= 0)
        return self._marked(links, child, parent[child])

    def lightest(self, weight: Floats) -> Bools:
        graph, links = self._graph(weight)
        return self._marked(links, *minimum_spanning_tree(graph).nonzero())

    def flows(self, in_tree: Bools) -> Floats:
        """Flows that meet the first snapshot's demands through the tree, with a trickle elsewhere."""
        bench, state = self._bench, self._bench.roomiest[0]
        gradient = np.where(self.usable, np.where(in_tree, 1.0, 1 / _TRICKLE), SHUT_GRADIENT)
        linear = bench.lineariser.at(State(state.head, state.flow), gradient, emitters=False)
        return -linear.influence((bench.incidence @ state.flow)[:, None])[:, 0]

    def _graph(self, weight: Floats) -> tuple[sp.csr_matrix, Ints]:
        """Of links between the same two nodes, the lightest stands for all."""
        order = np.flatnonzero(self.usable)
        order = order[np.argsort(weight[order], kind="stable")]
        links = order[np.unique(self._key[order], return_index=True)[1]]
        shape = (self._root + 1, self._root + 1)
        return sp.csr_matrix((weight[links] + 1e-300, tuple(self._ends[:, links])), shape=shape), links

    def _marked(self, links: Ints, one: Ints, other: Ints) -> Bools:
        key = np.minimum(one, other).astype(np.int64) * (self._root + 1) + np.maximum(one, other)
        marked = np.zeros(len(self._key), bool)
        marked[links[np.searchsorted(self._key[links], key)]] = True
        return marked


def lost_power(bench: Bench, flow: Floats) -> Floats:
    """Per decision and rung, flow times head loss."""
    power = bench.decisions.members @ np.abs(bench.hydraulics.table(flow)[0] * flow[:, None])
    return np.take_along_axis(power, bench.decisions.ladder, axis=1)


def slowest_rung(bench: Bench, flow: Floats) -> Ints:
    """Per decision, the lowest rung that keeps to the velocity and head-loss limits at this flow."""
    decisions = bench.decisions
    too_fast = decisions.members @ (np.abs(flow)[:, None] > bench.simulator.windows[0][1]) > 0
    return np.minimum(np.take_along_axis(too_fast, decisions.ladder, axis=1).sum(axis=1), decisions.top)


def economic_point(bench: Bench, flow: Floats, widens: bool = False) -> Point:
    """Size each pipe for the least sum of cost and lost power, at the lowest price of power that serves.

    With `widens`, the pipes that turn out too fast are enlarged at each price.
    """
    decisions = bench.decisions
    cost, power, lowest = decisions.ladder_cost, lost_power(bench, flow), slowest_rung(bench, flow)
    middle = decisions.every, decisions.top // 2
    low, high = np.log((cost[middle].sum() + 1e-9) / (power[middle].sum() + 1e-30)) + np.array([-14.0, 14.0])
    tried: dict[bytes, tuple[float, Point]] = {}  # near prices often give the same sizes
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        choice = decisions.on_rungs(np.maximum((cost + np.exp(price) * power).argmin(axis=1), lowest))
        if (key := choice.tobytes()) not in tried:
            point = widened(bench, bench.evaluate(choice)) if widens else bench.evaluate(choice)
            heads = point.margin[(bench.margins.reads == HEAD) & (point.weight > 0)]
            tried[key] = -heads.min(initial=0), point
        low, high = (price, high) if tried[key][0] > 0 else (low, price)
    if widens:
        return min((point for _, point in tried.values()), key=lambda point: point.rank)
    return min(tried.values(), key=lambda entry: (entry[0], entry[1].cost))[1]
