"""Judges and prices a network as it stands."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epaopt.config.as_laid import as_laid, unchanged, work_shown
from epaopt.config.build import Built, build, loaded
from epaopt.config.quantities import DIAMETER
from epaopt.config.study import Study
from epaopt.config.what_if import demand_multiplier
from epaopt.epanet.inp.what_if import GROWN
from epaopt.pipeline import advice
from epaopt.pipeline.budgeting import with_budget
from epaopt.pipeline.departures import departures
from epaopt.pipeline.fallback import Fallback
from epaopt.pipeline.findings import Before, Findings
from epaopt.pipeline.second_look import second_look
from epaopt.pipeline.validating import as_wanted, judged, lacks_minimum, state_before
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.budget import Budget
from epaopt.problem.decisions.base import Choice
from epaopt.problem.design import Design
from epaopt.problem.limits import Limits, SharedLimits
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.problem import Problem
from epaopt.problem.run import Progress
from epaopt.problem.verdict import Verdict
from epaopt.support.wording import listed, named
from epaopt.validation.automatic_limits import with_automatic_limits
from epaopt.validation.verdict import begin_judging
from epaopt.validation.wntr_process import wntr_process


@wntr_process(warm_up=True)
def check(
    study: Study, original: object = None, report: Callable[[Progress], None] = lambda progress: None
) -> Findings:
    """`original` is the network before the design: it shows what was replaced, and what "today" was."""
    began = time.monotonic()
    report(Progress(stage="Checking"))
    study = loaded(study)
    earlier = None if original is None else build(study.with_values({"network": original}))
    built = build(without_bypassed_pumps(study), earlier)
    today = _limits_of(earlier) if earlier else None
    problem, design = unchanged(built.problem)
    if problem.network.duration and not today:  # WNTR then runs beside EPANET, whose runs give the limits
        begin_judging(built.file, problem, design)
    problem = with_automatic_limits(problem, file=built.file)
    problem = _held_to(problem, today) if today else problem
    laid = as_laid(
        built, work_shown(built, today.network if today else None), _pressures(built, problem, design)
    )
    problem = replace(problem, options=laid.problem.options)
    if study.budget is not None:
        problem = _within_budget(problem, study.budget, today)
    found = judged(built.file, problem, design)
    priced = _since(replace(laid.problem, decisions=built.problem.decisions), today)
    with_choices = replace(design, choices=_choices_shown(priced, found.verdict))
    warnings = [
        *built.warnings,
        *advice.about_prices(problem),
        *advice.about_cut_off_demand(problem, design),
        *advice.about_eased_limits(built.problem, problem),
        *advice.about_unpriced_pumps(priced),
        *_cautions(built, laid.unpriced, today is None),
        *departures(built, laid.problem.options, today.network if today else None),
    ]
    before = Before()
    if earlier and today:
        before = replace(state_before(earlier, today), verdict=None, problem=earlier.problem)
    findings = Findings(
        command="check",
        built=built,
        problem=replace(problem, decisions=priced.decisions),
        design=with_choices,
        patched=found.patched,
        verdict=found.verdict,
        breakdown=objective.breakdown(
            priced, with_choices, found.verdict.readings.pumps, found.verdict.readings.water_lost
        ),
        unpriced=laid.unpriced,
        before=before,
        simulations=len(problem.loadings),
        seconds=time.monotonic() - began,
    )
    return replace(findings, warnings=tuple(dict.fromkeys([*warnings, *second_look(findings)])))


def _limits_of(original: Built) -> Problem:
    """As far as `optimize` may have eased them."""
    study = original.study
    problem = with_automatic_limits(original.problem, study.eases_limits, original.file)
    eased = Fallback(problem, original.file.network).eased(study.best_effort) if study.eases_limits else None
    return eased.problem if eased else as_wanted(with_budget(original, problem))


def _within_budget(problem: Problem, amount: float, today: Problem | None) -> Problem:
    """Without the original, no limit may stay unmet."""
    wanted = floors = tuple(case.limits for case in problem.loadings)
    if today is None or today.budget is None:
        return replace(problem, budget=Budget(amount=amount, wanted=wanted, floors=floors))
    floors = tuple(case.limits for case in _held_to(problem, today.with_limits(today.budget.floors)).loadings)
    low = (
        problem.network.nodes.index.get(today.network.nodes.ids[node], -1) for node in today.budget.low_nodes
    )
    budget = Budget(amount=amount, wanted=wanted, floors=floors, low_nodes=frozenset(low) - {-1})
    return replace(problem, budget=budget)


def _pressures(built: Built, problem: Problem, design: Design) -> Floats | None:
    """The highest at each node, where the catalogue has pressure classes to choose between."""
    if all(np.isinf(size.pressure_class) for size in problem.catalog.sizes):
        return None
    return judged(built.file, problem, design, pressure_driven=False).verdict.readings.highest_pressure


def without_bypassed_pumps(study: Study) -> Study:
    """A design that needs no pump has an open valve in its place."""
    links = study.network.network.links
    bypasses = {links.ids[link] for link in np.flatnonzero(links.kind == LinkKind.TCV)}
    pumps = [
        given
        for given, pump in zip(study.values.get("pumps", ()), study.pumps, strict=True)
        if pump.id not in bypasses
    ]
    return study if len(pumps) == len(study.pumps) else study.with_values({"pumps": pumps})


def _held_to(problem: Problem, today: Problem) -> Problem:
    """The problem with the limits and tank floors that follow from the original network."""
    nodes, old = problem.network.nodes, today.network.nodes
    kept = [name for name in old.ids if name in nodes.index]
    here, there = (np.array([one.index[name] for name in kept], int) for one in (nodes, old))
    old_links, ids = today.network.links, problem.network.links.ids
    beside = _beside_which(problem.network, today.network)
    links = np.flatnonzero([name in old_links.index or name in beside for name in ids])
    were = np.array([old_links.index[beside.get(ids[link], ids[link])] for link in links], int)
    cases, merged = {case.name: case.limits for case in today.loadings}, dict[tuple[Limits, Limits], Limits]()
    for case in problem.loadings:
        if case.outage is not None and (name := ids[case.outage]) in beside:
            as_planned = f"{case.name.removesuffix(name)}the pipe beside {beside[name]}"
            cases |= {case.name: cases[as_planned]} if as_planned in cases else {}
    shared = SharedLimits()

    def held(own: Limits, earlier: Limits) -> Limits:
        if (own, earlier) not in merged:
            lowest, highest = own.min_pressure.copy(), own.max_pressure.copy()
            same = own.min_stated[here] == earlier.min_stated[there]
            lowest[here] = np.where(same, earlier.min_pressure[there], lowest[here])
            highest[here] = earlier.max_pressure[there]
            in_pipes = {
                name: getattr(own, name).copy() for name in ("min_velocity", "max_velocity", "max_gradient")
            }
            for name, column in in_pipes.items():
                column[links] = getattr(earlier, name)[were]
            cut_off = frozenset(here[np.isin(there, list(earlier.may_be_cut_off))].tolist())
            merged[own, earlier] = shared(
                replace(own, min_pressure=lowest, max_pressure=highest, may_be_cut_off=cut_off, **in_pipes)
            )
        return merged[own, earlier]

    loadings = [
        replace(case, limits=held(case.limits, cases[case.name])) if case.name in cases else case
        for case in problem.loadings
    ]
    floors = [
        replace(floor, node=nodes.index[old.ids[floor.node]])
        for floor in today.tank_floors
        if old.ids[floor.node] in nodes.index
    ]
    rules = today.operating_rules and today.operating_rules.moved(today.network, problem.network)
    return replace(problem, loadings=tuple(loadings), tank_floors=tuple(floors), operating_rules=rules)


def _since(problem: Problem, today: Problem | None) -> Problem:
    """With what the original network tells of each choice."""
    earlier = {one.name: one for one in (today.decisions if today else ())}
    decisions = (one.since(earlier[one.name]) if one.name in earlier else one for one in problem.decisions)
    return replace(problem, decisions=tuple(decisions))


def _choices_shown(problem: Problem, verdict: Verdict) -> tuple[Choice, ...]:
    duties = {duty.pump: duty for duty in verdict.readings.pumps}
    return tuple(decision.shown(problem.network, duties) for decision in problem.decisions)


def _cautions(built: Built, unpriced: tuple[int, ...], alone: bool) -> list[str]:
    said, study = [], built.study
    if unpriced:
        said.append(_not_priced(built.problem.network, unpriced))
        if any(np.isfinite(size.pressure_class) for size in built.problem.catalog.sizes):
            pipes = named("pipe", [built.problem.network.links.ids[link] for link in unpriced], most=6)
            said.append(f"No pressure class was checked for {pipes}, as only the catalogue could give one.")
    if lacks_minimum(built):
        said.append("No minimum pressure is given, so none is checked. Give one with --min-pressure.")
    if alone and any(rule.may_be_replaced for rule in built.rules.values()):
        said.append(
            "Every pipe that may be replaced counts as kept. That is right for today's network; for a design "
            "that replaces some, give --original."
        )
    if alone and study.eases_limits:
        said.append("No worse than today needs today's network, so no limit is eased. Give --original.")
    if alone and study.budget is not None:
        said.append(
            "What a budget may leave unmet follows from today's network, so none may. Give --original."
        )
    return said + (about_repeated_growth(study) if alone else [])


def about_repeated_growth(study: Study) -> list[str]:
    """For a design that is judged without its original."""
    said = []
    if study.demand_factor != 1 and (own := demand_multiplier(study.network)) != 1:
        said.append(
            f"The demand factor comes on top of the file's demand multiplier of {own:g}. A design that "
            "epaopt wrote has its factor already: leave it out, or give --original."
        )
    if study.demand_factors and GROWN in study.network.text.body:
        said.append(
            "epaopt has grown this file's demands already, and demand_factors come on top of that. Leave "
            "them out, or give --original."
        )
    return said


def _beside_which(design: Network, original: Network) -> dict[str, str]:
    """By ID, the pipe of the original that each added parallel pipe runs beside."""
    links, ends = design.links, list(zip(design.links.start, design.links.end, strict=True))
    pipes = np.flatnonzero(links.is_pipe)
    old = {ends[k]: links.ids[k] for k in pipes if links.ids[k] in original.links.index}
    added = (k for k in pipes if links.ids[k] not in original.links.index and ends[k] in old)
    return {links.ids[k]: old[ends[k]] for k in added}


def _not_priced(network: Network, unpriced: tuple[int, ...]) -> str:
    links = network.links
    sizes = [f"{size:g}" for size in np.unique(links.diameter[list(unpriced)]) / network.units.diameter]
    pipes = named("pipe", [links.ids[link] for link in unpriced], most=6)
    return (
        f"The design has no price, since {listed(sizes, most=8)} {DIAMETER.unit_of(network.units)} "
        f"{'is' if len(sizes) == 1 else 'are'} not in the catalogue ({pipes}). "
        "Add them, or make the pipes fixed."
    )
