"""Finds good flows: a sequential LP on the relaxed design, with the flows following to first order.

Each step simulates the design, so its flows are the real ones. Each variable has its own trust region, which
shrinks when it turns back.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.master import MasterProblem, Plan
from epaopt.optimization.search.moves import Moves, along_hulls, with_intervals
from epaopt.optimization.search.relaxed import between
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Bools, Floats, totals
from epaopt.problem.design import Design

_SMALL_MISS = 0.5  # m
_ROW_MEMORY = 3  # steps for which a row stays in the LP after it last had a price
_SCREEN = 3.0  # a move is left out when the last prices speak against it by this factor


@dataclass(frozen=True, eq=False)
class Relaxation:
    evaluation: Evaluation
    position: Floats
    price: Floats  # per row
    value: float  # the cost once what is still missed has been paid for
    has_settled: bool

    @property
    def share(self) -> Floats:
        """Per variable, how far it is from one vertex to the next."""
        return _shares(self.position)


def at_position(evaluator: Evaluator, position: Floats, values: Floats, near: Evaluation) -> Evaluation:
    """Limits that depend on the size are mixed too. Where the position is NaN, the option is `near`'s."""
    pipes, stays, part = evaluator.pipes, np.isnan(position), _shares(position)
    if stays.all():
        return evaluator.evaluate(near.choice, values)
    vertex, share = np.floor(np.where(stays, 0, position) + 1e-9).astype(int), np.zeros(len(evaluator.links))
    below, above = (np.where(stays, near.choice, pipes.at_vertex(at)) for at in (vertex, vertex + (part > 0)))
    share[pipes.links] = part[pipes.owner]
    if (
        not part.any()
        and type(near.design) is Design
        and (below == near.choice).all()
        and values is near.values
    ):
        return near
    options = pipes.option(below), pipes.option(above)
    return evaluator.evaluate(
        below, values, between(evaluator.problem, evaluator.laws, *options, share, near.highest_flow)
    )


def _shares(position: Floats) -> Floats:
    share = position - np.floor(position + 1e-9)
    return np.where(share > 1e-9, share, 0.0)


