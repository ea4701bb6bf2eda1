"""Places to start from: flows that are nearly a tree, and sizes that suit them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree

from epaopt.optimization.search.constraints import FLOW
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.pipe_variables import UP
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.connectivity import never_open
from epaopt.simulation.linear import SHUT_GRADIENT
from epaopt.simulation.steady import SLACK, State

_TRICKLE = 1e-3  # conductance of a pipe outside the tree, against 1 inside
_BISECTIONS = 12
_WIDENINGS = 40  # each enlargement draws flow, so that other pipes may then miss


class Forests:
    """Spanning forests of the open links, rooted at the sources, which all count as one node."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, links = evaluator, evaluator.network.links
        self._root = evaluator.network.nodes.junction_count
        self._ends = np.sort(np.minimum(np.stack([links.start, links.end]), self._root), axis=0)
        self._key = self._ends[0].astype(np.int64) * (self._root + 1) + self._ends[1]
        self.usable = (self._ends[0] != self._ends[1]) & ~never_open(evaluator.network)

    def shortest_paths(self, length: Floats) -> Bools:
        graph, links = self._graph(length)
        parent = dijkstra(graph, directed=False, indices=self._root, return_predecessors=True)[1]
        child = np.flatnonzero(parent >= 0)
        return self._marked(links, child, parent[child])

    def lightest(self, weight: Floats) -> Bools:
        graph, links = self._graph(weight)
        return self._marked(links, *minimum_spanning_tree(graph).nonzero())

    def flows(self, in_tree: Bools, flow: Floats) -> Floats:
        """Flows that meet the same demands as these through the tree, with a trickle elsewhere."""
        lineariser, ground = self._evaluator.lineariser, self._evaluator.network.nodes.elevation
        gradient = np.where(self.usable, np.where(in_tree, 1.0, 1 / _TRICKLE), SHUT_GRADIENT)
        linear = lineariser.at(State(ground, flow), gradient, emitters=False)
        return -linear.influence((lineariser.incidence @ flow)[:, None])[:, 0]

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


def lost_power(evaluator: Evaluator, flow: Floats) -> Floats:
    """Per variable and vertex of its cost hull, flow times head loss."""
    power = evaluator.pipes.members @ np.abs(evaluator.laws.table(flow)[0] * flow[:, None])
    return np.take_along_axis(power, evaluator.pipes.cost_hull, axis=1)


def slowest_vertex(evaluator: Evaluator, flow: Floats) -> Ints:
    """Per variable, the lowest vertex that keeps to the velocity and head-loss limits at this flow."""
    pipes, most = evaluator.pipes, evaluator.laws.flow_window(evaluator.problem.limits)[1]
    too_fast = pipes.members @ (np.abs(flow)[:, None] > most) > 0
    return np.minimum(np.take_along_axis(too_fast, pipes.cost_hull, axis=1).sum(axis=1), pipes.top)


def economic(evaluator: Evaluator, flow: Floats, values: Floats, widens: bool = False) -> Evaluation:
    """Size each pipe for the least sum of cost and lost power, at the lowest price of power that serves.

    With `widens`, the pipes that turn out too fast are enlarged at each price.
    """
    pipes, constraints = evaluator.pipes, evaluator.constraints
    cost, power, lowest = pipes.hull_cost, lost_power(evaluator, flow), slowest_vertex(evaluator, flow)
    middle, wants_head = (pipes.every, pipes.top // 2), (constraints.reads != FLOW) & ~constraints.is_upper
    low, high = np.log((cost[middle].sum() + 1e-9) / (power[middle].sum() + 1e-30)) + np.array([-14.0, 14.0])
    misses, best = dict[bytes, float](), None  # near prices often give the same sizes
    for _ in range(_BISECTIONS):
        price = (low + high) / 2
        choice = pipes.at_vertex(np.maximum((cost + np.exp(price) * power).argmin(axis=1), lowest))
        if (key := choice.tobytes()) not in misses:
            found = evaluator.evaluate(choice, values)
            found = widened(evaluator, found) if widens else found
            misses[key] = -found.margin[wants_head].min(initial=0)
            rank = found.rank if widens else (misses[key], found.cost)
            best = (rank, found) if best is None or rank < best[0] else best
            if evaluator.out_of_time and not best[0][0]:
                break
        low, high = (price, high) if misses[key] > 0 else (low, price)
    assert best is not None
    return best[1]


def widened(evaluator: Evaluator, evaluation: Evaluation) -> Evaluation:
    """With no pipe too fast that has a larger size, if the rounds suffice. Pressures may still fail.

    A descent mends one region at a time, and gives up where such misses lie all over a network.
    """
    for _ in range(_WIDENINGS):
        choice, grew = enlarged(
            evaluator, evaluation, evaluation.choice, np.flatnonzero(evaluation.margin < -SLACK)
        )
        if not (evaluation.is_balanced and grew.any()):
            break
        evaluation = evaluator.evaluate(choice, evaluation.values)
    return evaluation


def enlarged(evaluator: Evaluator, evaluation: Evaluation, choice: Ints, rows: Ints) -> tuple[Ints, Bools]:
    """The choice with one size more where one of these rows caps a pipe's flow; and which rows those are."""
    pipes, constraints, choice = evaluator.pipes, evaluation.constraints, choice.copy()
    owner = pipes.of_link[constraints.link[rows]]
    grows = (constraints.reads[rows] == FLOW) & constraints.is_upper[rows] & (owner >= 0)
    larger = pipes.neighbours[owner[grows], evaluation.choice[owner[grows]], UP]
    grows[grows] = larger >= 0
    choice[owner[grows]] = larger[larger >= 0]
    return choice, grows
