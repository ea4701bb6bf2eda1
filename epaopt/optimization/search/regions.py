"""Picks the part of a large network that one step works on."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import of_pipes
from epaopt.optimization.search.pipe_variables import DOWN, UP
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Bools, Floats, Ints


class Regions:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._pipes, links = evaluator, evaluator.pipes, evaluator.network.links
        self._graph = sp.csr_matrix(
            abs(evaluator.lineariser.incidence) @ abs(evaluator.lineariser.incidence).T
        )
        self._ends = links.start[self._pipes.leaders], links.end[self._pipes.leaders]

    def node_of(self, variable: int) -> int:
        return int(self._ends[0][variable])

    def any_busy(self, evaluation: Evaluation, rng: np.random.Generator) -> int:
        """A random variable, seldom one that has its cheapest option."""
        weight = (evaluation.choice != self._pipes.cost_hull[:, 0]) + 0.1
        return int(rng.choice(len(weight), p=weight / weight.sum()))

    def busy_node(self, evaluation: Evaluation, rng: np.random.Generator) -> int:
        return self.node_of(self.any_busy(evaluation, rng)) if len(self._pipes) else 0

    def node_ranks(self, centre: int) -> Ints:
        """Per node, how many others are nearer to the centre."""
        order = breadth_first_order(self._graph, centre, return_predecessors=False)
        rank = np.full(self._graph.shape[0], len(order))
        rank[order] = np.arange(len(order))
        return rank

    def variable_ranks(self, node_ranks: Ints) -> Floats:
        return (node_ranks[self._ends[0]] + node_ranks[self._ends[1]]) / 2

    def around(self, evaluation: Evaluation, centre: int, size: int, rng: np.random.Generator) -> Ints:
        """Variables near the centre that can save money, and those anywhere that best buy margin there."""
        pipes, constraints, margin = self._pipes, evaluation.constraints, evaluation.margin
        if len(pipes) <= size:
            return pipes.every
        node_ranks, choice = self.node_ranks(centre), evaluation.choice
        nearness = self.variable_ranks(node_ranks)
        can_save = np.flatnonzero(pipes.hull_cost[:, 0] < pipes.cost[pipes.every, choice])
        blur = rng.lognormal(0, 0.4, len(can_save))
        local = can_save[np.argsort((nearness[can_save] + 5) * blur)[: 6 * size // 10]]
        radius = np.quantile(nearness[local], 0.9) if len(local) else size
        is_near = (node_ranks[constraints.node] <= radius) | (margin < 0)
        is_near[constraints.totals] = True
        rows = np.flatnonzero(is_near & constraints.troughs(margin))
        up, down = (pipes.neighbours[pipes.every, choice, way] for way in (UP, DOWN))
        moves = of_pipes(pipes, pipes.every, choice, np.where(up >= 0, up, np.where(down >= 0, down, choice)))
        model = Sensitivities(self._evaluator, evaluation, moves, bypass=0.0)
        weight = np.where(margin[rows] < 0, 5, 1 / (np.abs(margin[rows]) + 0.3))
        stake = np.abs(model.effects(model.keys_of(rows), factor=weight)[:, 0])
        merit = stake / np.maximum(np.abs(moves.price), 1e-12) * rng.lognormal(0, 0.5, len(stake))
        at_fault = constraints.link[rows[margin[rows] < 0]]
        at_fault = pipes.of_link[at_fault[at_fault >= 0]]
        merit[at_fault[at_fault >= 0]] = np.finfo(float).max
        merit[local] = np.inf
        return np.sort(np.argsort(-merit)[:size])

    def free_around(self, evaluation: Evaluation, centre: int, rng: np.random.Generator) -> Bools:
        """The variables that a sequential LP round this node may move."""
        size = self._evaluator.settings.relaxed_region
        return np.isin(self._pipes.every, self.around(evaluation, centre, size, rng))

    def patch_of(self, differs: Bools, rng: np.random.Generator) -> Bools:
        """Some of the marked variables that lie together: a connected group of them, or those near one."""
        first = int(rng.choice(np.flatnonzero(differs)))
        if rng.random() < 0.5:
            nearness = self.variable_ranks(self.node_ranks(self.node_of(first)))
            return differs & (nearness <= np.quantile(nearness[differs], rng.uniform(0.1, 0.7)))
        touched = np.zeros(self._graph.shape[0])
        touched[self._ends[0][differs]] = touched[self._ends[1][differs]] = 1
        group = connected_components(sp.diags(touched) @ self._graph, directed=False)[1][self._ends[0]]
        return differs & (group == group[first])
