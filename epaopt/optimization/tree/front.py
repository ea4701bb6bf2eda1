"""Least cost as a step function of head."""

from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.optimization.tree.task import ROUNDING
from epaopt.problem.arrays import Bools, Floats, Ints


class Front(NamedTuple):
    """Heads rise and costs fall: with `head[i]` or more, `cost[i]` is enough."""

    head: Floats
    cost: Floats

    def at(self, head: Floats) -> Floats:
        step = self.head.searchsorted(head + ROUNDING, "right")
        return np.concatenate(([inf], self.cost))[step]

    def plus(self, other: "Front") -> "Front":
        head = np.concatenate((self.head, other.head))
        return front_of(head, self.at(head) + other.at(head))

    def across(self, drop: Floats, price: Floats) -> tuple[Floats, Floats]:
        """Heads and costs at the far end of a pipe: each step under each of its options."""
        return (self.head + drop[:, None]).ravel(), (self.cost + price[:, None]).ravel()

    def where(self, kept: Bools | Ints) -> "Front":
        return Front(self.head[kept], self.cost[kept])

    def thinned(self, steps: int, downwards: bool) -> "Front":
        cell = ((self.head - self.head[0]) * (steps / (self.head[-1] - self.head[0] + ROUNDING))).astype(int)
        ends = np.flatnonzero(np.diff(cell, append=-1))
        if downwards:
            return Front(self.head[np.concatenate(([0], ends[:-1] + 1))], self.cost[ends])
        return self.where(np.union1d([0], ends))


def front_of(head: Floats, cost: Floats) -> Front:
    order = head.argsort(kind="stable")
    head, cost = head[order], cost[order]
    kept = cost < np.minimum.accumulate(np.concatenate(([inf], cost)))[:-1]
    return Front(head[kept], cost[kept])
