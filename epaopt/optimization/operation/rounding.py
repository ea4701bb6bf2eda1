"""From shares of moves to whole moves, by local search on the linear rows."""

import numpy as np

from epaopt.optimization.operation.knapsack import Knapsack
from epaopt.problem.arrays import Bools, Floats, Ints

_CORE = 600  # decisions that stay open, beyond those that the LP left in between
_EXCHANGES = 40  # savings for which a cheaper amends is looked for
_SLACK = 1e-6


def rounded(sack: Knapsack, taken: Floats, priced: Floats) -> Floats:
    """`priced` is each move's cost at the LP's prices; decisions that it leaves in no doubt stay."""
    whole = (taken > 0.5) * 1.0
    count = sack.decision.max(initial=-1) + 1
    now = np.bincount(sack.decision, whole * priced, count)[sack.decision]
    regret = np.where(whole > 0, np.abs(priced), np.abs(priced - now)) / (np.abs(sack.cost) + 1e-9)
    doubt = np.full(count, np.inf)
    np.minimum.at(doubt, sack.decision[sack.allowed], regret[sack.allowed])
    between = np.bincount(sack.decision, np.abs(taken - whole), count) > _SLACK
    doubt[between] = -1
    is_open = np.zeros(count, bool)
    is_open[np.argsort(doubt, kind="stable")[: _CORE + between.sum()]] = True
    core = np.flatnonzero(is_open[sack.decision] & sack.allowed)
    if len(core):
        search = _Search(sack, whole, core)
        search.improve()
        whole[core] = search.made[: len(core)]
    return whole


class _Search:
    """Its columns are the core's moves, and then for each of its decisions the move that changes nothing."""

    def __init__(self, sack: Knapsack, whole: Floats, core: Ints) -> None:
        decisions, owner = np.unique(sack.decision[core], return_inverse=True)
        none = np.zeros(len(decisions))
        self._owner = np.append(owner, np.arange(len(decisions)))
        self._cost, self._weight = np.append(sack.cost[core], none), np.append(sack.weight[core], none)
        self._effect = np.vstack(
            [sack.rows[:, core].T, np.zeros((len(decisions), len(sack.margin)), np.float32)]
        )
        self._held = len(core) + np.arange(len(decisions))
        self._held[owner[whole[core] > 0]] = np.flatnonzero(whole[core])
        self._margin = (sack.margin + sack.rows @ whole.astype(np.float32)).astype(np.float32)
        self._room, self._penalty = float(sack.budget - whole @ sack.weight), sack.penalty
        self._effect -= self._effect[self._held[self._owner]]
        self._cost = self._cost - self._cost[self._held[self._owner]]
        self._weight = self._weight - self._weight[self._held[self._owner]]

    @property
    def made(self) -> Bools:
        return np.isin(np.arange(len(self._owner)), self._held)

    def improve(self) -> None:
        for _ in range(len(self._owner)):
            if not self._repair():
                break
        for _ in range(_EXCHANGES):
            self._fill()
            if not self._exchange():
                break

    def _short(self, margin: Floats) -> Floats:
        return np.asarray(np.maximum(-margin, 0).sum(axis=-1, dtype=float))

    def _repair(self) -> bool:
        """Makes the switch that mends most for its price, if that is less than the penalty."""
        missed = np.flatnonzero(self._margin < -_SLACK)
        if not len(missed):
            return False
        hope = self._short(self._margin) - self._short(self._margin[missed] + self._effect[:, missed])
        able = np.flatnonzero((hope > _SLACK) & (self._weight <= max(self._room, 0)))
        able = able[np.argsort(self._cost[able] / hope[able], kind="stable")]
        for columns in (able[:64], able[64:]):
            mended = self._short(self._margin) - self._short(self._margin + self._effect[columns])
            pays = (mended > _SLACK) & (self._cost[columns] < self._penalty * mended)
            if pays.any():
                self._switch(columns[pays][(self._cost[columns][pays] / mended[pays]).argmin()])
                return True
        return False

    def _fill(self) -> None:
        saving = np.flatnonzero(self._cost < 0)
        saving = saving[(self._effect[saving] >= -np.maximum(self._margin, 0) - _SLACK).all(axis=1)]
        for column in saving[np.argsort(self._cost[saving], kind="stable")]:
            fits = (self._effect[column] >= -np.maximum(self._margin, 0) - _SLACK).all()
            if fits and self._cost[column] < 0 and self._weight[column] <= max(self._room, 0):
                self._switch(column)

    def _exchange(self) -> bool:
        """Makes pairs of switches: a saving that breaks a row, with a cheaper amends."""
        saving, found = np.flatnonzero((self._cost < 0) & (self._weight <= max(self._room, 0))), False
        harm = self._short(self._margin + self._effect[saving]) - self._short(self._margin)
        for first in saving[
            np.argsort(np.maximum(harm, 0) / -self._cost[saving], kind="stable")[:_EXCHANGES]
        ]:
            if self._cost[first] >= 0 or not len(self._margin):
                continue
            floor = np.minimum(self._margin, 0) - _SLACK
            needed = floor - self._margin - self._effect[first]
            row = needed.argmax()
            able = (self._effect[:, row] >= needed[row]) & (self._cost < -self._cost[first] * (1 - 1e-9))
            able &= (self._owner != self._owner[first]) & (
                self._weight + self._weight[first] <= max(self._room, 0)
            )
            second = np.flatnonzero(able)
            second = second[(self._effect[second] >= needed).all(axis=1)]
            if len(second):
                self._switch(second[self._cost[second].argmin()])
                self._switch(first)
                found = True
        return found

    def _switch(self, column: int) -> None:
        same = self._owner == self._owner[column]
        self._margin += self._effect[column]
        self._room -= float(self._weight[column])
        self._held[self._owner[column]] = column
        for table in (self._effect, self._cost, self._weight):
            table[same] -= table[column].copy()
