"""One line of search: it saves, mends what that breaks, and ends when nothing pays."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from epaopt.optimization.operation.rig import Trial
from epaopt.problem.arrays import Floats, Ints

MANY = 12  # moves from which they take away one another's detours
GENTLE = 0.02  # m of tank level that the moves of a gentle round may stir up in all, at first
_MOST_SETBACKS = 3
_REAL_GAIN = 1e-7
_HEAVY = 1e6  # steps times links


@dataclass(eq=False, kw_only=True)
class Lane:
    """All that a line of search remembers. It travels between processes."""

    rng: np.random.Generator
    trial: Trial
    binding: set[int]  # positions in Problem.loadings
    exhausted: frozenset[bytes] = frozenset()  # the options of designs at which other lanes have ended
    anchor: Trial | None = None  # its cheapest that holds
    before: Ints | None = None  # the choice that the trial was made from
    savings: float = inf  # moves that the next round may make to save
    calm: float = inf  # m of tank level that they may stir up; finite where tanks switch often
    misses: int = 0  # rounds since a design held
    stalls: int = 0  # mending rounds that have hardly helped
    setbacks: int = 0  # returns to the anchor since it last improved
    pinned: Ints = field(default_factory=lambda: np.zeros(0, int))  # decisions that must stay for now
    surprise: dict[int, Floats] = field(default_factory=dict)  # by how much forecasts have been too high
    unswept: int = 0  # work done since all loadings last ran
    sweep_gap: float = 0.0  # how much of that, in such runs, may pass; none while they find new faults
    is_touchy: bool = False  # see Rig.is_touchy
    is_spent: bool = False

    def arrive(self, trial: Trial) -> None:
        self.trial = trial
        if not trial.holds:
            self.misses += 1
        elif self.anchor is None or trial.cost < self.anchor.cost - _REAL_GAIN * abs(trial.cost):
            if self.is_touchy and self.misses > 2:  # it was hard to come by, so keep its timing
                self.calm = GENTLE
            if self.anchor or self.misses:
                self.is_spent = trial.design.option.tobytes() in self.exhausted
            self.savings = max(self.savings, 4 if self.misses else 1)
            self.anchor, self.misses, self.stalls, self.setbacks = trial, 0, 0, 0
        else:
            self.retreat()

    def retreat(self) -> None:
        """Go back to the anchor, to try less."""
        self.setbacks, self.misses, self.stalls, self.before = self.setbacks + 1, 0, 0, None
        if self.anchor is None:
            self.is_spent = True
            return
        changed = int((self.trial.design.option != self.anchor.design.option).sum())
        self.trial, self.savings = self.anchor, max(min(self.savings, changed / 4), 1)
        self.is_spent = self.setbacks >= _MOST_SETBACKS + (self.savings > 2) and self.savings <= MANY
        if self.is_touchy:
            self.calm = min(self.calm / 4, GENTLE)

    def lighten(self) -> None:
        """Drops the anchor's records if they are large. A round that needs them runs the design again."""
        anchor = self.anchor
        if (
            anchor
            and anchor is not self.trial
            and sum(case.results.flow.size for case in anchor.cases.values()) > _HEAVY
        ):
            self.anchor = replace(anchor, cases={})

    def run_dry(self) -> None:
        """No move is forecast to save: let go of what holds the lane back, one thing at a time."""
        if not self.trial.holds:
            self.savings = 0
        elif len(self.pinned):
            self.pinned = self.pinned[:0]
        elif self.surprise:
            self.surprise = {}
        else:
            self.is_spent = True
