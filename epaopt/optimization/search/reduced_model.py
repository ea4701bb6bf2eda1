"""A few variables under their own laws, against the rest of the network to first order.

It follows any number of changes to them by a low-rank update of one sparse factorisation, so a change takes
the same time in a network of any size. It is exact where the few are all the pipes there are.
"""

from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.constraints import FLOW
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.pipe_variables import NEAR
from epaopt.optimization.search.sensitivities.step import Step, equivalent_loss
from epaopt.optimization.search.totals import Pumping
from epaopt.problem.arrays import Floats, Ints, totals

_NEWTON_STEPS = 8
_SETTLED = 0.02  # m in the last step, which leaves an error of the order of its square
_NO_LOOP = 1e-9


class Prospects(NamedTuple):
    """Every single change: a place in the model's variables, its new option, and what would follow."""

    place: Ints
    option: Ints
    cost: Floats
    margin: Floats  # (rows, changes)


class ReducedModel:
    """`choice` has an option for each variable in `among`. `cost` and each row's `margin` follow it."""

    def __init__(self, evaluator: Evaluator, start: Evaluation, among: Ints, rows: Ints) -> None:
        self._evaluator, self._start, self._among = evaluator, start, among
        self._links, self._owner = evaluator.pipes.pipes_of(among)
        self._every, self._costs = np.arange(len(among)), evaluator.pipes.cost[among]
        self._neighbours = evaluator.pipes.neighbours[among][:, :, NEAR]
        self._cases = [_Case(evaluator, start, case, self._links) for case in range(len(start.runs))]
        self.choice = self._start.choice[among]
        self._other_costs = self._start.cost - self._costs[self._every, self.choice].sum()
        self.watch(rows, self._start)
        self._follow()

    def whole_choice(self) -> Ints:
        choice = self._start.choice.copy()
        choice[self._among] = self.choice
        return choice

    def watch(self, rows: Ints, evaluation: Evaluation) -> None:
        """Watch these sorted rows. `evaluation` is a simulation of the choice, and corrects the readings."""
        constraints = self._evaluator.constraints
        of_case = constraints.case[rows] % len(self._cases)  # the totals are those of the first
        rows = rows[np.argsort(of_case, kind="stable")]
        for number, case in enumerate(self._cases):
            case.watch(rows[np.sort(of_case) == number], evaluation)
        self.rows, self.margin, self._weight = rows, evaluation.margin[rows], evaluation.weight[rows]
        self._offset = self.margin - self._weight * evaluation.reading[rows]
        self._owned, self._own_pipe = np.nonzero(constraints.link[rows, None] == self._links)

    def prospects(self) -> Prospects:
        targets = self._neighbours[self._every, self.choice]
        place, kind = np.nonzero(targets >= 0)
        option, is_grouped = targets[place, kind], len(self._links) > len(self._among)
        change, pipe = (
            np.nonzero(place[:, None] == self._owner) if is_grouped else (np.arange(len(place)), place)
        )
        found = [case.predict(pipe, option[change]) for case in self._cases]
        reading = np.vstack([part[:-1] for part in found])
        margin: Floats = self._offset[:, None] + self._weight[:, None] * reading
        which, entry = np.nonzero(self._own_pipe[:, None] == pipe)
        row = self._owned[which]
        margin[row, entry] = self._evaluator.constraints.under(
            self.rows[row], option[change[entry]], reading[row, entry]
        )
        cost = self.cost + self._costs[place, option] - self._costs[place, self.choice[place]]
        cost += totals(change, np.sum([part[-1] for part in found], axis=0) - self._running_cost, len(cost))
        if is_grouped:
            now, firsts = self.margin[:, None], np.searchsorted(change, np.arange(len(place)))
            margin = now + np.add.reduceat(margin - now, firsts, axis=1)
        self._change_of_entry = change
        return Prospects(place, option, cost, margin)

    def take(self, prospects: Prospects, change: int) -> None:
        """Make one change of the latest prospects."""
        self.choice[prospects.place[change]] = prospects.option[change]
        for case in self._cases:
            case.lean(np.flatnonzero(self._change_of_entry == change))
        self._follow()

    def _follow(self) -> None:
        option, owned = self.choice[self._owner], self._owned
        found = [case.follow(option) for case in self._cases]
        terms = self._evaluator.constraints.terms_of(self.rows[owned], option[self._own_pipe])
        self._offset[owned], self._weight[owned] = terms
        self.margin = self._offset + self._weight * np.concatenate([part[:-1] for part in found])
        self._running_cost = sum(float(part[-1]) for part in found)
        self.cost = float(
            self._other_costs + self._costs[self._every, self.choice].sum() + self._running_cost
        )


