"""The changes that one step of the search may make to a design."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.optimization.search.decision_variables import DecisionVariables
from epaopt.optimization.search.pipe_variables import PipeVariables
from epaopt.problem.arrays import Bools, Floats, Ints, totals

_PROBE = 0.02  # of a number's step: the change by which its effects are differenced
_SIZES = np.outer([-1, 1], 0.5 ** np.arange(7)).ravel()  # in steps: an interval's moves, where they are whole


@dataclass(frozen=True, eq=False)
class Moves:
    """Each is made by an amount from `low` to `high`. Those of pipes come first.

    A move of a group has several pipes: `link`, `before`, `after` and `move` have an entry for each pipe.
    Each of the other moves adds `scale` times one of the `probes` to the values.
    """

    variable: Ints  # the values are numbered after the pipes' variables
    low: Floats
    high: Floats
    price: Floats  # of the moves of pipes
    link: Ints
    before: Ints
    after: Ints
    move: Ints
    probes: Floats
    probe: Ints
    scale: Floats
    owner: Ints | None = None  # each pipe's variable, where a move may change several variables

    def __len__(self) -> int:
        return len(self.variable)

    def summed(self, per_pipe: Floats, pipes: Ints | slice = slice(None)) -> Floats:
        """Rows for these pipes, added up for each move."""
        if len(self.move) == len(self.price):
            return per_pipe
        return np.add.reduceat(per_pipe, np.unique(self.move[pipes], return_index=True)[1])

    def choice_after(self, choice: Ints, taken: Ints) -> Ints:
        choice, taken = choice.copy(), taken[taken < len(self.price)]
        if self.owner is None:
            choice[self.variable[taken]] = self.after[np.searchsorted(self.move, taken)]
        else:
            pipes = np.isin(self.move, taken, kind="table")
            choice[self.owner[pipes]] = self.after[pipes]
        return choice

    def clashes(self, among: Ints) -> Bools:
        """For each two of these moves, whether they change the same variable."""
        same = self.variable[among, None] == self.variable[among]
        if self.owner is None:
            return np.asarray(same)
        changes = np.zeros((len(self), len(self.owner)), np.float32)
        changes[self.move, np.unique(self.owner, return_inverse=True)[1]] = 1
        return np.asarray(same | (changes[among] @ changes[among].T > 0))

    def change_of_values(self, amount: Floats) -> Floats:
        return totals(self.probe, amount[len(self.price) :] * self.scale, len(self.probes)) @ self.probes

    def with_values(self, first: int, probes: Floats, probe: Ints, scale: Floats, *bounds: Floats) -> "Moves":
        """`first` is the number of the first value."""
        number = np.abs(probes[probe]).argmax(axis=1) if len(probe) else probe
        low, high = (np.append(old, new) for old, new in zip((self.low, self.high), bounds, strict=True))
        variable = np.append(self.variable, first + number)
        return replace(self, variable=variable, low=low, high=high, probes=probes, probe=probe, scale=scale)


def of_pipes(pipes: PipeVariables, variable: Ints, before: Ints, after: Ints) -> Moves:
    (link, move), none = pipes.pipes_of(variable), np.zeros(0, int)
    price, bounds = pipes.cost[variable, after] - pipes.cost[variable, before], np.zeros((2, len(variable)))
    return Moves(
        variable,
        bounds[0],
        bounds[1] + 1,
        price,
        link,
        before[move],
        after[move],
        move,
        np.zeros((0, 1)),
        none,
        none * 1.0,
    )


def of_several(
    pipes: PipeVariables, choice: Ints, first: list[int], changes: list[list[tuple[int, int]]]
) -> Moves:
    """Each move gives some variables new options, and counts as a move of the `first` of them."""
    variable, after = np.array([pair for move in changes for pair in move], int).reshape(-1, 2).T
    parts = of_pipes(pipes, variable, choice[variable], after)
    move, none = np.repeat(np.arange(len(first)), list(map(len, changes))).astype(int), np.zeros(len(first))
    return replace(
        parts,
        variable=np.array(first, int),
        low=none,
        high=none + 1,
        price=totals(move, parts.price, len(first)),
        move=move[parts.move],
        owner=variable[parts.move],
    )


def to_neighbours(pipes: PipeVariables, choice: Ints, among: Ints, kinds: Ints) -> Moves:
    """`kinds` are columns of PipeVariables.neighbours."""
    targets = pipes.neighbours[among, choice[among]][:, kinds]
    place, kind = np.nonzero(targets >= 0)
    return of_pipes(pipes, among[place], choice[among[place]], targets[place, kind])


def along_hulls(pipes: PipeVariables, position: Floats, reach: Floats) -> Moves:
    """The edges of each cost hull within reach. An amount of 1 goes from one vertex to the next."""
    position = position[:, None]
    vertex = np.floor(position + 1e-9).astype(int) + np.array([-1, 0, 1])
    filled = np.clip(position - vertex, 0, 1)
    low, high = (np.clip(position + way * reach[:, None] - vertex, 0, 1) - filled for way in (-1, 1))
    variable, edge = entry = np.nonzero((vertex >= 0) & (vertex < pipes.top[:, None]) & (high - low > 1e-8))
    ends = (pipes.cost_hull[variable, vertex[variable, edge] + above] for above in (0, 1))
    return replace(of_pipes(pipes, variable, *ends), low=low[entry], high=high[entry])


def with_intervals(
    moves: Moves, first: int, decisions: DecisionVariables, values: Floats, reach: Floats
) -> Moves:
    """And a move for each number in an interval. `reach` and the amounts are in its steps."""
    free = decisions.intervals[reach[decisions.intervals] > 0]
    if not len(free):
        return moves
    probes, scale, low, high = _probed(decisions, values, free, reach[free])
    bounds = np.maximum(low, -reach[free]), np.minimum(high, reach[free])
    return moves.with_values(first, probes, np.arange(len(free)), scale, *bounds)


def with_whole_changes(
    moves: Moves, first: int, decisions: DecisionVariables, values: Floats, whole: Floats
) -> Moves:
    """And these changes of whole numbers, and changes of several sizes for each number in an interval."""
    probes, scale, low, high = _probed(decisions, values, decisions.intervals, 1.0)
    probe, size = np.nonzero((low[:, None] <= _SIZES) & (high[:, None] >= _SIZES))
    scale = np.append(scale[probe] * _SIZES[size], np.ones(len(whole)))
    probe = np.append(probe, len(probes) + np.arange(len(whole)))
    return moves.with_values(first, np.vstack([probes, whole]), probe, scale, 0 * scale, 0 * scale + 1)


def _probed(
    decisions: DecisionVariables, values: Floats, numbers: Ints, reach: Floats | float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A probe of each number, away from its nearer end; the probes in a step; and the steps to each end."""
    domain = decisions.domain
    low, high = ((end - values)[numbers] / domain.step[numbers] for end in (domain.low, domain.high))
    size = np.where(high > -low, _PROBE, -_PROBE) * np.maximum(reach, 0.1)
    return np.eye(len(values))[numbers] * (size * domain.step[numbers])[:, None], 1 / size, low, high
