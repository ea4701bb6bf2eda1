"""Chooses the moves of one round: a linear program on the margins that come near their limit."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from epaopt.optimization.operation.knapsack import Knapsack, shares
from epaopt.optimization.operation.model import Forecast, Model
from epaopt.optimization.operation.rig import NOISE
from epaopt.optimization.operation.rounding import rounded
from epaopt.problem.arrays import Bools, Floats
from epaopt.solvers.matrix import MatrixSolver

_LP_PASSES, _WHOLE_PASSES = 5, 4
_NEW_ROWS, _NEW_ROWS_PER_LIMIT = 250, 4  # in one pass; a limit has a row in each loading that misses it


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    cost: Floats  # per move
    allowed: Bools
    weight: Floats  # per move, its use of the budget
    budget: float
    penalty: float  # per metre short
    reserve: dict[int, Floats]  # by loading, the margin to aim for in each column


class Proposer:
    """Rows join as the forecast finds them short, and stay for later proposals from the same model."""

    def __init__(self, model: Model, session: MatrixSolver) -> None:
        self._model, self._session = model, session
        self._keys: dict[tuple[int, int, int], None] = {}  # (loading, step, column)
        self._margin = np.zeros(0)
        self._rows = np.zeros((0, len(model.moves)), np.float32)
        self.forecasts: dict[int, Forecast] = {}  # of the last proposal

    def whole(self, terms: Terms) -> Floats:
        """Per move, 1 if it is made."""
        taken, duals = self.relaxed(terms)
        for _ in range(_WHOLE_PASSES):
            taken = rounded(self._knapsack(terms), taken, duals)
            if not self._add_rows(taken, terms):
                break
        return taken

    def relaxed(self, terms: Terms) -> tuple[Floats, Floats]:
        """The share of each move that is made, and each move's cost at the LP's prices."""
        taken: Floats = np.zeros(len(terms.cost))
        self._add_rows(taken, terms)
        for _ in range(_LP_PASSES + len(self._model.periods) // _NEW_ROWS):
            taken, priced = shares(self._knapsack(terms), taken, self._session, self._model.rig.time_left)
            if not self._add_rows(taken, terms):
                break
        return taken, priced

    def _knapsack(self, terms: Terms) -> Knapsack:
        reserve = np.array(
            [terms.reserve[case][column] if case in terms.reserve else 0 for case, _, column in self._keys]
        )
        return Knapsack(
            decision=self._model.moves.decision,
            cost=terms.cost,
            allowed=terms.allowed,
            weight=terms.weight,
            budget=terms.budget,
            rows=self._rows,
            margin=self._margin - reserve,
            penalty=terms.penalty,
        )

    def _add_rows(self, taken: Floats, terms: Terms) -> bool:
        self._model.rig.mind_the_time()
        margins, found = self._model.rig.margins, []
        for case, period in self._model.periods.items():
            self.forecasts[case] = forecast = period.forecast(taken)
            left = forecast.margin - terms.reserve.get(case, 0.0)
            if left.min() >= -NOISE:
                continue
            short = np.flatnonzero(left < -NOISE)
            keys = [(case, *key) for key in zip(forecast.step[short].tolist(), short.tolist(), strict=True)]
            left[[key[2] for key in keys if key in self._keys]] = np.inf
            is_new = (margins.troughs(left) & np.isfinite(left))[short]
            order = [k for k in np.argsort(left[short], kind="stable").tolist() if is_new[k]]
            found += [(rank, left[short[k]], keys[k]) for rank, k in enumerate(order[:_NEW_ROWS])]
        seen, wanted = Counter[int](), defaultdict(list)
        for _, _, (case, step, column) in sorted(found):
            if seen[column] < _NEW_ROWS_PER_LIMIT and seen.total() < _NEW_ROWS:
                seen[column] += 1
                wanted[case].append((step, column))
        parts = [self._model.periods[case].rows(*np.array(rows).T) for case, rows in wanted.items()]
        self._keys |= dict.fromkeys((case, *row) for case, rows in wanted.items() for row in rows)
        if parts:
            self._margin = np.concatenate([self._margin, *(margin for margin, _ in parts)])
            self._rows = np.vstack([self._rows, *(rows for _, rows in parts)])
        return bool(parts)
