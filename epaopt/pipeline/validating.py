"""Judges designs from their written bytes, and looks at the network as it was given."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epaopt.config.as_laid import as_laid, unchanged
from epaopt.config.build import Built
from epaopt.epanet import inp
from epaopt.pipeline.budgeting import with_budget
from epaopt.pipeline.easing import not_eased
from epaopt.pipeline.findings import Before
from epaopt.problem import objective
from epaopt.problem.decisions.base import Choice, Decision
from epaopt.problem.decisions.pump_model import PumpModelDecision
from epaopt.problem.decisions.tank import TankDecision
from epaopt.problem.decisions.valve import ValveDecision
from epaopt.problem.design import Design
from epaopt.problem.economics import Breakdown
from epaopt.problem.limits import SUPPLY_FAULTS
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict, Violation
from epaopt.support.errors import InputError, SimulationError
from epaopt.validation.automatic_limits import has_demand, with_automatic_limits
from epaopt.validation.construction import breaches, over_budget
from epaopt.validation.shortfalls import plan_rank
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

    def rank(self, problem: Problem) -> tuple[int, float, float]:
        return plan_rank(problem, self.verdict.unmet, self.cost)


def prepared(built: Built) -> Problem:
    """The problem that methods get and verdicts go by: the stated limits, and the automatic ones."""
    if built.problem.economics.criterion == "operating":
        _refuse_purchases(built.problem)
    if lacks_minimum(built):
        raise InputError(
            f"No minimum pressure is given. Give one, as in --min-pressure {usual_minimum(built)}."
        )
    return with_budget(built, with_automatic_limits(built.problem, built.study.eases_limits, built.file))


def _refuse_purchases(problem: Problem) -> None:
    said = "The criterion operating counts no capital, so it cannot choose"
    if (problem.options.count > 1).any():
        raise InputError(
            f'{said} pipes. Write default_action = "fixed", or weigh pipes against energy with '
            'criterion = "annual".'
        )
    for one in problem.decisions:
        if isinstance(one, PumpModelDecision | TankDecision):
            what, differs = one.name, _prices_differ(one, one.offered)
        else:
            what = f"whether to buy valve {one.id}"
            differs = isinstance(one, ValveDecision) and one.is_optional and one.price > 0
        if differs:
            raise InputError(
                f"{said} {what}, where the prices differ. Offer one choice only, or weigh the price "
                'against energy with criterion = "annual".'
            )


def _prices_differ(decision: Decision, offered: Sequence[Choice]) -> bool:
    return len(set(map(decision.costs, offered))) > 1


def lacks_minimum(built: Built) -> bool:
    stated = any(limits.min_stated.any() for limits in {case.limits for case in built.problem.loadings})
    return not stated and has_demand(built.problem)


def usual_minimum(built: Built) -> str:
    return "30psi" if built.problem.network.units.is_us else "20m"


def judged(file: inp.InpFile, problem: Problem, design: Design, pressure_driven: bool = True) -> Judged:
    patched = inp.patch(file, problem.options, design)
    held = problem.with_limits(problem.budget.floors) if problem.budget else problem
    verdict = _excused(held, judge(held, design, patched, pressure_driven, file))
    if problem.budget and problem.budget.floors != problem.budget.wanted:
        verdict = _with_unmet(verdict, judge(as_wanted(problem), design, patched, False, file))
    faults = (*verdict.violations, *breaches(problem, design), *over_budget(problem, design))
    verdict = replace(verdict, violations=faults)
    return Judged(
        design,
        patched,
        verdict,
        objective.breakdown(problem, design, verdict.readings.pumps, verdict.readings.water_lost),
    )


def as_wanted(problem: Problem) -> Problem:
    """With the limits that a budget may leave unmet."""
    return problem.with_limits(problem.budget.wanted) if problem.budget else problem


def _with_unmet(at_floors: Verdict, as_stated: Verdict) -> Verdict:
    """The floors decide whether it holds, but its margins are told against the stated limits."""
    return replace(
        as_stated,
        violations=at_floors.violations,
        unmet=as_stated.violations,
        simulator=at_floors.simulator,
        delivered_fraction=at_floors.delivered_fraction,
    )


def _excused(problem: Problem, verdict: Verdict) -> Verdict:
    """Without the supply faults that were accepted. Nor is a demand expected under a negative minimum."""
    cases, index = {case.name: case.limits for case in problem.loadings}, problem.network.nodes.index

    def is_accepted(miss: Violation) -> bool:
        limits, node = cases.get(miss.loading), index.get(miss.element)
        if limits is None or node is None or miss.limit not in (*SUPPLY_FAULTS, "demand_not_delivered"):
            return False
        is_negative = bool(limits.min_stated[node] and limits.min_pressure[node] < 0)
        return node in limits.may_be_cut_off or (is_negative and miss.limit == "demand_not_delivered")

    kept = tuple(miss for miss in verdict.violations if not is_accepted(miss))
    is_dry = (verdict.readings.lowest_pressure < 0) & problem.network.nodes.draws_water
    leaves_demand = len(kept) < len(verdict.violations) or (not kept and bool(is_dry.any()))
    return replace(verdict, violations=kept, leaves_demand=leaves_demand)


def holds(file: inp.InpFile, problem: Problem, design: Design) -> bool:
    try:
        return judged(file, problem, design).verdict.holds
    except SimulationError:
        return False


def state_before(built: Built, problem: Problem) -> Before:
    """`problem` has its automatic limits. What was eased in it counts as it was stated."""
    problem = not_eased(built.problem, problem) if built.study.eases_limits else as_wanted(problem)
    every_case = len(problem.loadings) * len(problem.network.links) <= _MOST_WORK_BEFORE
    today, design = unchanged(problem if every_case else replace(problem, loadings=problem.loadings[:1]))
    try:
        verdict = judged(built.file, today, design, pressure_driven=False).verdict
    except SimulationError:  # placeholder sizes may have no solution
        return Before()
    before = Before(verdict=verdict, covers_every_case=every_case or len(problem.loadings) == 1)
    if problem.economics.criterion == "operating":
        readings = verdict.readings
        return replace(
            before, breakdown=objective.breakdown(today, design, readings.pumps, readings.water_lost)
        )
    # Where keeping a pipe is free, or a head is still to be chosen, today has no price to compare with.
    if problem.decisions or {rule.action for rule in built.rules.values()} - {"fixed"} != {"size"}:
        return before
    sized = {link: Action.NEW for link, rule in built.rules.items() if rule.action == "size"}
    laid = as_laid(built, sized, verdict.readings.highest_pressure)
    if laid.unpriced:
        return replace(before, unpriced=len(laid.unpriced))
    links = list(sized)
    offered = np.array([size.roughness for size in problem.catalog.sizes], float)[
        laid.problem.options.size[links, 0]
    ]
    return replace(
        before,
        breakdown=objective.breakdown(
            laid.problem, laid.design, verdict.readings.pumps, verdict.readings.water_lost
        ),
        other_roughness=int((np.abs(offered / problem.network.links.roughness[links] - 1) > 1e-3).sum()),
    )
