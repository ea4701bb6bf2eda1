"""Judges designs from their written bytes, and looks at the network as it was given."""

from dataclasses import dataclass, replace

from epaopt.config.as_laid import as_laid, unchanged
from epaopt.config.build import Built
from epaopt.epanet import inp
from epaopt.pipeline.findings import Before
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.economics import Breakdown
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict
from epaopt.support.errors import SimulationError
from epaopt.validation.verdict import judge

_MOST_WORK_BEFORE = 200_000  # cases times links


@dataclass(frozen=True, eq=False)
class Judged:
    design: Design
    patched: inp.Patched
    verdict: Verdict
    breakdown: Breakdown

    @property
    def cost(self) -> float:
        return self.breakdown.total


def judged(file: inp.InpFile, problem: Problem, design: Design, pressure_driven: bool = True) -> Judged:
    patched = inp.patch(file, problem.options, design)
    verdict = judge(problem, design, patched, pressure_driven)
    return Judged(design, patched, verdict, objective.breakdown(problem, design, verdict.readings.pumps))


def holds(file: inp.InpFile, problem: Problem, design: Design) -> bool:
    try:
        return judged(file, problem, design).verdict.holds
    except SimulationError:
        return False


def state_before(built: Built, problem: Problem) -> Before:
    """`problem` has its guards."""
    every_case = len(problem.loadings) * len(problem.network.links) <= _MOST_WORK_BEFORE
    today, design = unchanged(problem if every_case else replace(problem, loadings=problem.loadings[:1]))
    try:
        verdict = judged(built.file, today, design, pressure_driven=False).verdict
    except SimulationError:  # placeholder sizes may have no solution
        return Before()
    before = Before(verdict=verdict, covers_every_case=every_case or len(problem.loadings) == 1)
    # Where keeping a pipe is free, or a head is still to be chosen, today has no price to compare with.
    if problem.heads or {rule.action for rule in built.rules.values()} - {"fixed"} != {"size"}:
        return before
    sized = {link: Action.NEW for link, rule in built.rules.items() if rule.action == "size"}
    laid = as_laid(built, sized, verdict.readings.highest_pressure)
    if laid.unpriced:
        return replace(before, unpriced=len(laid.unpriced))
    return replace(before, breakdown=objective.breakdown(laid.problem, laid.design, verdict.readings.pumps))
