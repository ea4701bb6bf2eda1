"""Branches that have left the LP. Each is a curve: its least cost against the head at its root."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf

import numpy as np

from epaopt.optimization.tree.convex_front import ConvexFront
from epaopt.optimization.tree.front import Front
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design, Split
from epaopt.solvers.relaxation_data import Pieces

Curve = Front | ConvexFront
USED = 1e-6  # the least weight that counts
_ROUNDING = 1e-7  # m: what adding and taking away the same drops can leave


@dataclass(frozen=True, eq=False, kw_only=True)
class BranchPipe:
    """One contracted pipe."""

    link: int
    up: int
    down: int
    own: Curve  # its cost against its drop
    options: Ints  # those of the pipe's points
    beyond: Curve  # the cost of all that it feeds, against the head at `down`

    def best_drop(self, head: float) -> float:
        drops = self.own.head
        if isinstance(self.own, ConvexFront):
            drops = np.append(drops, np.clip(head - self.beyond.head, drops[0], drops[-1]))
        return float(drops[(self.own.at(drops) + self.beyond.at(head - drops + _ROUNDING)).argmin()])

    def laid_for(self, drop: float) -> tuple[int, Split | None]:
        place = float(np.interp(drop, self.own.head, np.arange(len(self.options))))
        point = int(place + USED)
        split = Split(int(self.options[point + 1]), place - point) if place - point > USED else None
        return int(self.options[point]), split


@dataclass(frozen=True, eq=False)
class Branches:
    branch_pipes: list[BranchPipe] = field(default_factory=list)  # each after the one that feeds it
    curves: dict[int, Curve] = field(default_factory=dict)  # by root node

    def cost_at(self, head: Floats) -> float:
        """The least that they can cost under these heads; inf if one has too little."""
        return sum(float(curve.at(head[[root]])[0]) for root, curve in self.curves.items())

    def completed(self, design: Design, head: Floats) -> Design:
        """The design with the cheapest branches for these heads; with the strongest where those are short."""
        option, splits, head = design.option.copy(), dict(design.splits), head.copy()
        for root, curve in self.curves.items():
            head[root] = max(head[root], curve.head[0])
        for pipe in self.branch_pipes:
            drop = pipe.best_drop(head[pipe.up])
            head[pipe.down] = head[pipe.up] - drop
            option[pipe.link], split = pipe.laid_for(drop)
            if split:
                splits[pipe.link] = split
        return Design(option, splits)

    def pieces(self) -> tuple[Pieces, float]:
        """The curves that vary with the head, and the cost of the others."""
        columns = [np.concatenate(column) for column in zip(*self._pieces(), strict=True)]
        constant = sum(float(curve.cost[0]) for curve in self.curves.values() if len(curve.head) == 1)
        return Pieces(np.arange(len(columns[0])), *columns) if columns else Pieces.none(), constant

    def _pieces(self) -> Iterator[tuple[np.ndarray, ...]]:
        varying = ((root, curve) for root, curve in self.curves.items() if len(curve.head) > 1)
        for number, (root, curve) in enumerate(varying):
            low, cost, rate = curve.head, curve.cost, np.zeros(len(curve.head))
            if isinstance(curve, ConvexFront):
                rate[:-1] = np.diff(cost) / np.maximum(np.diff(low), 1e-100)
            high = np.append(np.nextafter(low[1:], -inf), inf)
            yield np.full(len(low), number), np.full(len(low), root), low, high, cost, rate
