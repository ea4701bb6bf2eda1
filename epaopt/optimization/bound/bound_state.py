"""Where a proof stands: the best design, the bound, and how much of the budget is spent."""

from math import ceil, inf
from time import monotonic

import numpy as np

from epaopt.optimization.bound.node_solver import NodeResults
from epaopt.optimization.bound.statement import decisions_of
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.support.workers import Crash

_DEFAULT_WORK = 2e6  # in units of about a microsecond
_MOST_CRASHES = 3


class BoundState:
    """Without `seconds` the budget is a number of steps."""

    def __init__(self, problem: Problem, design: Design | None, run: Run, seconds: float | None) -> None:
        self._run, self._began, self._seconds = run, monotonic(), seconds
        cost = decisions_of(problem.options)[2]
        cheapest, dearest = float(cost.min(axis=1).sum()), float(cost.max(axis=1).sum())
        self._beyond_all = 1.01 * dearest + 1
        self._step = 0.0 if problem.split and problem.options.may_be_split.any() else _cost_step(cost)
        self._cost = objective.cost(problem, design) if design else inf
        self.typical_cost = (self._cost if design else (cheapest + dearest) / 2) or 1.0
        self.bound = cheapest  # raised only between whole steps, so that Ctrl-C finds it true
        self.boxes, self._work = 0, 0.0
        self._found: Design | None = None
        self._history: list[tuple[float, float]] = []
        self._rises: list[tuple[float, float]] = []  # (work, bound)
        self._crashes: list[str] = []

    @property
    def has_design(self) -> bool:
        return self._cost < inf

    @property
    def target(self) -> float:
        """A design that costs this much is of no interest."""
        if not self.has_design:
            return self._beyond_all
        return self._cost - max(0.9 * OPTIMAL_GAP * self._cost, 0.99 * self._step)

    @property
    def spent(self) -> float:
        """As a share of the budget."""
        if self._seconds is None:
            return self._work / _DEFAULT_WORK
        return (monotonic() - self._began) / max(self._seconds, 1e-9)

    @property
    def time_left(self) -> float:
        return inf if self._seconds is None else self._began + self._seconds - monotonic()

    @property
    def pace(self) -> float:
        """By how much the bound has lately risen with each doubling of the work."""
        earlier = next((bound for work, bound in self._rises if work >= self._work / 4), self.bound)
        return (self.bound - earlier) / 2

    def may_go_on(self, share: float) -> bool:
        return self.spent < share and len(self._crashes) < _MOST_CRASHES

    def raise_to(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self._rises.append((self._work, self.bound))

    def enter(self, answer: NodeResults | Crash) -> NodeResults | None:
        if isinstance(answer, Crash):
            self._crashes.append(answer.reason)
            return None
        for cost, design in answer.designs:
            if cost < self._cost and (self._run.accepts is None or self._run.accepts(design)):
                self._found, self._cost = design, cost
                self._history.append((self._run.elapsed, cost))
        self._work, self.boxes = self._work + answer.work, self.boxes + answer.boxes
        return answer

    def report(self) -> None:
        cost, fraction = self._cost if self.has_design else None, min(self.spent, 1.0)
        self._run.report(Progress(stage="bound", fraction=fraction, cost=cost, lower_bound=self._lower_bound))

    def outcome(self, interrupted: bool) -> Outcome:
        return Outcome(
            design=self._found,
            lower_bound=self._lower_bound,
            infeasible=self._lower_bound is None,
            history=tuple(self._history),
            details={"boxes": self.boxes},
            warnings=tuple(
                f"A worker on the lower bound failed: {why}." for why in dict.fromkeys(self._crashes)
            ),
            interrupted=interrupted,
        )

    @property
    def _lower_bound(self) -> float | None:
        """None once it is proved that no design meets the limits."""
        if not self.has_design and self.bound >= self._beyond_all:
            return None
        return min(
            ceil(self.bound / self._step - 1e-3) * self._step if self._step else self.bound, self._cost
        )


def _cost_step(cost: Floats) -> float:
    """A sum of which every design's cost is a multiple; 0 if there is none in hundredths."""
    cents = 100 * cost.ravel()
    whole = np.round(cents)
    if np.abs(cents - whole).sum() > 1e-4 or np.abs(whole).max() > 2**52:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 100
