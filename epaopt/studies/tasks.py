"""What a worker does for one scenario. It gets all that it needs, and touches no file of the user's."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from epaopt import optimization, pipeline
from epaopt.config.build import Built, build
from epaopt.config.study import Study
from epaopt.pipeline import Findings, Judged, advice
from epaopt.pipeline.validating import as_wanted, state_before
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.simulation.resilience import resilience_of
from epaopt.studies import records
from epaopt.studies.layouts import Layout, design_of, layout_of
from epaopt.support.errors import SimulationError
from epaopt.validation.audit import Auditor
from epaopt.validation.construction import over_budget
from epaopt.validation.shortfalls import plan_rank

_LEAST_GAIN = 1e-12  # as a share of the cost


@dataclass(frozen=True, eq=False)
class Solved:
    findings: Findings
    layout: Layout | None = None
    resilience: float | None = None
    resumed: bool = False

    @classmethod
    def of(cls, findings: Findings, resumed: bool = False) -> "Solved":
        problem, design = findings.problem, findings.design
        if design is None:
            return cls(findings, resumed=resumed)
        return cls(findings, layout_of(problem, design), resilience_of(problem, design), resumed)


@dataclass(frozen=True)
class Unfit:
    reason: str  # a clause


def solve(study: Study, starts: Sequence[Layout] = (), record: records.ResumeRecord | None = None) -> Solved:
    built = build(study)
    problem = pipeline.prepared(built)
    if record and (findings := _restored(built, problem, record)):
        return Solved.of(findings, resumed=True)
    designs = [design for start in starts if (design := design_of(problem, start))]
    return Solved.of(pipeline.optimize(built, problem=problem, starts=designs, workers=0))


def solve_if_fit(study: Study) -> Solved | Unfit:
    built = build(study)
    problem = pipeline.prepared(built)
    if reason := optimization.method_named(study.method).unfit(problem):
        return Unfit(reason)
    return Solved.of(pipeline.optimize(built, problem=problem, workers=0))


def take_cheapest(own: Solved, offers: Sequence[tuple[str, Layout]]) -> Solved | None:
    """The cheapest of the others' designs that meets this scenario's limits; None if its own is as cheap."""
    began, best, problem = time.monotonic(), own.findings, own.findings.problem
    designs = [(name, design) for name, layout in offers if (design := design_of(problem, layout))]
    if problem.budget:
        return _take_best_plan(own, designs)
    auditor, tried = Auditor(problem, in_batches=True), 0
    for name, design in sorted(designs, key=lambda offer: objective.cost(problem, offer[1])):
        ceiling = float("inf") if best.cost is None else best.cost - _LEAST_GAIN * abs(best.cost)
        if objective.cost(problem, design) + objective.least_running_cost(problem) >= ceiling:
            break
        tried += 1
        found = validated(best, design) if auditor.holds(design) else None
        if found and found.cost < ceiling and not _is_underpriced(problem, found):
            best = replace(with_design(best, found), details={"design_from": name})
    if best is own.findings:
        return None
    seconds = own.findings.seconds + time.monotonic() - began
    history = (*own.findings.history, (seconds, best.cost or 0.0))
    best = replace(best, seconds=seconds, simulations=best.simulations + tried, history=history)
    return Solved.of(best, own.resumed)


def _take_best_plan(own: Solved, designs: Sequence[tuple[str, Design]]) -> Solved | None:
    """So that a larger budget never mends less."""
    best, problem = own.findings, own.findings.problem
    for name, design in designs:
        if any(over_budget(problem, design)) or (found := validated(best, design)) is None:
            continue
        unmet = best.verdict.unmet if best.verdict else ()
        if best.cost is None or found.rank(problem) < plan_rank(problem, unmet, best.cost):
            best = replace(with_design(best, found), details=best.details | {"design_from": name})
    return None if best is own.findings else Solved.of(best, own.resumed)


def validated(findings: Findings, design: Design) -> Judged | None:
    """None unless the design passes the verdict in the problem of these findings."""
    try:
        found = pipeline.judged(findings.built.file, findings.problem, design)
    except SimulationError:
        return None
    return found if found.verdict.holds else None


def with_design(findings: Findings, found: Judged) -> Findings:
    """The findings with another design, which meets the limits."""
    problem, bound = findings.problem, findings.lower_bound
    outdated = []
    if findings.design and findings.patched:
        outdated = [*findings.patched.warnings, *advice.about_smallest_sizes(problem, findings.design)]
    warnings = [warning for warning in findings.warnings if warning not in outdated]
    warnings += [*found.patched.warnings, *advice.about_smallest_sizes(problem, found.design)]
    is_sound = bound is None or bound <= found.cost
    return replace(
        findings,
        design=found.design,
        patched=found.patched,
        verdict=found.verdict,
        breakdown=found.breakdown,
        diagnosis=None,
        proof=None,
        lower_bound=bound if is_sound else None,
        no_bound_reason=findings.no_bound_reason if is_sound else "the design lies below the one worked out",
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _is_underpriced(problem: Problem, found: Judged) -> bool:
    duties = {duty.pump: duty for duty in found.verdict.readings.pumps}
    made = zip(problem.decisions, found.design.choices, strict=False)
    return any(decision.is_underpriced(choice, duties) for decision, choice in made)


def _restored(built: Built, problem: Problem, record: records.ResumeRecord) -> Findings | None:
    before = state_before(built, problem)
    findings = Findings(
        command="optimize", built=built, problem=as_wanted(problem), before=before, **records.copied(record)
    )
    if record.layout is None:
        return findings
    design = design_of(problem, record.layout)
    found = design and validated(findings, design)
    return with_design(findings, found) if found else None
