"""Chooses the moves of one round: a linear program on the margins that come near their limit."""

import time
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.methods.operation.model import Forecast, Model
from epaopt.methods.operation.rig import NOISE
from epaopt.methods.operation.rounding import Knapsack, rounded
from epaopt.models.matrix import Program, Session
from epaopt.problem.arrays import Bools, Floats

_LP_PASSES, _WHOLE_PASSES = 5, 4
_NEW_ROWS, _NEW_ROWS_PER_LIMIT = 250, 4  # in one pass; a limit has a row in each loading that misses it
_FAINT = 2e-3  # effects below this share of a row's largest ones stay out of the LP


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

    def __init__(self, model: Model, session: Session) -> None:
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
            taken, priced = self._solved(self._knapsack(terms), taken)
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

    def _solved(self, sack: Knapsack, last: Floats) -> tuple[Floats, Floats]:
        size = np.abs(sack.rows)
        room = np.maximum(np.abs(sack.margin), 0.05)[:, None]
        strong = size > _FAINT * np.minimum(size.max(axis=1, keepdims=True, initial=0), room)
        helps = (strong & (sack.rows > 0)).any(axis=0)
        used = np.flatnonzero(sack.allowed & (helps | (sack.cost < 0)))
        taken, count = np.zeros(len(sack.cost)), len(sack.margin)
        if not len(used):
            return taken, sack.cost
        rows = sp.csr_matrix(np.where(strong, sack.rows, 0)[:, used])
        margin = sack.margin + sack.rows @ last.astype(np.float32) - rows @ last[used]
        _, decision = np.unique(sack.decision[used], return_inverse=True)
        one_each = sp.csr_matrix((np.ones(len(used)), (decision, np.arange(len(used)))))
        one_each = one_each[np.diff(one_each.indptr) > 1]
        limited = sp.vstack([one_each, sp.csr_matrix(sack.weight[used])])
        unit = np.abs(sack.cost[used]).mean() or 1.0
        answer = self._session.solve(
            Program(
                cost=np.append(sack.cost[used], np.full(count, sack.penalty)) / unit,
                matrix=sp.bmat([[rows, sp.eye(count)], [limited, None]], "csc", float),
                row_low=np.append(-margin, np.full(limited.shape[0], -np.inf)),
                row_high=np.concatenate([np.full(count, np.inf), np.ones(one_each.shape[0]), [sack.budget]]),
                low=np.zeros(len(used) + count),
                high=np.append(np.ones(len(used)), np.full(count, np.inf)),
            ),
            time_limit=self._model.rig.deadline - time.monotonic(),
        )
        if answer.x is None or answer.duals is None:
            return last, sack.cost
        taken[used] = np.clip(answer.x[: len(used)], 0, 1)
        priced = sack.cost - unit * (
            answer.duals[:count].astype(np.float32) @ sack.rows + answer.duals[-1] * sack.weight
        )
        return taken, priced
