"""A few decisions under their own laws, against the rest of the network to first order.

It follows any number of changes to them by a low-rank update of one sparse factorisation, so a change takes
the same time in a network of any size. It is exact where the few are all the pipes there are.
"""

from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.margins import FLOW
from epaopt.optimization.search.moves import NEAR, equivalent_push
from epaopt.optimization.search.outlook import Outlook
from epaopt.problem.arrays import Floats, Ints, totals

_NEWTON_STEPS = 8
_SETTLED = 0.02  # m in the last step, which leaves an error of the order of its square
_NO_LOOP = 1e-9


class Prospects(NamedTuple):
    """Every single change: a place in the excerpt's decisions, its new option, and what would follow."""

    place: Ints
    option: Ints
    cost: Floats
    margin: Floats  # (rows, changes)


class Excerpt:
    """`choice` has an option for each decision in `among`. `cost` and each row's `margin` follow it."""

    def __init__(self, bench: Bench, outlook: Outlook, among: Ints, rows: Ints) -> None:
        self._bench, self._start, self._among = bench, outlook.point, among
        self._links, self._owner = bench.decisions.pipes_of(among)
        self._every, self._costs = np.arange(len(among)), bench.decisions.cost[among]
        self._neighbours = bench.decisions.neighbours[among][:, :, NEAR]
        self._cases = [_Case(bench, outlook, case, self._links) for case in range(len(bench.snapshots))]
        self.choice = self._start.choice[among]
        self._other_costs = self._start.cost - self._costs[self._every, self.choice].sum()
        self.watch(rows, self._start)
        self._follow()

    def whole_choice(self) -> Ints:
        choice = self._start.choice.copy()
        choice[self._among] = self.choice
        return choice

    def watch(self, rows: Ints, point: Point) -> None:
        """Watch these sorted rows. `point` is a simulation of the choice, and corrects the readings."""
        margins = self._bench.margins
        for number, case in enumerate(self._cases):
            case.watch(rows[margins.case[rows] == number], point)
        self.rows, self.margin, self._weight = rows, point.margin[rows], point.weight[rows]
        self._offset = self.margin - self._weight * point.reading[rows]
        self._owned, self._own_pipe = np.nonzero(margins.link[rows, None] == self._links)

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
        margin[row, entry] = self._bench.margins.under(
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
        terms = self._bench.margins.terms_of(self.rows[owned], option[self._own_pipe])
        self._offset[owned], self._weight[owned] = terms
        self.margin = self._offset + self._weight * np.concatenate([part[:-1] for part in found])
        self._running_cost = sum(float(part[-1]) for part in found)
        self.cost = float(
            self._other_costs + self._costs[self._every, self.choice].sum() + self._running_cost
        )


class _Case:
    """One snapshot. Its readings are those of the watched rows, and last the change of running cost."""

    def __init__(self, bench: Bench, outlook: Outlook, case: int, links: Ints) -> None:
        self._bench, self._outlook, self._case, self._links = bench, outlook, case, links
        conductance, self._is_open = (
            outlook.linear[case].conductance[links],
            outlook.linear[case].is_open[links],
        )
        self._first = outlook.point.states[case].flow[links], outlook.losses[case][links], 1 / conductance
        self._flow, self._push = self._first[0], np.zeros(len(links))
        # Flows can only change round loops, so their response to pushes has the rank of those loops.
        root, flows = np.sqrt(conductance), outlook.response(case, links, np.zeros(0, int)).flows
        left, size, right = np.linalg.svd(flows / root / root[:, None])
        loops = size > _NO_LOOP
        self._loops = root[:, None] * left[:, loops], size[loops, None] * right[loops] * root

    def watch(self, rows: Ints, point: Point) -> None:
        margins = self._bench.margins
        per_push, _, cost = self._outlook.response(self._case, self._links, rows)
        self._per_push, self._flows = np.vstack([per_push, cost]), np.flatnonzero(margins.reads[rows] == FLOW)
        reading, links = point.reading[rows], margins.element[rows[self._flows]]
        was_back, is_back = (
            known.states[self._case].flow[links] < 0 for known in (self._outlook.point, point)
        )
        reading[self._flows[was_back != is_back]] *= -1
        self._unpushed = np.append(reading - per_push @ self._push, 0.0)

    def follow(self, option: Ints) -> Floats:
        """The readings with these options, by Newton's method on the loops."""
        (first_flow, first_loss, first_gradient), (spread, gather) = self._first, self._loops
        flow, unit = self._flow, np.eye(len(gather))
        for _ in range(_NEWTON_STEPS):
            loss, gradient = self._bench.hydraulics.loss(flow, self._links, option)
            stiffer, moved = (gradient - first_gradient) * self._is_open, flow - first_flow
            push = (loss - first_loss - first_gradient * moved) * self._is_open
            spreading = spread @ np.linalg.inv(unit - (gather * stiffer) @ spread)
            step = spreading @ (gather @ (push - stiffer * moved)) - moved
            flow = flow + step
            if np.abs(gradient * step).max() < _SETTLED:
                break
        self._flow, self._push = flow, push + stiffer * step
        self._now = loss + gradient * step, gradient, stiffer, spreading @ gather
        return self._unsigned(self._unpushed + self._per_push @ self._push)

    def predict(self, pipe: Ints, option: Ints) -> Floats:
        """A column of readings for each of these pipes, if it alone took that option."""
        loss, gradient, stiffer, response = self._now
        shed = -response.diagonal()[pipe]
        felt = np.clip(1 - shed * gradient[pipe], 0, 1)
        push = equivalent_push(
            self._bench, (self._links[pipe], option), self._flow[pipe], loss[pipe], shed, felt
        )
        self._predicted = pipe, push * self._is_open[pipe]
        per_push = self._per_push + (self._per_push * stiffer) @ response
        now = self._unpushed + self._per_push @ self._push
        return self._unsigned(now[:, None] + per_push[:, pipe] * self._predicted[1])

    def lean(self, columns: Ints) -> None:
        """Start the next `follow` from the flows of these columns of the last prediction."""
        pipe, push = self._predicted
        self._flow = self._flow + self._now[3][:, pipe[columns]] @ push[columns]

    def _unsigned(self, readings: Floats) -> Floats:
        readings[self._flows] = np.abs(readings[self._flows])
        return readings
