"""One size per pipe on a tree, by dynamic programming over the head.

Each node holds the least cost of all beyond it as a step function of its head. Long functions are thinned:
upwards for a design, downwards for a bound. A pass from the source gives the cost of the rest of the
network, so that the next, finer round keeps only the steps that could still beat the best design.

It sees one case and only the minimum pressure: its bound holds for any task, but its design needs a check.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.methods.branched.task import ROUNDING, Sized, Task
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.options import chosen
from epaopt.problem.run import OPTIMAL_GAP

_FIRST_STEPS, _GROWTH, _MOST_STEPS = 512, 4, 600_000
_STEPS_IN_MEMORY = 12_000_000
_GAP = 0.9 * OPTIMAL_GAP


class _OutOfTime(Exception):
    pass


class Front(NamedTuple):
    """Heads rise and costs fall: with `head[i]` or more, `cost[i]` is enough."""

    head: Floats
    cost: Floats

    def at(self, head: Floats) -> Floats:
        step = self.head.searchsorted(head + ROUNDING, "right")
        return np.concatenate(([inf], self.cost))[step]

    def plus(self, other: "Front") -> "Front":
        head = np.concatenate((self.head, other.head))
        return _front(head, self.at(head) + other.at(head))

    def where(self, kept: np.ndarray) -> "Front":
        return Front(self.head[kept], self.cost[kept])

    def thinned(self, steps: int, downwards: bool) -> "Front":
        cell = ((self.head - self.head[0]) * (steps / (self.head[-1] - self.head[0] + ROUNDING))).astype(int)
        ends = np.flatnonzero(np.diff(cell, append=-1))
        if downwards:
            return Front(self.head[np.concatenate(([0], ends[:-1] + 1))], self.cost[ends])
        return self.where(np.union1d([0], ends))


def _front(head: Floats, cost: Floats) -> Front:
    order = head.argsort(kind="stable")
    head, cost = head[order], cost[order]
    kept = cost < np.minimum.accumulate(np.concatenate(([inf], cost)))[:-1]
    return Front(head[kept], cost[kept])


def fits(task: Task) -> bool:
    options = task.problem.options
    divisible = task.problem.split and options.may_be_split.any()
    grouped = (options.group != np.arange(len(options.group))).any()
    return task.drop.shape[2] == 1 and not (divisible or grouped or task.problem.lifts)


def size(task: Task, wide: Task, time_left: Callable[[], float]) -> Sized:
    """A design for `task`, and a bound for `wide`, which allows all that `task` does."""
    best, best_cost, bound = None, inf, None
    rest: dict[int, Front] = {}
    steps, possible = _FIRST_STEPS, not task.is_impossible
    try:
        while True:
            upper = _Pass(task, steps, rest, best_cost, time_left if best else lambda: inf)
            if possible and (option := upper.design()) is not None:
                cost = float(chosen(task.problem.options.cost, option).sum())
                best, best_cost = (Design(option), cost) if cost < best_cost else (best, best_cost)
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
    """`rest` holds per node, against minus its head, a bound on the cost of all that is not beyond it."""

    def __init__(
        self, task: Task, steps: int, rest: dict[int, Front], ceiling: float, time_left: Callable[[], float]
    ) -> None:
        self.task, self.steps, self.rest, self.ceiling, self.time_left = task, steps, rest, ceiling, time_left
        self.tree, self.price = task.tree, task.problem.options.cost
        self.thinnings = 0
        self.beyond: dict[int, Front] = {}  # by node
        self.branch: dict[int, Front] = {}  # by link: itself and all beyond, against the head that feeds it
        self.least: dict[int, float] = {}  # by source
        self.roots = range(task.problem.network.nodes.junction_count, len(task.source))

    def inwards(self, downwards: bool) -> float:
        """Work from the ends to the sources; returns the least cost, or inf if the ceiling allows none."""
        task, tree = self.task, self.tree
        self.beyond = {node: Front(low, np.zeros(1)) for node, low in enumerate(task.bottom)}
        for link in tree.order[::-1].tolist():
            up, down = tree.up[link], tree.down[link]
            front = self.beyond[down]
            if down in self.rest:
                front = front.where(front.cost + self.rest[down].at(-front.head) <= self.ceiling)
            self.beyond[down] = front = self._thinned(front, downwards)
            head, cost = self._across(link, front)
            kept = head <= task.top[up, 0] + ROUNDING
            branch = _front(head[kept], cost[kept])
            if downwards:
                self.branch[link] = self._thinned(branch, True, 2)
            self.beyond[up] = self._thinned(self.beyond[up].plus(branch), downwards, 16)
        self.least = {root: float(self.beyond[root].at(task.source[root])[0]) for root in self.roots}
        return sum(self.least.values()) + self._closed_cost()

    def design(self) -> Ints | None:
        if self.inwards(downwards=False) == inf:
            return None
        task, tree = self.task, self.tree
        option, head = np.where(task.usable, self.price, inf).argmin(axis=1), task.source[:, 0].copy()
        for link in tree.order.tolist():
            usable = np.flatnonzero(task.usable[link])
            left = np.minimum(head[tree.up[link]] - task.drop[link, usable, 0], task.cap[link, 0])
            total = self.price[link, usable] + self.beyond[tree.down[link]].at(left + 100 * ROUNDING)
            best = len(total) - 1 - total[::-1].argmin()  # of equals, the one that loses least
            option[link], head[tree.down[link]] = usable[best], left[best]
        return option

    def outwards(self) -> dict[int, Front]:
        """`rest` for the next round, from the fronts of `inwards(downwards=True)`."""
        task, tree = self.task, self.tree
        rest = {root: Front(-task.source[root], np.array([self._other_roots(root)])) for root in self.roots}
        feeds: dict[int, list[int]] = {}
        for link in tree.order.tolist():
            feeds.setdefault(int(tree.up[link]), []).append(link)
        for up, links in feeds.items():
            costs = np.array([self.branch[link].at(-rest[up].head) for link in links])
            total = rest[up].cost + costs.sum(axis=0)
            kept = total <= self.ceiling
            for link, own in zip(links, costs, strict=True):
                head, cost = self._across(link, _front(rest[up].head[kept], total[kept] - own[kept]))
                front, down = _front(np.maximum(head, -task.cap[link, 0]), cost), int(tree.down[link])
                front = front.where(front.cost + self.beyond[down].at(-front.head) <= self.ceiling)
                rest[down] = self._thinned(front, True)
        return rest

    def _across(self, link: int, front: Front) -> tuple[Floats, Floats]:
        if self.time_left() <= 0:
            raise _OutOfTime
        usable = self.task.usable[link]
        head = front.head + self.task.drop[link, usable]
        return head.ravel(), (front.cost + self.price[link, usable][:, None]).ravel()

    def _thinned(self, front: Front, downwards: bool, leeway: int = 1) -> Front:
        if len(front.head) <= leeway * self.steps:
            return front
        self.thinnings += 1
        return front.thinned(leeway * self.steps, downwards)

    def _closed_cost(self) -> float:
        return float(np.where(self.task.usable, self.price, inf).min(axis=1)[~self.tree.is_open].sum())

    def _other_roots(self, root: int) -> float:
        return sum(self.least.values()) - self.least[root] + self._closed_cost()
