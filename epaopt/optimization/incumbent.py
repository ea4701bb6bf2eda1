"""The best design of a run so far, and the best bound."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import copysign, inf
from typing import Any

from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run

_RUNNERS_UP = 5


def shortened(run: Run, share: float) -> Run:
    """The run with this share of the time that it has left."""
    return (
        run
        if run.time_limit is None
        else replace(run, time_limit=run.elapsed + share * max(run.time_left, 0))
    )


class Best:
    def __init__(self, problem: Problem, run: Run, stage: str) -> None:
        self.problem, self.run, self.stage = problem, run, stage
        self.fixed_cost = 0.0  # the part of the criterion that no design changes
        self.cost = inf
        self.bound: float | None = None
        self.interrupted = False
        self._designs: list[Design] = []
        self._history: list[tuple[float, float]] = []

    @property
    def design(self) -> Design | None:
        return self._designs[-1] if self._designs else None

    @property
    def is_settled(self) -> bool:
        """The design is proved optimal, or there is none."""
        return self.bound is not None and self.bound >= self.cost * (1 - copysign(OPTIMAL_GAP, self.cost))

    def offer(self, design: Design, cost: float | None = None) -> bool:
        """Takes a design that holds, if it is cheaper and the run accepts it."""
        cost = objective.cost(self.problem, design) + self.fixed_cost if cost is None else cost
        if cost >= self.cost or (self.run.accepts and not self.run.accepts(design)):
            return False
        self._designs.append(design)
        self.cost = cost
        self._history.append((self.run.elapsed, cost))
        self.run.report(Progress(stage=self.stage, cost=cost, lower_bound=self.bound))
        return True

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None:
            self.bound = max(bound + self.fixed_cost, -inf if self.bound is None else self.bound)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True

    def outcome(
        self, nearest: Design | None = None, simulations: int = 0, details: dict[str, Any] | None = None
    ) -> Outcome:
        bound = None if self.bound is None else min(self.bound, self.cost)
        return Outcome(
            design=self.design,
            runners_up=tuple(self._designs[-2::-1][:_RUNNERS_UP]),
            nearest=None if self.design else nearest,
            lower_bound=None if bound == inf else bound,
            infeasible=bound == inf,
            simulations=simulations,
            history=tuple(self._history),
            details=details or {},
            interrupted=self.interrupted,
        )
