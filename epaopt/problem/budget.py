"""A sum to spend, where that may be too little to meet every limit."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.limits import Limits


@dataclass(frozen=True, eq=False, kw_only=True)
class Budget:
    """The best plan leaves the fewest nodes and hydrants short, then the least shortfall, then costs least.

    A hydrant is short if any node is in its fire. Each counts once, with its worst miss in any case.
    """

    amount: float
    wanted: tuple[Limits, ...]  # per loading, as stated
    floors: tuple[Limits, ...]  # per loading, eased to today's values; every plan keeps these
    low_nodes: frozenset[int] = frozenset()  # under the fire pressure with no fire: no hydrant is to blame

    def is_short(self, loading: int, is_fire: bool) -> bool:
        """Whether today's network misses a minimum in this loading; in a fire, for the hydrant's sake."""
        eased = self.wanted[loading].min_pressure > self.floors[loading].min_pressure
        return bool(set(np.flatnonzero(eased).tolist()) - (self.low_nodes if is_fire else set()))

    def allows(self, cost: float) -> bool:
        return cost <= self.amount * (1 + 1e-12)
