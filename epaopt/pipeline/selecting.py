"""Keeps the cheapest design that passes the verdict, and sends those that fail back to the method."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from epaopt.epanet import inp
from epaopt.optimization import Method
from epaopt.pipeline.validating import Judged, holds, judged
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.support.errors import SimulationError
from epaopt.validation.tighten import tightened

_RETRIES = 4
_RETRY_SHARE, _LEAST_RETRY = 0.04, 1.0  # of the time limit, and seconds
_MOST_RUNNERS_UP = 4
_NEAR = 1e-3  # a runner-up this close in cost is not worth another search


class Selection:
    def __init__(self, file: inp.InpFile, problem: Problem, run: Run) -> None:
        self._file, self._problem, self._run = file, problem, run
        self.best: Judged | None = None
        self.rejected: Judged | None = None  # the first, which is the method's own choice
        self.retries: list[Outcome] = []  # their bounds do not count
        self.warnings: list[str] = []

    def settle(self, outcome: Outcome, method: Method) -> None:
        """Where tighter limits do not help, as when the simulators disagree, the verdict judges each step."""
        self._retry_tightened(outcome, method)
        is_interrupted = any(one.interrupted for one in (outcome, *self.retries))
        if self.best is None and self.rejected and not is_interrupted and self._run.accepts is None:
            judging = replace(self._again(self.rejected), accepts=partial(holds, self._file, self._problem))
            self.retries.append(last := method.solve(self._problem, judging))
            if last.design is not None:
                self.offer(last.design)

    def _again(self, failed: Judged) -> Run:
        limit = self._run.time_limit and max(_RETRY_SHARE * self._run.time_limit, _LEAST_RETRY)
        return replace(self._run, time_limit=limit, began=time.monotonic(), starts=(failed.design,))

    def _retry_tightened(self, outcome: Outcome, method: Method) -> None:
        """Each retry has the limits that were missed drawn in, and a small share of the time."""
        stricter = self._problem
        while outcome.design is not None:
            failed = self.offer(outcome.design)
            if self.best is not None and self.best.design is outcome.design:
                return
            self._offer_in_turn(outcome.runners_up)
            if failed is None or outcome.interrupted or len(self.retries) == _RETRIES:
                return
            is_near = self.best is not None and self.best.cost <= failed.cost + _NEAR * abs(failed.cost)
            if is_near and self._problem.budget is None:
                return
            stricter = tightened(stricter, failed.verdict)
            outcome = method.solve(stricter, self._again(failed))
            self.retries.append(outcome)

    def offer(self, design: Design) -> Judged | None:
        """Keeps the design if it passes and is the cheapest yet. Returns it if the verdict finds fault."""
        self._run.report(Progress(stage="Validating", cost=self.best.cost if self.best else None))
        try:
            found = judged(self._file, self._problem, design)
        except SimulationError as error:
            self.warnings.append(f"A design was dropped, since it could not be validated: {error}")
            return None
        if not found.verdict.holds:
            self.rejected = self.rejected or found
            return found
        if self.best is None or found.rank(self._problem) < self.best.rank(self._problem):
            self.best = found
        return None

    def fall_back(self, designs: Iterable[Design]) -> None:
        for design in designs:
            self.offer(design)
            if self.best is not None:
                hope = "" if self.best.verdict.leaves_demand else "; a longer --time-limit may help"
                self.warnings.append(
                    "The search found no design, so this one is today's sizes, widened by rule where needed. "
                    f"It meets the limits, but is not optimised{hope}."
                )
                return

    def _offer_in_turn(self, designs: Sequence[Design]) -> None:
        ranked = sorted(designs, key=lambda design: objective.cost(self._problem, design))
        # The dearest has the most margin, so it is tried however many there are.
        for design in [*ranked[: _MOST_RUNNERS_UP - 1], *ranked[_MOST_RUNNERS_UP - 1 :][-1:]]:
            least = objective.cost(self._problem, design) + objective.least_running_cost(self._problem)
            if self.best is None or least < self.best.cost:
                self.offer(design)
