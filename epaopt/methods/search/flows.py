"""Finds good flows: a sequential LP on the relaxed design, with the flows following to first order.

Each step simulates the design, so its flows are the real ones. Its LP has a row only for the margins that
come near their limit, and each decision has its own trust region, which shrinks when it turns back.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.hydraulics.linear import Linearisation
from epaopt.methods.search.bench import Bench
from epaopt.methods.search.influence import influence_on
from epaopt.methods.search.penalised import Plan, cheapest_changes
from epaopt.methods.search.relaxed import Blend, blend, pipe_gradient
from epaopt.problem.arrays import Bools, Floats, Ints

_FIRST_PENALTY = 0.02  # per metre missed, as a share of the cost
_ROW_MEMORY = 3  # steps for which a row stays in the LP after it last had a price
_SCREEN = 3.0  # a change is left out when the last prices speak against it by this factor


@dataclass(frozen=True, eq=False)
class Relaxation:
    point: Blend
    price: Floats  # per row of Margins
    value: float  # the cost once what is still missed has been paid for


@dataclass(frozen=True, eq=False)
class _Steps:
    """The stretches of ladder within reach. An amount of 1 climbs a whole rung."""

    decision: Ints
    low: Floats
    high: Floats
    cost: Floats
    step: Ints  # this and the next three have one entry per pipe of each step
    link: Ints
    lower: Ints
    upper: Ints

    def summed(self, per_pipe: Floats) -> Floats:
        if len(self.step) == len(self.decision):
            return per_pipe
        return np.add.reduceat(per_pipe, np.searchsorted(self.step, np.arange(len(self.decision))))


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
        self._screening = False
        self.value = self.point.cost

    def run(self, steps: int, tolerance: float, cutoff: float = np.inf) -> Relaxation:
        """Stop when a step promises less than `tolerance` of the cost, or `cutoff` looks out of reach."""
        for count in range(steps):
            before = self.point
            if self._bench.out_of_time or not all(state.balanced for state in before.states):
                break
            plan = self._step()
            if plan is None:
                break
            owed = float(self._price @ np.maximum(self._spare - self.point.margin, 0))
            self.value = self.point.cost + owed
            gain = (
                before.cost
                + float(self._price @ np.maximum(self._spare - before.margin, 0))
                - self.point.cost
            )
            if abs(gain) + owed < tolerance * abs(self.value) and self.point.worst_miss < 0.05:
                break
            if count > 2 and plan.missed.max(initial=0) < 1e-6 and self.point.cost - 4 * abs(gain) > cutoff:
                break
        return Relaxation(
            self.point, self._price, self.value + self._penalty * max(self.point.worst_miss - 0.5, 0)
        )

    def _step(self) -> Plan | None:
        bench, point, steps = self._bench, self.point, self._steps()
        if not len(steps.decision):
            return None
        bench.work += 1
        model = _FirstOrder(bench, point, steps)
        margin = point.margin - self._spare
        rows = np.union1d(np.flatnonzero(self._age < _ROW_MEMORY), _tightest(bench, margin, 8))
        effect = model.effect(rows)
        cost = steps.cost + model.running_cost()
        wanted = self._worth_trying(steps, cost, effect, rows, margin)
        for attempt in range(4):
            bounds = steps.low[wanted], steps.high[wanted]
            plan = cheapest_changes(bench, cost[wanted], effect[wanted], margin[rows], bounds, self._penalty)
            if plan is None:
                return None
            amount = np.zeros(len(cost))
            amount[wanted] = plan.amount
            predicted = model.margin_after(amount) - self._spare
            predicted[rows] = np.maximum(predicted[rows], 0)
            overlooked = np.flatnonzero(bench.margins.troughs(predicted) & (predicted < -1e-4))
            if not len(overlooked) or attempt == 3:
                break
            rows, effect = np.append(rows, overlooked), np.hstack([effect, model.effect(overlooked)])
        self._learn(rows, plan, np.bincount(steps.decision, amount, len(self._reach)))
        return plan

    def _worth_trying(self, steps: _Steps, cost: Floats, effect: Floats, rows: Ints, margin: Floats) -> Bools:
        if not self._screening:
            return np.ones(len(cost), bool)
        worth = effect @ self._price[rows]
        mends = effect @ ((margin[rows] < 0) & (self._price[rows] == 0)) * self._penalty > cost
        too_dear = (steps.low == 0) & (cost > _SCREEN * worth) & ~mends
        too_harmful = (steps.high == 0) & (worth > _SCREEN * cost) & (cost > 0)
        wanted = ~(too_dear | too_harmful)
        return wanted if wanted.any() else ~wanted

    def _learn(self, rows: Ints, plan: Plan, change: Floats) -> None:
        self._price = np.zeros(len(self._price))
        self._price[rows] = plan.price
        self._age = np.where(self._price > 0, 0, self._age + 1)
        is_short = plan.missed.max(initial=0) > 1e-6
        self._penalty *= 1.6 if is_short else 1.0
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

    def _steps(self) -> _Steps:
        decisions, position = self._bench.decisions, self.point.position[:, None]
        rung = np.floor(position + 1e-9).astype(int) + np.array([-1, 0, 1])
        filled = np.clip(position - rung, 0, 1)
        low, high = (np.clip(position + way * self._reach[:, None] - rung, 0, 1) - filled for way in (-1, 1))
        exists = (rung >= 0) & (rung < decisions.top[:, None])
        decision, which = np.nonzero(exists & (high - low > 1e-8))
        lower, upper = (decisions.ladder[decision, rung[decision, which] + above] for above in (0, 1))
        link, step = decisions.pipes_of(decision)
        cost = decisions.cost[decision, upper] - decisions.cost[decision, lower]
        return _Steps(
            decision, low[decision, which], high[decision, which], cost, step, link, lower[step], upper[step]
        )


def _tightest(bench: Bench, margin: Floats, spare_rows: int) -> Ints:
    troughs = np.flatnonzero(bench.margins.troughs(margin))
    return troughs[np.argsort(margin[troughs])[: spare_rows + int((margin[troughs] < 0).sum())]]


class _FirstOrder:
    """What the steps do to the margins. A snapshot is factorised when it is first needed."""

    def __init__(self, bench: Bench, point: Blend, steps: _Steps) -> None:
        self._bench, self._point, self._steps = bench, point, steps
        self._limits_follow_size = bool(len(bench.margins.owned))
        self._cases: dict[int, tuple[Linearisation, Floats]] = {}

    def effect(self, rows: Ints) -> Floats:
        bench, point, steps = self._bench, self._point, self._steps
        effect = np.zeros((len(steps.link), len(rows)))
        for case in np.unique(bench.margins.case[rows]).tolist():
            here = np.flatnonzero(bench.margins.case[rows] == case)
            linear, push = self._case(case)
            influence = influence_on(
                bench, linear, point.states[case].flow, rows[here], point.weight[rows[here]]
            )
            effect[:, here] = influence[steps.link] * push[:, None]
        if self._limits_follow_size:
            owned = np.flatnonzero(bench.margins.link[rows] >= 0)
            pipe, place = np.nonzero(steps.link[:, None] == bench.margins.link[rows[owned]])
            effect[pipe, owned[place]] += self._own_effect(rows[owned[place]], pipe)
        return steps.summed(effect)

    def running_cost(self) -> Floats:
        cost = np.zeros(len(self._steps.link))
        for case, snapshot in enumerate(self._bench.snapshots):
            if snapshot.head_price is not None:
                linear, push = self._case(case)
                cost += linear.influence(snapshot.head_price[:, None])[self._steps.link, 0] * push
        return self._steps.summed(cost)

    def margin_after(self, amount: Floats) -> Floats:
        bench, point, steps = self._bench, self._point, self._steps
        heads, flows = [], []
        for case, state in enumerate(point.states):
            linear, push = self._case(case)
            head, flow = linear.respond(np.bincount(steps.link, push * amount[steps.step], len(state.flow)))
            heads.append(state.head + head)
            flows.append(state.flow + flow)
        margin = point.margin + point.weight * (bench.margins.readings(heads, flows) - point.reading)
        if self._limits_follow_size:
            pipe = np.flatnonzero(amount[steps.step])
            rows, place = bench.margins.owned_by(steps.link[pipe])
            np.add.at(margin, rows, self._own_effect(rows, pipe[place]) * amount[steps.step[pipe[place]]])
        return margin

    def _own_effect(self, rows: Ints, pipe: Ints) -> Floats:
        margins, reading = self._bench.margins, self._point.reading[rows]
        return margins.under(rows, self._steps.upper[pipe], reading) - margins.under(
            rows, self._steps.lower[pipe], reading
        )

    def _case(self, case: int) -> tuple[Linearisation, Floats]:
        if case not in self._cases:
            bench, steps, state = self._bench, self._steps, self._point.states[case]
            loss = bench.hydraulics.loss(
                state.flow[steps.link], steps.link, np.stack([steps.lower, steps.upper])
            )[0]
            self._cases[case] = (
                bench.linearise(case, state, pipe_gradient(bench, self._point, case)),
                loss[1] - loss[0],
            )
        return self._cases[case]
