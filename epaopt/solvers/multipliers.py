"""The prices of the rows of the lower bound's LP, and what a corner pays under them."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.solvers.cutsets import Cutsets
from epaopt.solvers.relaxation_data import Box, Corners, Frame


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Prices of the rows that tie the arcs together. Any values at all give a true bound."""

    loss: Floats  # per arc
    flow: Floats  # per arc; 0 in the branches
    balance: Floats
    power: Floats  # per node; never negative
    cutsets: Cutsets
    supply: Floats  # per cutset; never negative


class Passage:
    """The power, flow times head, that corners take from the node upstream and bring to the one downstream.

    The head upstream lies between its own ceiling, and the floor downstream plus the loss. `taken` and
    `brought` have one row for each of these two extremes.
    """

    def __init__(self, frame: Frame, box: Box, corners: Corners) -> None:
        self._frame, self._corners, arc, forward = frame, corners, corners.arc, corners.flow >= 0
        start, end = frame.start[arc], frame.end[arc]
        self.upstream, self.downstream = np.where(forward, start, end), np.where(forward, end, start)
        flow = np.abs(corners.flow * frame.sign[arc])
        ceiling, floor = flow * box.head_high[self.upstream], flow * box.head_low[self.downstream]
        self.taken = ceiling, floor + corners.power
        self.brought = ceiling - corners.power, floor

    def prices(self, multipliers: Multipliers) -> tuple[Floats, Floats]:
        """What each corner adds to the tying rows, times their multipliers, at either extreme."""
        corners = self._corners
        common = multipliers.loss[corners.arc] * corners.loss + multipliers.flow[corners.arc] * corners.flow
        if len(multipliers.cutsets):
            common -= multipliers.supply @ multipliers.cutsets.shares(self._frame, corners)
        above, below = multipliers.power[self.upstream], multipliers.power[self.downstream]
        return (
            common + above * self.taken[0] - below * self.brought[0],
            common + above * self.taken[1] - below * self.brought[1],
        )
