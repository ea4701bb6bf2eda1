"""The LP at the heart of each step: the cheapest moves that keep the margins, to first order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Bools, Floats, Ints, totals
from epaopt.solvers.matrix import Basis, Program

_NEGLIGIBLE = 1e-6  # m
_ROWS_AT_ONCE = 48


class Effects(NamedTuple):
    """The entries of a sparse table: what one unit of a move does to the margin of a row."""

    move: Ints
    row: Ints
    value: Floats

    @classmethod
    def of(cls, table: Floats, least: Floats | float = 0.0) -> "Effects":
        """From a dense (moves, rows) table, without the entries of at most `least`."""
        move, row = np.nonzero(np.abs(table) > np.maximum(least, _NEGLIGIBLE))
        return cls(move, row, table[move, row])

    @classmethod
    def joined(cls, parts: Sequence["Effects"]) -> "Effects":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def among(self, wanted: Bools) -> "Effects":
        kept = wanted[self.move]
        return Effects((np.cumsum(wanted) - 1)[self.move[kept]], self.row[kept], self.value[kept])


@dataclass(frozen=True, eq=False)
class Plan:
    amount: Floats  # of each move
    price: Floats  # of one more metre of each margin
    value: float  # the cost of the moves, and the penalty on what is missed
    missed: Floats


def cheapest_moves(
    evaluator: Evaluator,
    cost: Floats,
    effect: Effects,
    margin: Floats,
    bounds: tuple[Floats, Floats],
    penalty: Floats | float,
    *,
    exclusive: Ints | None = None,
    basis: tuple[Bools, Bools] | None = None,
) -> Plan | None:
    """Minimise cost·x + penalty·Σ missed, with margin + effect·x + missed >= 0.

    Moves with one `exclusive` label add up to 1 at most.
    `basis` guesses the moves that end between their bounds and the rows that bind, to start the LP from.
    """
    moves, rows = len(cost), len(margin)
    scale = float(np.abs(cost).mean()) or 1.0
    parts = [
        (effect.row, effect.move, effect.value),
        (np.arange(rows), moves + np.arange(rows), np.ones(rows)),
    ]
    limits = np.zeros(0)
    if exclusive is not None:
        shared = np.flatnonzero(np.bincount(exclusive)[exclusive] > 1)
        labels, place = np.unique(exclusive[shared], return_inverse=True)
        parts.append((rows + place, shared, np.ones(len(shared))))
        limits = np.ones(len(labels))
    row, column, value = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(column, kind="stable")
    starts = np.searchsorted(column[order], np.arange(moves + rows + 1))
    program = Program(
        cost=np.concatenate([cost, np.broadcast_to(penalty, rows)]) / scale,
        matrix=sp.csc_matrix((value[order], row[order], starts), shape=(rows + len(limits), moves + rows)),
        row_low=np.concatenate([-margin, np.full(len(limits), -np.inf)]),
        row_high=np.concatenate([np.full(rows, np.inf), limits]),
        low=np.concatenate([bounds[0], np.zeros(rows)]),
        high=np.concatenate([bounds[1], np.full(rows, np.inf)]),
    )
    start = basis and Basis(np.append(basis[0], np.zeros(rows, bool)), np.append(~basis[1], limits > 0))
    for guess in (start, None) if start else (None,):  # a poor basis may lead HiGHS astray
        answer = evaluator.solver.solve(program, time_limit=evaluator.time_left, start=guess)
        if answer.x is not None:
            break
    else:
        return None
    price = np.zeros(rows) if answer.duals is None else np.maximum(answer.duals[:rows], 0) * scale
    return Plan(answer.x[:moves], price, answer.objective * scale, answer.x[moves:])


class MasterProblem:
    """For any number of moves. It has a row only for the `keys` that a forecast has found short.

    It starts with `rows` and those near their limit. `price` is each row's last, and `reserve` the margin
    to keep. In a large looped network every pipe touches every row a little: such faint effects would only
    slow the LP, so they are paid for at the last prices.
    """

    def __init__(
        self, model: Sensitivities, rows: Ints, price: Floats, reserve: Floats | float = 0.0
    ) -> None:
        self._model, self._settings, self._constraints = (
            model,
            model.evaluator.settings,
            model.evaluation.constraints,
        )
        self._reserve, self._span = np.broadcast_to(reserve, len(price)), model.moves.high - model.moves.low
        self._is_large = len(model.moves) > self._settings.many_moves
        self._most_new = (
            self._settings.new_rows + len(model.moves) // 40 + len(model.evaluator.fires.nodes) // 6
        )
        near = self._constraints.worst_apart(model.evaluation.margin - reserve, 0.05, self._most_new)
        rows = np.union1d(rows, near)
        self.keys, self.margin, self.effect = rows[:0], price[:0], Effects.of(np.zeros((0, 0)))
        self.add(model.keys_of(rows))
        self.cost, self.price = model.cost, price[rows]
        if self._is_large and self.price.any():
            self.cost = self.cost - model.effects(self.keys, factor=self.price)[:, 0] + self.worth(self.price)

    def worth(self, per_row: Floats) -> Floats:
        """Of each move, at these prices."""
        return totals(self.effect.move, self.effect.value * per_row[self.effect.row], len(self._span))

    def add(self, keys: Ints) -> None:
        model, rows, parts = self._model, self._model.rows_of(keys), [self.effect]
        order = np.lexsort((self._constraints.locality[rows], self._constraints.case[rows]))
        for batch in np.array_split(order, -(-len(keys) // _ROWS_AT_ONCE)) if len(keys) else ():
            felt = self._most_felt(keys[batch])
            table, reach = model.effects(keys[batch], felt), self._span[felt, None]
            least = (
                self._settings.faint * np.abs(table * reach).max(axis=0) / reach if self._is_large else 0.0
            )
            kept = Effects.of(table, least)
            parts.append(Effects(felt[kept.move], len(self.keys) + batch[kept.row], kept.value))
        self.keys, self.effect = np.append(self.keys, keys), Effects.joined(parts)
        self.margin = np.append(self.margin, model.margins(keys) - self._reserve[rows])

    def overlooked(self, amount: Floats) -> Ints:
        """The keys outside it that these amounts leave short. Those inside take up their faint effects."""
        (after, keys), rows = self._model.forecast(amount), self._model.rows_of(self.keys)
        after, effect, is_worst = after - self._reserve, self.effect, keys[rows] == self.keys
        counted = totals(effect.row, effect.value * amount[effect.move], len(rows))
        self.margin = np.where(is_worst, after[rows] - counted, self.margin)
        after[rows[is_worst]] = np.maximum(after[rows[is_worst]], 0)
        return keys[self._constraints.worst_apart(after, -1e-4, self._most_new)]

    def solve(
        self, penalty: Floats | float, wanted: Bools, inside: Bools, exclusive: bool = False
    ) -> Plan | None:
        """Among the `wanted` moves. `inside` guesses those that end between their bounds."""
        moves, binds, amount = self._model.moves, self.price > 0, np.zeros(len(wanted))
        for attempt in range(self._settings.row_rounds):
            plan = cheapest_moves(
                self._model.evaluator,
                self.cost[wanted],
                self.effect.among(wanted),
                self.margin,
                (moves.low[wanted], moves.high[wanted]),
                np.broadcast_to(penalty, len(self._reserve))[self._model.rows_of(self.keys)],
                exclusive=moves.variable[wanted] if exclusive else None,
                basis=(inside[wanted], binds) if binds.any() else None,
            )
            if plan is None:
                return None
            amount[wanted], self.price = plan.amount, plan.price
            if attempt == self._settings.row_rounds - 1:
                break
            if not len(overlooked := self.overlooked(amount)) and (attempt or not self._is_large):
                break
            self.add(overlooked)
            inside = (amount > moves.low + 1e-9) & (amount < moves.high - 1e-9)
            binds = np.pad(plan.price > 0, (0, len(overlooked)))
        return plan and replace(plan, amount=amount)

    def _most_felt(self, keys: Ints) -> Ints:
        """The moves that shift a batch of rows most, judged by one solve for them all."""
        most = self._settings.felt_moves
        if len(self._span) <= most:
            return np.arange(len(self._span))
        # Uneven weights, so that the effects on two rows do not cancel.
        felt = np.abs(self._model.effects(keys, factor=1.5 + np.cos(keys))[:, 0]) * self._span
        return np.sort(np.argpartition(-felt, most)[:most])