class SequentialLP:
    """It starts from `near`, with its pipes at a `position`. Every margin is kept at `reserve` or more.

    `reach` is each pipe variable's first trust region, and `value_reach` that of the other intervals.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        near: Evaluation,
        position: Floats,
        reach: float | Floats = 1.0,
        value_reach: float = 1.0,
        reserve: float = 0.0,
    ) -> None:
        self._evaluator, self._position, pipes = evaluator, position, evaluator.pipes
        self._reserve: Floats | float = reserve
        self._now = near if np.isnan(position).all() else at_position(evaluator, position, near.values, near)
        self._is_slow, self._precision = evaluator.is_slow(near), reserve or 0.05
        if self._is_slow and len(evaluator.tanks) and evaluator.tanks.switch_often(near.runs[0]):
            self._reserve = np.full(len(near.margin), evaluator.settings.erratic_reserve)
            self._reserve[near.constraints.advice] = 0
        self._price: Floats = np.zeros(len(near.margin))
        self._age = np.full(len(near.margin), _ROW_MEMORY)
        self._reach = np.append(np.zeros(len(pipes)) + reach, np.full(len(near.values), value_reach))
        self._last, self._was_inside = np.zeros(len(self._reach)), np.zeros(len(self._reach), bool)
        scale = max(abs(self._now.cost), pipes.cost.mean() if len(pipes) else 0, 1e-9)
        self._most_penalty = evaluator.settings.first_penalty * scale
        self._penalty = np.full(len(near.margin), self._most_penalty / (10 if self._is_slow else 1))
        self._screening = self._is_short = False

    def run(self, steps: int, tolerance: float | None = None, cutoff: float = np.inf) -> Relaxation:
        """Stop when a step gains less than `tolerance` of the cost, or `cutoff` looks out of reach."""
        has_settled, tolerance = False, tolerance or self._evaluator.settings.flow_tolerance
        for count in range(steps):
            before = self._now
            if self._evaluator.out_of_time or not before.is_balanced or (plan := self._step()) is None:
                break
            now = self._now
            gain, owed = abs(self._value(before) - now.cost), self._value(now) - now.cost
            is_near = now.worst_miss < self._precision
            has_settled = gain + owed < tolerance * abs(now.cost) and is_near
            if has_settled or (count > 2 and not plan.missed.any() and now.cost - 4 * gain > cutoff):
                break
        unpriced = max(self._now.worst_miss - _SMALL_MISS, 0) * (self._is_short or not self._screening)
        value = self._value(self._now) + self._penalty.max(initial=0) * unpriced
        return Relaxation(self._now, self._position, self._price, value, has_settled)

    def _value(self, evaluation: Evaluation) -> float:
        return evaluation.cost + float(self._price @ np.maximum(self._reserve - evaluation.margin, 0))

    def _step(self) -> Plan | None:
        evaluator, now, first = self._evaluator, self._now, len(self._position)
        moves = along_hulls(evaluator.pipes, np.nan_to_num(self._position), self._reach[:first])
        moves = with_intervals(moves, first, evaluator.decisions, now.values, self._reach[first:])
        if not len(moves):
            return None
        evaluator.work += 1
        model = Sensitivities(evaluator, now, moves, bypass=0.0)
        master = MasterProblem(model, np.flatnonzero(self._age < _ROW_MEMORY), self._price, self._reserve)
        inside = (moves.low < 0) & (moves.high > 0) & self._was_inside[moves.variable]
        wanted = self._worth_trying(moves, master, self._penalty[model.rows_of(master.keys)])
        if plan := master.solve(self._penalty, wanted, inside):
            rows, growth = model.rows_of(master.keys), evaluator.settings.penalty_growth
            self._price, short = totals(rows, plan.price, len(now.margin)), rows[plan.missed > 1e-6]
            self._is_short = bool(len(short))
            if self._is_slow:  # a high penalty would have it chase the noise in every row, at any price
                self._penalty[short] = np.minimum(growth**2 * self._penalty[short], self._most_penalty)
            elif self._is_short:
                self._penalty *= growth
            self._follow(moves, plan)
        return plan

    def _worth_trying(self, moves: Moves, master: MasterProblem, penalty: Floats) -> Bools:
        if not self._screening:
            return np.ones(len(moves), bool)
        cost, worth = master.cost, master.worth(master.price)
        mends = master.worth(penalty * ((master.margin < 0) & (master.price == 0))) > cost
        too_dear = (moves.low == 0) & (cost > _SCREEN * worth) & ~mends
        too_harmful = (moves.high == 0) & (worth > _SCREEN * cost) & (cost > 0)
        wanted = ~(too_dear | too_harmful)
        return wanted if wanted.any() else ~wanted

    def _follow(self, moves: Moves, plan: Plan) -> None:
        evaluator, count = self._evaluator, len(self._reach)
        inside = (plan.amount > moves.low + 1e-9) & (plan.amount < moves.high - 1e-9)
        self._was_inside = np.bincount(moves.variable, inside, count) > 0
        change = totals(moves.variable, plan.amount, count)
        self._age = np.where(self._price > 0, 0, self._age + 1)
        self._screening = True
        (shrink, grow), turn = evaluator.settings.trust_factors, change * self._last
        at_edge = np.abs(change) > 0.99 * self._reach
        self._reach = np.minimum(
            self._reach * np.where(turn < -1e-12, shrink, np.where(at_edge & (turn > 0), grow, 1)), 1
        )
        if self._is_slow:  # or its noise would soon freeze every variable that matters
            self._reach[self._reach > 0] = self._reach[self._reach > 0].clip(evaluator.settings.least_reach)
        self._last = np.where(np.abs(change) > 1e-9, change, self._last)
        self._position = np.clip(self._position + change[: len(self._position)], 0, evaluator.pipes.top)
        values = evaluator.decisions.clipped(self._now.values + moves.change_of_values(plan.amount))
        self._now = at_position(evaluator, self._position, values, self._now)