class _Case:
    """One steady case. Its readings are those of the watched rows, and last the change of running cost."""

    def __init__(self, evaluator: Evaluator, start: Evaluation, case: int, links: Ints) -> None:
        self._evaluator, self._step, self._links = evaluator, (step := Step.of(evaluator, start, case)), links
        conductance, self._is_open = step.linear.conductance[links], step.linear.is_open[links]
        self._first = step.flow[links], step.loss[links], 1 / conductance
        totals, first = [*evaluator.totals, Pumping(evaluator.problem)], np.zeros(1, int)
        gradients = [None if case else total.gradient(start.runs[0], first) for total in totals]
        self._of_totals = np.vstack(
            [
                step.on_sums(*gradient)[links].T if gradient else np.zeros((len(total.nodes), len(links)))
                for total, gradient in zip(totals, gradients, strict=True)
            ]
        )
        self._flow, self._extra_loss = self._first[0], np.zeros(len(links))
        # Flows can only change round loops, so their response to extra losses has the rank of those loops.
        root, flows = np.sqrt(conductance), step.response(links, first[:0])[1]
        left, size, right = np.linalg.svd(flows / root / root[:, None])
        loops = size > _NO_LOOP
        self._loops = root[:, None] * left[:, loops], size[loops, None] * right[loops] * root

    def watch(self, rows: Ints, evaluation: Evaluation) -> None:
        constraints = self._evaluator.constraints
        is_total, self._flows = (
            rows >= constraints.totals.start,
            np.flatnonzero(constraints.reads[rows] == FLOW),
        )
        of_totals = self._of_totals[np.append(rows[is_total] - constraints.totals.start, -1)]
        self._per_metre = np.vstack([self._step.response(self._links, rows[~is_total])[0], of_totals])
        reading, links = evaluation.reading[rows], constraints.element[rows[self._flows]]
        was_back, is_back = self._step.flow[links] < 0, evaluation.runs[self._step.case].flow[0, links] < 0
        reading[self._flows[was_back != is_back]] *= -1
        self._first_readings = np.append(reading - self._per_metre[:-1] @ self._extra_loss, 0.0)

    def follow(self, option: Ints) -> Floats:
        """The readings with these options, by Newton's method on the loops."""
        (first_flow, first_loss, first_gradient), (spread, gather) = self._first, self._loops
        flow, unit = self._flow, np.eye(len(gather))
        for _ in range(_NEWTON_STEPS):
            loss, gradient = self._evaluator.laws.loss(flow, self._links, option)
            stiffer, moved = (gradient - first_gradient) * self._is_open, flow - first_flow
            extra_loss = (loss - first_loss - first_gradient * moved) * self._is_open
            spreading = spread @ np.linalg.inv(unit - (gather * stiffer) @ spread)
            step = spreading @ (gather @ (extra_loss - stiffer * moved)) - moved
            flow = flow + step
            if np.abs(gradient * step).max() < _SETTLED:
                break
        self._flow, self._extra_loss = flow, extra_loss + stiffer * step
        self._now = loss + gradient * step, gradient, stiffer, spreading @ gather
        return self._unsigned(self._first_readings + self._per_metre @ self._extra_loss)

    def predict(self, pipe: Ints, option: Ints) -> Floats:
        """A column of readings for each of these pipes, if it alone took that option."""
        loss, gradient, stiffer, response = self._now
        shed = -response.diagonal()[pipe]
        felt = np.clip(1 - shed * gradient[pipe], 0, 1)
        extra_loss = equivalent_loss(
            self._evaluator.laws, (self._links[pipe], option), self._flow[pipe], loss[pipe], shed, felt
        )
        self._predicted = pipe, extra_loss * self._is_open[pipe]
        per_metre = self._per_metre + (self._per_metre * stiffer) @ response
        now = self._first_readings + self._per_metre @ self._extra_loss
        return self._unsigned(now[:, None] + per_metre[:, pipe] * self._predicted[1])

    def lean(self, columns: Ints) -> None:
        """Start the next `follow` from the flows of these columns of the last prediction."""
        pipe, extra_loss = self._predicted
        self._flow = self._flow + self._now[3][:, pipe[columns]] @ extra_loss[columns]

    def _unsigned(self, readings: Floats) -> Floats:
        readings[self._flows] = np.abs(readings[self._flows])
        return readings
