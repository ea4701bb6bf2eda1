"""One size per pipe on a tree, by dynamic programming over the head.

Each node has the least cost of all beyond it as a step function of its head. Long functions are thinned:
upwards for a design, downwards for a bound. A pass from the source gives the cost of the rest of the
network, so that the next, finer round keeps only the steps that could still beat the best design.

It sees one case and only the minimum pressure: its bound is valid for any task, but its design needs a check.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.optimization.tree.front import Front, front_of
from epaopt.optimization.tree.task import ROUNDING, Sized, Task, head_choices_at
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.run import OPTIMAL_GAP

_FIRST_STEPS, _GROWTH, _MOST_STEPS = 512, 4, 600_000
_STEPS_IN_MEMORY = 12_000_000
_GAP = 0.9 * OPTIMAL_GAP


class _OutOfTime(Exception):
    pass


class _Root(NamedTuple):
    """A source, or the outlet of a chosen pump that draws from one. Its head is base + gain * chosen_head."""

    node: int
    base: float
    gain: float = 0.0
    decision: int | None = None


def _roots(task: Task) -> list[_Root] | None:
    """None unless each head decision sets the head of a root of its own."""
    nodes, tree = task.problem.network.nodes, task.tree
    roots = {node: _Root(node, task.source[node, 0]) for node in range(nodes.junction_count, len(nodes))}
    for k, decision in enumerate(task.problem.heads):
        if decision.kind == "reservoir":
            roots[decision.index] = _Root(decision.index, 0.0, 1.0, k)
    for k, decision in enumerate(task.problem.heads):
        if decision.kind == "pump":
            source, gain = roots.get(tree.up[decision.index]), task.gain[decision.index, 0]
            if source is None or source.decision is not None or gain <= 0:
                return None
            outlet = int(tree.down[decision.index])
            roots[outlet] = _Root(outlet, source.base, gain, k)
    return list(roots.values())


def fits(task: Task) -> bool:
    options = task.problem.options
    divisible = task.problem.split and options.may_be_split.any()
    grouped = (options.group != np.arange(len(options.group))).any()
    return task.drop.shape[2] == 1 and not (divisible or grouped) and _roots(task) is not None


def size(task: Task, wide: Task, time_left: Callable[[], float]) -> Sized:
    """A design for `task`, and a bound for `wide`, which allows all that `task` does."""
    best, best_cost, bound = None, inf, None
    rest: dict[int, Front] = {}
    steps, possible = _FIRST_STEPS, not task.is_impossible
    try:
        while True:
            upper = _Pass(task, steps, rest, best_cost, time_left if best else lambda: inf)
            if possible and (design := upper.design()):
                cost = objective.cost(task.problem, design)
                best, best_cost = (design, cost) if cost < best_cost else (best, best_cost)
            lower = _Pass(wide, steps, rest, best_cost * (1 - _GAP), time_left)
            least = lower.inwards(downwards=True)
            if best_cost == inf or not lower.thinnings:
                return Sized(
                    best, max(bound or 0, min(least, best_cost if not rest else lower.ceiling)), True
                )
            bound = max(bound or 0, min(least, lower.ceiling))
            steps *= _GROWTH
            too_fine = steps > _MOST_STEPS or steps * lower.thinnings > _STEPS_IN_MEMORY * _GROWTH
            if bound >= lower.ceiling or too_fine:
                return Sized(best, bound, True)
            rest = lower.outwards()
    except _OutOfTime:
        return Sized(best, bound)


class _Pass:
    """`rest` has per node, against minus its head, a bound on the cost of all that is not beyond it."""

    def __init__(
        self, task: Task, steps: int, rest: dict[int, Front], ceiling: float, time_left: Callable[[], float]
    ) -> None:
        self.task, self.steps, self.rest, self.ceiling, self.time_left = task, steps, rest, ceiling, time_left
        self.tree, self.price = task.tree, task.problem.options.cost
        self.thinnings = 0
        self.beyond: dict[int, Front] = {}  # by node
        self.branch: dict[int, Front] = {}  # by link: itself and all beyond, against the head that feeds it
        self.least: dict[_Root, tuple[float, float]] = {}  # the cost of a root's tree, and its chosen head
        self.roots = _roots(task) or []
        self.links = self.tree.order[task.gain[self.tree.order, 0] == 0].tolist()  # but the chosen pumps

    def inwards(self, downwards: bool) -> float:
        """Work from the ends to the sources; returns the least cost, or inf if the ceiling allows none."""
        task, tree = self.task, self.tree
        self.beyond = {node: Front(low, np.zeros(1)) for node, low in enumerate(task.bottom)}
        for link in reversed(self.links):
            up, down = tree.up[link], tree.down[link]
            front = self.beyond[down]
            if down in self.rest:
                front = front.where(front.cost + self.rest[down].at(-front.head) <= self.ceiling)
            self.beyond[down] = front = self._thinned(front, downwards)
            head, cost = self._across(link, front)
            kept = head <= task.top[up, 0] + ROUNDING
            branch = front_of(head[kept], cost[kept])
            if downwards:
                self.branch[link] = self._thinned(branch, True, 2)
            self.beyond[up] = self._thinned(self.beyond[up].plus(branch), downwards, 16)
        self.least = {root: self._cheapest(root) for root in self.roots}
        return self._total()

    def design(self) -> Design | None:
        if self.inwards(downwards=False) == inf:
            return None
        task, tree = self.task, self.tree
        option, head = np.where(task.usable, self.price, inf).argmin(axis=1), task.source[:, 0].copy()
        chosen_heads = [0.0] * len(task.problem.heads)
        for root, (_, chosen_head) in self.least.items():
            head[root.node] = root.base + root.gain * chosen_head
            if root.decision is not None:
                chosen_heads[root.decision] = chosen_head
        for link in self.links:
            usable = np.flatnonzero(task.usable[link])
            left = np.minimum(head[tree.up[link]] - task.drop[link, usable, 0], task.cap[link, 0])
            total = self.price[link, usable] + self.beyond[tree.down[link]].at(left + 100 * ROUNDING)
            best = len(total) - 1 - total[::-1].argmin()  # of equals, the one that loses least
            option[link], head[tree.down[link]] = usable[best], left[best]
        return Design(option, choices=head_choices_at(task.problem, chosen_heads, task.duty))

    def outwards(self) -> dict[int, Front]:
        """`rest` for the next round, from the fronts of `inwards(downwards=True)`."""
        task, tree = self.task, self.tree
        rest = {root.node: self._rest_at(root) for root in self.roots}
        feeds: dict[int, list[int]] = {}
        for link in self.links:
            feeds.setdefault(int(tree.up[link]), []).append(link)
        for up, links in feeds.items():
            costs = np.array([self.branch[link].at(-rest[up].head) for link in links])
            total = rest[up].cost + costs.sum(axis=0)
            kept = total <= self.ceiling
            for link, own in zip(links, costs, strict=True):
                head, cost = self._across(link, front_of(rest[up].head[kept], total[kept] - own[kept]))
                front, down = front_of(np.maximum(head, -task.cap[link, 0]), cost), int(tree.down[link])
                front = front.where(front.cost + self.beyond[down].at(-front.head) <= self.ceiling)
                rest[down] = self._thinned(front, True)
        return rest

    def _across(self, link: int, front: Front) -> tuple[Floats, Floats]:
        if self.time_left() <= 0:
            raise _OutOfTime
        usable = self.task.usable[link]
        return front.across(self.task.drop[link, usable, 0], self.price[link, usable])

    def _thinned(self, front: Front, downwards: bool, leeway: int = 1) -> Front:
        if len(front.head) <= leeway * self.steps:
            return front
        self.thinnings += 1
        return front.thinned(leeway * self.steps, downwards)

    def _total(self) -> float:
        closed = np.where(self.task.usable, self.price, inf).min(axis=1)[~self.tree.is_open].sum()
        return float(closed) + sum(cost for cost, _ in self.least.values())

    def _cheapest(self, root: _Root) -> tuple[float, float]:
        front = self.beyond[root.node]
        if root.decision is None:
            return float(front.at(np.array([root.base]))[0]), 0.0
        decision = self.task.problem.heads[root.decision]
        choice = np.maximum((front.head - root.base) / root.gain, decision.lowest)
        cost = np.where(
            choice <= decision.highest + ROUNDING, front.cost + self._head_costs(root.decision, choice), inf
        )
        return (float(cost.min()), float(choice[cost.argmin()])) if len(cost) else (inf, 0.0)

    def _rest_at(self, root: _Root) -> Front:
        others = self._total() - self.least[root][0]
        if root.decision is None:
            return Front(np.array([-root.base]), np.array([others]))
        decision = self.task.problem.heads[root.decision]
        edges = np.linspace(decision.lowest, decision.highest, 4 * self.steps)
        return front_of(
            -root.base - root.gain * edges[1:], others + self._head_costs(root.decision, edges[:-1])
        )

    def _head_costs(self, k: int, heads: Floats) -> Floats:
        problem = self.task.problem
        flow = self.task.duty[problem.heads[k].index] if problem.heads[k].kind == "pump" else 0.0
        return np.array([objective.head_cost(problem, k, head, float(flow)) for head in heads.tolist()])
