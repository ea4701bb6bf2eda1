"""The changes that one round may make to a design."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.decisions import Decisions
from epaopt.problem.arrays import Floats, Ints

_DOWN, _UP, _ADJACENT = 0, 1, slice(2, 4)  # places in Decisions.neighbours


@dataclass(frozen=True, eq=False)
class Moves:
    """Each gives one decision another option. A move of a group has one entry for each of its pipes."""

    decision: Ints  # sorted
    option: Ints
    cost: Floats  # added
    entry_move: Ints  # sorted
    entry_link: Ints

    def __len__(self) -> int:
        return len(self.decision)

    def summed(self, per_entry: Floats) -> Floats:
        """Rows per entry, added up per move."""
        if len(self.entry_move) == len(self):
            return per_entry
        return np.add.reduceat(per_entry, np.searchsorted(self.entry_move, np.arange(len(self))))


def moves_from(decisions: Decisions, choice: Ints, down: int, up: int, adjacent: bool) -> Moves:
    """Up to so many efficient options each way; with `adjacent`, the dominated ones next door too."""
    every = decisions.every
    offered = np.zeros((len(decisions), decisions.cost.shape[1] + 1), bool)  # the last column takes the -1s
    for way, reach in ((_DOWN, down), (_UP, up)):
        option = choice
        for _ in range(reach):
            option = np.where(option < 0, -1, decisions.neighbours[every, option, way])
            offered[every, option] = True
    if adjacent:
        offered[every[:, None], decisions.neighbours[every, choice, _ADJACENT]] = True
    offered[every, choice] = False
    decision, option = np.nonzero(offered[:, :-1])
    cost = decisions.cost[decision, option] - decisions.cost[decision, choice[decision]]
    entry_link, entry_move = decisions.pipes_of(decision)
    return Moves(decision, option, cost, entry_move, entry_link)
