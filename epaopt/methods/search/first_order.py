"""What moving a relaxed design along its ladders does to the margins, to first order."""

from dataclasses import dataclass

import numpy as np

from epaopt.hydraulics.linear import Linearisation
from epaopt.methods.search.bench import Bench
from epaopt.methods.search.decisions import Decisions
from epaopt.methods.search.influence import influence_on
from epaopt.methods.search.penalised import Effects
from epaopt.methods.search.relaxed import Blend, pipe_gradient
from epaopt.problem.arrays import Floats, Ints, totals

_ROWS_AT_ONCE = 32
_LARGE = 1000  # steps
_FAINT = 0.01  # of the strongest effect on the same row


@dataclass(frozen=True, eq=False)
class Steps:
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


def steps_within(decisions: Decisions, position: Floats, reach: Floats) -> Steps:
    position = position[:, None]
    rung = np.floor(position + 1e-9).astype(int) + np.array([-1, 0, 1])
    filled = np.clip(position - rung, 0, 1)
    low, high = (np.clip(position + way * reach[:, None] - rung, 0, 1) - filled for way in (-1, 1))
    exists = (rung >= 0) & (rung < decisions.top[:, None])
    decision, which = np.nonzero(exists & (high - low > 1e-8))
    lower, upper = (decisions.ladder[decision, rung[decision, which] + above] for above in (0, 1))
    link, step = decisions.pipes_of(decision)
    cost = decisions.cost[decision, upper] - decisions.cost[decision, lower]
    return Steps(
        decision, low[decision, which], high[decision, which], cost, step, link, lower[step], upper[step]
    )


class FirstOrder:
    """What the steps do to the margins. A snapshot is factorised when it is first needed."""

    def __init__(self, bench: Bench, point: Blend, steps: Steps) -> None:
        self._bench, self._point, self._steps = bench, point, steps
        self._limits_follow_size = bool(len(bench.margins.owned))
        self.is_large = len(steps.decision) > _LARGE
        self._cases: dict[int, tuple[Linearisation, Floats]] = {}

    def effects(self, rows: Ints, first: int, price: Floats) -> tuple[Effects, Floats]:
        """The effects on these rows, numbered from `first`; and per step, the worth of those left out.

        In a large looped network every pipe touches every row a little. Such faint effects would only slow
        the LP, so they are paid for at the rows' last prices instead.
        """
        span = (self._steps.high - self._steps.low)[:, None]
        parts, faint = [Effects.of(np.zeros((0, 0)))], np.zeros(len(span))
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            table = self._table(some)
            least = _FAINT * np.abs(table * span).max(axis=0) / span if self.is_large else 0.0
            kept = Effects.of(table, least)
            faint += table @ price[some] - totals(kept.change, kept.value * price[some][kept.row], len(span))
            parts.append(kept._replace(row=kept.row + first + start))
        return Effects.joined(parts), faint

    def _table(self, rows: Ints) -> Floats:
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
            head, flow = linear.respond(totals(steps.link, push * amount[steps.step], len(state.flow)))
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
