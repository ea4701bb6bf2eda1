"""The cost to go, put right by the steps that have been simulated: dynamic programming backwards over them.

The LP knows nothing of whole steps, of the starts that are left, or of an inlet that shuts at a full tank.
"""

from dataclasses import dataclass, field
from math import prod

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from epaopt.optimization.search.scheduling.cost_to_go import CostToGo
from epaopt.optimization.search.scheduling.pump_groups import PumpGroup
from epaopt.problem.arrays import Floats, Ints

_MOST_STATES = 3000  # of the starts left, in all groups together
_NEIGHBOURS = 4
_BARRED = 1e4  # step costs


@dataclass
class Samples:
    """Of one step: levels at its start, and for each combination of pumps the levels after and the cost."""

    levels: list[list[float]] = field(default_factory=list)
    after: list[list[list[float]]] = field(default_factory=list)
    cost: list[list[float]] = field(default_factory=list)


class LearnedCosts:
    """Between the samples, it is the LP's cost to go and what that is out by at the nearest ones."""

    def __init__(
        self, guide: CostToGo, depth: Floats, groups: list[PumpGroup], running: list[list[int]]
    ) -> None:
        """`running` has, for each combination, the number of pumps that run in each group."""
        self._guide, self._depth = guide, depth
        self._errors: dict[int, tuple[KDTree, Floats]] = {}  # by step, (samples, states)
        self._known: list[int] = []
        tables: list[Ints] = []
        for k, group in enumerate(groups):
            if (table := group.table(_MOST_STATES // prod(map(len, tables)))) is not None:
                self._known.append(k)
                tables.append(table)
        self._shape = tuple(map(len, tables))
        self._following = np.zeros((len(running), 1), int)  # by combination and state; -1 if it is barred
        for k, table in zip(self._known, tables, strict=True):
            before, own = self._following[:, :, None], table.T[[counts[k] for counts in running]][:, None]
            self._following = np.where((before < 0) | (own < 0), -1, before * len(table) + own).reshape(
                len(running), -1
            )

    def knows_starts_of(self, group: int) -> bool:
        return bool(self._errors) and group in self._known

    def error_at(self, step: int, levels: Floats, states: Ints) -> Floats:
        """`states` has a column for each group."""
        if step not in self._errors:
            return np.zeros(len(levels))
        near, weights = self._nearest(step, levels)
        state = (
            np.reshape(np.ravel_multi_index(states.T[self._known], self._shape), (-1, 1))
            if self._known
            else 0
        )
        return np.asarray((self._errors[step][1][near, state] * weights).sum(axis=1))

    def learn(self, samples: list[Samples]) -> None:
        for step in range(len(samples) - 1, 0, -1):
            levels, after, cost = (np.array(part) for part in vars(samples[step]).values())
            least = np.full(
                (len(levels), self._following.shape[1]), _BARRED * self._guide.step_cost, np.float32
            )
            own = self._guide.at(step, levels)
            for k, following in enumerate(self._following):
                total = (cost[:, k] + self._guide.at(step + 1, after[:, k]) - own).astype(np.float32)[:, None]
                if step + 1 in self._errors:
                    (near, weights), errors = self._nearest(step + 1, after[:, k]), self._errors[step + 1][1]
                    rows = np.arange(0, near.size + 1, near.shape[1])
                    mixing = sp.csr_matrix(
                        (weights.ravel(), near.ravel(), rows), (len(levels), len(errors)), np.float32
                    )
                    total = total + (mixing @ errors).take(following, axis=1)
                np.minimum(least, total, out=least, where=following >= 0)
            self._errors[step] = KDTree(levels / self._depth), least

    def _nearest(self, step: int, levels: Floats) -> tuple[Ints, Floats]:
        tree = self._errors[step][0]
        distance, near = tree.query(levels / self._depth, list(range(1, min(_NEIGHBOURS, tree.n) + 1)))
        weights = 1 / (distance**2 + 1e-12)
        return near, weights / weights.sum(axis=1, keepdims=True)
