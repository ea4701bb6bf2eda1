"""Pressure-driven design from an optimal hydraulic grade line, after Páez, Hernández and Saldarriaga.

Grade lines give the emitters' outflows, an ILP sizes the pipes for those as fixed demands, and WNTR's
pressure-driven run judges the design. The outflows are then bisected between a feasible design and one
that fails. The runs left over go to a step of our own: the same ILP, with outflows that follow the heads.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from epaopt.optimization.incumbent import Best
from epaopt.optimization.tree import fronts, grade_line
from epaopt.optimization.tree.cases import Cases
from epaopt.optimization.tree.exact import MOST_PIPES_FOR_ILP, NARROW, NOISE, checking_floors
from epaopt.optimization.tree.program import TreeProgram
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.options import chosen
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.validation.design_runs import DesignRuns

_STRAIGHT, _DEEPEST = 0.0, 0.25  # sags
_MOST_BISECTED, _MOST_DESIGNS = 8, 12  # simulated, once one meets the limits
_MOST_STEPS = 40
_MARGIN = 0.02  # m, added after each refined design that fails
_SETTLED = 1e-4  # of the outflow

unfit = grade_line.unfit


@dataclass(frozen=True, eq=False)
class _Trial:
    found: Floats  # outflows, (nodes, loadings): by simulation, or as assumed where no design was found
    is_ample: bool  # the design meets the limits, or the pipes on offer cannot carry so much


def solve(problem: Problem, run: Run) -> Outcome:
    bisection = _Bisection(problem, run)
    with bisection.best.interruptible():
        bisection.search()
        bisection.refine()
    runs = bisection.simulator.runs
    details = {"pressure_driven_runs": runs, "steps": bisection.steps, "bisection_cost": bisection.first_cost}
    return bisection.best.outcome(bisection.nearest or Design(problem.options.count - 1), runs, details)


def _key(design: Design) -> tuple[Any, ...]:
    return design.option.tobytes(), *design.splits.items()


class _Bisection:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run = problem, run
        self.best = Best(problem, checking_floors(problem, run), "bisecting the outflows")
        self.lines, self.simulator = grade_line.GradeLines(problem), DesignRuns(problem)
        self.steps: list[dict[str, Any]] = []
        self.nearest: Design | None = None
        self.first_cost: float | None = None  # before `refine`
        self._least_miss, self._most_designs = inf, _MOST_BISECTED
        self._known: dict[tuple[Any, ...], _Trial] = {}

    def search(self) -> None:
        lines = self.lines
        ample = self._tried(lines.emitted(lines.heads(_STRAIGHT)))
        scant = self._tried(lines.emitted(lines.heads(_DEEPEST)))
        if scant.is_ample:
            ample, scant = scant, self._tried(lines.emitted(lines.base.low))
        elif not ample.is_ample:  # no emitter gives more than under the source's whole head
            static = lines.tree.heads(lines.base.source, np.zeros(lines.base.flow.shape))
            ample, scant = self._tried(lines.emitted(static)), ample
        high, low = ample.found, scant.found
        for _ in range(_MOST_STEPS):
            if self._is_over or np.abs(high - low).sum() <= _SETTLED * high.sum():
                return
            middle = (high + low) / 2
            high, low = (middle, low) if self._tried(middle).is_ample else (high, middle)

    def refine(self) -> None:
        """At fixed outflows the ILP cannot see that a lower head near the source saves water."""
        design, self._most_designs = self.best.design, _MOST_DESIGNS
        self.first_cost = self.best.cost if design else None
        if len(self.lines.tree.order) > MOST_PIPES_FOR_ILP:
            return
        margin = 0.0
        for _ in range(_MOST_DESIGNS):
            if design is None or self._is_over:
                return
            design = self._resized(design, margin)
            if design is None or objective.cost(self.problem, design) >= self.best.cost:
                return
            if not self._trial_of(design).is_ample:
                margin += _MARGIN

    def _resized(self, design: Design, margin: float) -> Design | None:
        network, emitted = self.problem.network, self._trial_of(design).found
        cases, every = self.lines.cases(emitted), np.arange(len(design.option))[:, None]
        head = cases.heads(design)
        slope = network.emitter_exponent * emitted / np.maximum(head - network.nodes.elevation[:, None], 0.1)
        task = cases.task(range(len(cases)))
        if (task := replace(task, low=task.low + margin)).is_impossible:
            return None
        program = TreeProgram(task)
        program.let_outflows_follow(
            head, slope, cases.hydraulics.loss(cases.flow, every, design.option[:, None])[1]
        )
        return program.solve(self.run.solver, self.run.time_left / 4).design

    @property
    def _is_over(self) -> bool:
        return self.best.design is not None and (
            len(self._known) >= self._most_designs or self.run.time_left <= 0
        )

    def _tried(self, assumed: Floats) -> _Trial:
        design = None if self._is_over else self._sized(self.lines.cases(assumed))
        return _Trial(assumed, True) if design is None else self._trial_of(design)

    def _trial_of(self, design: Design) -> _Trial:
        if (key := _key(design)) not in self._known:
            self._known[key] = self._simulated(design)
        return self._known[key]

    def _sized(self, cases: Cases) -> Design | None:
        task = cases.task(range(len(cases)))
        if task.is_impossible:
            return None
        if len(cases.tree.order) > MOST_PIPES_FOR_ILP and fronts.fits(task):
            design = fronts.size(task, task, lambda: self.run.time_left).design
            if design and cases.misses(design).max() <= NOISE:
                return design
        program = TreeProgram(task)
        sized = program.solve(self.run.solver, self.run.time_left / 4)
        return (
            sized.design
            if sized.design or sized.finished
            else program.solve(self.run.solver, inf, True).design
        )

    def _simulated(self, design: Design) -> _Trial:
        emitted = self.lines.emitted(self.simulator.heads(design))
        cases = self.lines.cases(emitted)
        miss = float(cases.misses(design).max())
        holds = miss <= NARROW / 2 and bool(chosen(cases.allowed(NARROW / 2), design.option).all())
        if miss < self._least_miss:
            self.nearest, self._least_miss = design, miss
        cost = objective.cost(self.problem, design)
        if holds and cost < self.best.cost:
            holds = self.best.offer(design)
        self.steps.append({"cost": cost, "emitter_outflow": float(emitted[:, 0].sum()), "holds": holds})
        return _Trial(emitted, holds)
