"""Least cost as a convex function of head, where pipes may be laid in two sizes."""

from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.optimization.tree.front import Front, front_of
from epaopt.optimization.tree.task import ROUNDING
from epaopt.problem.arrays import Floats


class ConvexFront(NamedTuple):
    """Heads rise and costs fall, along straight lines from each point to the next."""

    head: Floats
    cost: Floats

    def at(self, head: Floats) -> Floats:
        return np.where(head + ROUNDING < self.head[0], inf, np.interp(head, self.head, self.cost))

    def plus(self, other: "ConvexFront") -> "ConvexFront":
        head = np.union1d(self.head, other.head)
        head = head[head >= max(self.head[0], other.head[0])]
        return ConvexFront(head, self.at(head) + other.at(head))

    def behind(self, pipe: "ConvexFront") -> "ConvexFront":
        """With a pipe upstream, given as cost against drop. Each metre goes where it saves most."""
        steps = np.hstack([np.diff(self), np.diff(pipe)])
        steps = steps[:, np.arctan2(steps[1], steps[0]).argsort()]
        first = [self.head[0] + pipe.head[0], self.cost[0] + pipe.cost[0]]
        return ConvexFront(*_falling(*np.column_stack([first, steps]).cumsum(axis=1)))


def convex_front_of(head: Floats, cost: Floats) -> ConvexFront:
    """The falling part of the points' lower convex hull."""
    head, cost = _falling(head, cost)
    while True:
        run, fall = np.diff(head), np.diff(cost)
        above = np.flatnonzero(fall[:-1] * run[1:] >= fall[1:] * run[:-1]) + 1
        if not len(above):
            return ConvexFront(head, cost)
        head, cost = np.delete(head, above), np.delete(cost, above)


def _falling(head: Floats, cost: Floats) -> Front:
    """With one point for each head, as interpolation needs."""
    front = front_of(head, cost)
    return front.where(np.diff(front.head, append=inf) > 0)
