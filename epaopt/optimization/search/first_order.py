"""What moving a relaxed design along its ladders does to the margins, to first order."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.decisions import Decisions
from epaopt.optimization.search.influence import influence_on_each, influence_on_sum
from epaopt.optimization.search.penalised import Effects
from epaopt.optimization.search.relaxed import Blend, pipe_gradient
from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.simulation.linear import Linearisation

_ROWS_AT_ONCE = 48
_FELT_STEPS = 1500  # by one batch of rows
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

    def effects(self, rows: Ints, first: int) -> Effects:
        """The effects on these rows, numbered from `first`.

        In a large looped network every pipe touches every row a little. Such faint effects would only slow
        the LP, so they are left out, and paid for through `faint_worth`.
        """
        margins, span = self._bench.margins, self._steps.high - self._steps.low
        parts = [Effects.of(np.zeros((0, 0)))]
        for case in np.unique(margins.case[rows]).tolist():
            here = np.flatnonzero(margins.case[rows] == case)
            here = here[np.argsort(margins.locality[rows[here]], kind="stable")]
            for batch in np.array_split(here, -(-len(here) // _ROWS_AT_ONCE)):
                felt = self._most_felt(case, rows[batch])
                table, reach = self._table(case, rows[batch], felt), span[felt, None]
                least = _FAINT * np.abs(table * reach).max(axis=0) / reach if self.is_large else 0.0
                kept = Effects.of(table, least)
                parts.append(Effects(felt[kept.change], first + batch[kept.row], kept.value))
        return Effects.joined(parts)

    def faint_worth(self, rows: Ints, kept: Effects, price: Floats) -> Floats | float:
        """Per step, what the effects left out on these rows are worth at these prices."""
        if not self.is_large:
            return 0.0
        worth = self._worth(rows, price)
        return worth - totals(kept.change, kept.value * price[kept.row], len(worth))

    def _worth(self, rows: Ints, price: Floats) -> Floats:
        """Per step, its whole effect on these rows at these prices."""
        margins, steps, worth = self._bench.margins, self._steps, np.zeros(len(self._steps.link))
        for case in np.unique(margins.case[rows]).tolist():
            here = margins.case[rows] == case
            (linear, push), flow = self._case(case), self._point.states[case].flow
            weight = price[here] * self._point.weight[rows[here]]
            worth += influence_on_sum(self._bench, linear, flow, rows[here], weight)[steps.link] * push
        if self._limits_follow_size:
            place, pipe = self._own_pipes(rows)
            worth += totals(pipe, self._own_effect(rows[place], pipe) * price[place], len(worth))
        return steps.summed(worth)

    def _most_felt(self, case: int, rows: Ints) -> Ints:
        """The steps that move a batch of rows most, judged by one solve for them all."""
        steps = self._steps
        if len(steps.decision) <= _FELT_STEPS:
            return np.arange(len(steps.decision))
        # Uneven weights, so that the effects on two rows do not cancel.
        felt = np.abs(self._worth(rows, 1.5 + np.cos(rows))) * (steps.high - steps.low)
        return np.sort(np.argpartition(-felt, _FELT_STEPS)[:_FELT_STEPS])

    def _table(self, case: int, rows: Ints, felt: Ints) -> Floats:
        """(felt steps, rows)."""
        steps, (linear, push) = self._steps, self._case(case)
        pipes, flow = np.flatnonzero(np.isin(steps.step, felt, kind="table")), self._point.states[case].flow
        effect = influence_on_each(
            self._bench, linear, flow, rows, self._point.weight[rows], steps.link[pipes]
        )
        effect *= push[pipes, None]
        if self._limits_follow_size:
            place, pipe = self._own_pipes(rows, pipes)
            effect[pipe, place] += self._own_effect(rows[place], pipes[pipe])
        if len(pipes) == len(felt):
            return effect
        return np.add.reduceat(effect, np.searchsorted(steps.step[pipes], felt))

    def _own_pipes(self, rows: Ints, among: Ints | slice = slice(None)) -> tuple[Ints, Ints]:
        """Pairs of a place in `rows` and a place in `among`, where the row's limit follows that pipe."""
        own, link = self._bench.margins.link[rows], self._steps.link[among]
        pipes = np.flatnonzero(np.isin(link, own, kind="table"))
        place, which = np.nonzero(own[:, None] == link[pipes])
        return place, pipes[which]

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
