"""Finds good flows: a sequential LP on the relaxed design, with the flows following to first order.

Each step simulates the design, so its flows are the real ones. Its LP has a row only for the margins that
come near their limit, and each decision has its own trust region, which shrinks when it turns back.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.first_order import FirstOrder, Steps, steps_within
from epaopt.optimization.search.penalised import Effects, Plan, cheapest_changes
from epaopt.optimization.search.relaxed import Blend, blend
from epaopt.problem.arrays import Bools, Floats, Ints, totals

_FIRST_PENALTY = 0.02  # per metre missed, as a share of the cost
_SMALL_MISS = 0.5  # m
_NEW_ROWS = 50  # per round, and more in a large network
_ROUNDS = 4  # of solving the LP and adding the rows that it breaks
_ROW_MEMORY = 3  # steps for which a row stays in the LP after it last had a price
_SCREEN = 3.0  # a change is left out when the last prices speak against it by this factor


@dataclass(frozen=True, eq=False)
class Relaxation:
    point: Blend
    price: Floats  # per row of Margins
    value: float  # the cost once what is still missed has been paid for
    has_settled: bool


class FlowSearch:
    """A decision whose `reach` is 0 stays where it is. Every margin is kept at `spare` or more."""

    def __init__(
        self,
        bench: Bench,
        position: Floats,
        flow: Floats,
        *,
        reach: float | Floats = 1.0,
        spare: Floats | float = 0.0,
    ) -> None:
        decisions = bench.decisions
        self._bench, self._spare = bench, spare
        self.point = blend(bench, position, flow)
        self._price = np.zeros(len(bench.margins))
        self._age = np.full(len(bench.margins), _ROW_MEMORY)
        self._reach, self._last = np.zeros(len(decisions)) + reach, np.zeros(len(decisions))
        self._penalty = _FIRST_PENALTY * max(abs(self.point.cost), decisions.cost.mean(), 1e-9)
        self._was_inside = np.zeros(len(decisions), bool)  # left between its bounds by the last LP
        self._screening = self._is_short = False

    def run(self, steps: int, tolerance: float, cutoff: float = np.inf) -> Relaxation:
        """Stop when a step gains less than `tolerance` of the cost, or `cutoff` looks out of reach."""
        has_settled = False
        for count in range(steps):
            before = self.point
            if self._bench.out_of_time or not all(state.balanced for state in before.states):
                break
            if (plan := self._step()) is None:
                break
            gain, owed = abs(self._value(before) - self.point.cost), self._value(self.point) - self.point.cost
            has_settled = gain + owed < tolerance * abs(self.point.cost) and self.point.worst_miss < 0.05
            if has_settled or (count > 2 and not plan.missed.any() and self.point.cost - 4 * gain > cutoff):
                break
        unpriced = (
            self._penalty
            * max(self.point.worst_miss - _SMALL_MISS, 0)
            * (self._is_short or not self._screening)
        )
        return Relaxation(self.point, self._price, self._value(self.point) + unpriced, has_settled)

    def _value(self, point: Blend) -> float:
        return point.cost + float(self._price @ np.maximum(self._spare - point.margin, 0))

    def _step(self) -> Plan | None:
        bench, point = self._bench, self.point
        steps = steps_within(bench.decisions, point.position, self._reach)
        if not len(steps.decision):
            return None
        bench.work += 1
        model, margin = FirstOrder(bench, point, steps), point.margin - self._spare
        most_new = _NEW_ROWS + len(steps.decision) // 40
        rows = np.union1d(
            np.flatnonzero(self._age < _ROW_MEMORY), bench.margins.worst_apart(margin, 0.05, most_new)
        )
        effect = model.effects(rows, 0)
        cost = steps.cost + model.running_cost() - model.faint_worth(rows, effect, self._price[rows])
        wanted, bias = self._worth_trying(steps, cost, effect, rows, margin), np.zeros(len(margin))
        bounds = steps.low[wanted], steps.high[wanted]
        is_inside = (steps.low < 0) & (steps.high > 0) & self._was_inside[steps.decision]
        binds = self._price[rows] > 0
        for attempt in range(1, _ROUNDS + 1):
            terms = cost[wanted], effect.among(wanted), (margin + bias)[rows], bounds
            basis = (is_inside[wanted], binds) if binds.any() else None
            if (plan := cheapest_changes(bench, *terms, self._penalty, basis=basis)) is None:
                return None
            amount = np.zeros(len(cost))
            amount[wanted] = plan.amount
            is_inside = (amount > steps.low + 1e-9) & (amount < steps.high - 1e-9) & wanted
            predicted = model.margin_after(amount) - self._spare
            bias[rows] = (predicted - margin)[rows] - totals(
                effect.row, effect.value * amount[effect.change], len(rows)
            )
            predicted[rows] = np.maximum(predicted[rows], 0)
            overlooked = bench.margins.worst_apart(predicted, -1e-4, most_new)
            if attempt == _ROUNDS or not (len(overlooked) or (model.is_large and attempt == 1)):
                break
            effect = Effects.joined([effect, model.effects(overlooked, len(rows))])
            rows, binds = np.append(rows, overlooked), np.pad(plan.price > 0, (0, len(overlooked)))
        assert plan is not None
        self._was_inside = np.isin(bench.decisions.every, steps.decision[is_inside])
        self._learn(rows, plan, totals(steps.decision, amount, len(self._reach)))
        return plan

    def _worth_trying(self, steps: Steps, cost: Floats, effect: Effects, rows: Ints, margin: Floats) -> Bools:
        if not self._screening:
            return np.ones(len(cost), bool)
        price = self._price[rows]
        worth, mending = (
            totals(effect.change, effect.value * per_row[effect.row], len(cost))
            for per_row in (price, self._penalty * ((margin[rows] < 0) & (price == 0)))
        )
        mends = mending > cost
        too_dear = (steps.low == 0) & (cost > _SCREEN * worth) & ~mends
        too_harmful = (steps.high == 0) & (worth > _SCREEN * cost) & (cost > 0)
        wanted = ~(too_dear | too_harmful)
        return wanted if wanted.any() else ~wanted

    def _learn(self, rows: Ints, plan: Plan, change: Floats) -> None:
        self._price = np.zeros(len(self._price))
        self._price[rows] = plan.price
        self._age = np.where(self._price > 0, 0, self._age + 1)
        self._is_short = plan.missed.max(initial=0) > 1e-6
        self._penalty *= 1.6 if self._is_short else 1.0
        self._screening = True
        turn = change * self._last
        at_edge = np.abs(change) > 0.99 * self._reach
        self._reach = np.minimum(
            self._reach * np.where(turn < -1e-12, 0.4, np.where(at_edge & (turn > 0), 1.4, 1)), 1
        )
        self._last = np.where(np.abs(change) > 1e-9, change, self._last)
        position = np.clip(self.point.position + change, 0, self._bench.decisions.top)
        flow = np.max([np.abs(state.flow) for state in self.point.states], axis=0)
        self.point = blend(self._bench, position, flow)
