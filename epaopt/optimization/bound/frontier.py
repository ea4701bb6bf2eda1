"""The boxes that are still open."""

import heapq
from collections.abc import Iterable
from math import inf

from epaopt.optimization.bound.node_solver import Node, NodeResults


class Frontier:
    """Every feasible design lies in one of its boxes, or costs at least `floor`."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        self.floor = inf
        self._waiting = sorted(nodes)
        self._lent: dict[int, list[Node]] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def bound(self) -> float:
        return min(
            [self.floor, *(nodes[0].bound for nodes in (self._waiting, *self._lent.values()) if nodes)]
        )

    def count_under(self, target: float) -> int:
        return sum(node.bound < target for nodes in (self._waiting, *self._lent.values()) for node in nodes)

    def has_work(self, target: float) -> bool:
        return bool(self._waiting) and self._waiting[0].bound < target

    def lend(self, key: int, count: int) -> list[Node]:
        """The lowest boxes. They go on counting until they are taken back."""
        self._lent[key] = [heapq.heappop(self._waiting) for _ in range(count)]
        return self._lent[key]

    def take_back(self, key: int, results: NodeResults | None) -> None:
        """Without results, the boxes return as they were."""
        lent = self._lent.pop(key)
        if results is not None:
            self.floor = min(self.floor, results.floor)
        for node in lent if results is None else results.open:
            heapq.heappush(self._waiting, node)
