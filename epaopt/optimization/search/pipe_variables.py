"""The search's view of the pipe options: one variable for each free pipe or group."""

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import OptionHydraulics, area

_TYPICAL_VELOCITY = 1.0
DOWN, UP, TWO_UP = 0, 1, 5  # columns of `neighbours`
NEAR, ALSO_FAR = np.arange(4), np.arange(6)


class PipeVariables:
    """A `choice` has one option for each variable; `links` are the free pipes, and `owner` their variables.

    A variable's `cost_hull` lists the options on the lower convex hull of cost against head loss, cheapest
    first and padded with the last. A `position` is a place on it, at a vertex or between two.
    """

    def __init__(self, problem: Problem, laws: OptionHydraulics, highest_pressure: Floats) -> None:
        options = problem.options
        self.links = np.flatnonzero(options.count > 1)
        self.leaders, self.owner = np.unique(options.group[self.links], return_inverse=True)
        self.every = np.arange(len(self.leaders))
        self.is_grouped = len(self.links) > len(self.leaders)
        self.of_link = np.full(len(options.count), -1)
        self.of_link[self.links] = self.owner
        self.members = sp.csr_matrix(
            (np.ones(len(self.links)), (self.owner, self.links)), shape=(len(self), len(options.count))
        )
        self.count = options.count[self.leaders]
        self.cost = self.members @ options.cost

        middle = chosen(np.maximum(options.diameter, options.parallel_diameter), options.count // 2)
        self.loss = self.members @ laws.table(_TYPICAL_VELOCITY * area(middle[options.group]))[0]
        self.highest_pressure = highest_pressure
        self._too_weak = self.members @ (options.pressure_class < highest_pressure[:, None]) > 0
        self._offered, self._omits = (
            options.offered[self.leaders],
            options.action[self.leaders] == Action.OMIT,
        )
        self.allowed = ~self._offered
        self.allow(self._offered)

    def allow(self, options: Bools | None) -> None:
        """Only these, per variable, are on the hulls and among the neighbours from now on; None for all.

        Leaving a pipe out is on its hull only where nothing else is allowed.
        """
        allowed = self._offered if options is None else _unless_none(self._offered, options)
        if len(self) and np.array_equal(allowed, self.allowed):
            return
        self.allowed, efficient = (
            allowed,
            _efficient(self.cost, self.loss, _unless_none(allowed, ~self._too_weak)),
        )
        on_hull = _on_hull(self.cost, self.loss, _unless_none(efficient, ~self._omits))
        self.cost_hull, self.top = _listed(on_hull, self.cost)
        self.hull_cost, self._hull_loss = (
            np.take_along_axis(table, self.cost_hull, axis=1) for table in (self.cost, self.loss)
        )
        self.efficient, self.neighbours = efficient, _neighbours(efficient, self.count)
        if options is not None:
            self.neighbours[~allowed[self.every[:, None, None], self.neighbours]] = -1

    def __len__(self) -> int:
        return len(self.leaders)

    def option(self, choice: Ints) -> Ints:
        """Per link."""
        option = np.zeros(len(self.of_link), int)
        option[self.links] = choice[self.owner]
        return option

    def choice_of(self, design: Design) -> Ints:
        """A split pipe takes the larger of its sizes."""
        option = design.option.copy()
        for link, split in design.splits.items():
            option[link] = max(option[link], split.option)
        return np.minimum(option[self.leaders], self.count - 1)

    def typical_saving(self, choice: Ints) -> float:
        """The median of what one step down saves."""
        down = self.neighbours[self.every, choice, DOWN]
        saving = self.cost[self.every, choice] - self.cost[self.every, down]
        return abs(float(np.median(saving[down >= 0]))) if (down >= 0).any() else 0.0

    def cheapest_laid(self, variable: int) -> int:
        """Of an optional pipe."""
        cost = np.where(self._offered[variable] & ~self._omits[variable], self.cost[variable], np.inf)
        return int(np.lexsort((cost, ~self.allowed[variable], self._too_weak[variable], np.isinf(cost)))[0])

    def price_of_head(self, position: Floats) -> Floats:
        """Per variable, what a unit of its `loss` must be worth for this position to be its best."""
        edge = np.clip(position - 1e-6, 0, np.maximum(self.top - 1, 0)).astype(int)
        ends = (self.every, edge), (self.every, np.minimum(edge + 1, self.top))
        dearer, freer = (table[ends[1]] - table[ends[0]] for table in (self.hull_cost, self._hull_loss))
        return np.asarray(
            dearer / np.maximum(-freer, 1e-30) * np.select([position == 0, position == edge + 1], [0.1, 2], 1)
        )

    def at_vertex(self, vertex: Ints) -> Ints:
        return self.cost_hull[self.every, np.clip(vertex, 0, self.top)]

    def vertex_of(self, choice: Ints) -> Ints:
        """The nearest in head loss."""
        ratio = self.loss[self.every, choice, None] / self._hull_loss
        return np.asarray(np.maximum(ratio, 1 / ratio).argmin(axis=1))

    def pipes_of(self, variables: Ints) -> tuple[Ints, Ints]:
        """The links of these variables, and for each the place of its variable in the list."""
        if not self.is_grouped:
            return self.links[variables], np.arange(len(variables))
        rows = self.members[variables]
        return rows.indices, np.repeat(np.arange(len(variables)), np.diff(rows.indptr))


def _unless_none(options: Bools, wanted: Bools) -> Bools:
    """Those of the options that are wanted; all of them, for a variable that would have none."""
    return np.asarray(options & (wanted | ~(options & wanted).any(axis=1, keepdims=True)))


def _efficient(cost: Floats, loss: Floats, usable: Bools) -> Bools:
    """The options that no other beats in both cost and head loss."""
    order = np.lexsort((cost, np.where(usable, loss, np.inf)), axis=1)
    by_loss = np.take_along_axis(np.where(usable, cost, np.inf), order, axis=1)
    cheapest_before = np.minimum.accumulate(np.column_stack([np.full(len(cost), np.inf), by_loss]), axis=1)
    efficient = np.zeros(cost.shape, bool)
    np.put_along_axis(efficient, order, by_loss < cheapest_before[:, :-1], axis=1)
    return efficient


def _listed(kept: Bools, cost: Floats) -> tuple[Ints, Ints]:
    """The kept options by rising cost, padded with the last; and the place of that last."""
    order, last = np.argsort(np.where(kept, cost, np.inf), axis=1, kind="stable"), kept.sum(axis=1) - 1
    return np.take_along_axis(order, np.minimum(np.arange(cost.shape[1]), last[:, None]), axis=1), last


def _on_hull(cost: Floats, loss: Floats, kept: Bools) -> Bools:
    kept = kept.copy()
    while True:
        hull, top = _listed(kept, cost)
        dearer, freer = (np.diff(np.take_along_axis(table, hull, axis=1)) for table in (cost, -loss))
        dented = dearer[:, :-1] * freer[:, 1:] > dearer[:, 1:] * freer[:, :-1]
        variable, vertex = np.nonzero(dented & (np.arange(1, cost.shape[1] - 1) < top[:, None]))
        if not len(variable):
            return kept
        kept[variable, hull[variable, vertex + 1]] = False


def _neighbours(efficient: Bools, count: Ints) -> Ints:
    """(variables, options, 6): the next and next but one efficient option each way, and the adjacent ones.

    The order is down, up, adjacent down, adjacent up, two down, two up; -1 stands for none or a repeat.
    """
    width = efficient.shape[1]
    own = np.broadcast_to(np.arange(width), efficient.shape)
    nothing = np.full((len(count), 1), -1)
    down = np.maximum.accumulate(np.hstack([nothing, np.where(efficient, own, -1)]), axis=1)[:, :-1]
    above = np.minimum.accumulate(np.where(efficient, own, width)[:, ::-1], axis=1)[:, ::-1]
    up = np.hstack([np.where(above < width, above, -1)[:, 1:], nothing])
    twice = [np.where(step < 0, -1, np.take_along_axis(step, step, axis=1)) for step in (down, up)]
    before = np.where(own - 1 == down, -1, own - 1)
    after = np.where((own + 1 == up) | (own + 1 >= count[:, None]), -1, own + 1)
    return np.stack([down, up, before, after, *twice], axis=2)
