"""Designs that need no search: today's sizes, today's with the overloaded pipes widened, and the largest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.optimization.search.construction.rules import Rules
from epaopt.optimization.search.pipe_variables import PipeVariables
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import area
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import largest_design, todays_options

_GRADIENTS = (10e-3, 3e-3, 1e-3, 0.2e-3)  # m/m that a widened pipe may lose
_MOST_EMERGENCIES = 200  # whose flows are looked at, spread evenly over them all
_SETTLING_RUNS = 3


def simple_designs(auditor: Auditor) -> Iterator[Design]:
    """Each once, from the leanest up. Nothing is simulated until it is needed."""
    problem, seen = auditor.problem, set()
    values = [[decision.present for decision in problem.decisions]]
    values += [[decision.safest for decision in problem.decisions]] if problem.decisions else []
    for option in _fit_to_build(auditor):
        if option.tobytes() not in seen:
            seen.add(option.tobytes())
            for value in values:
                pairs = zip(problem.decisions, value, strict=True)
                yield _settled(auditor, Design(option, choices=tuple(one.choice(at) for one, at in pairs)))


def _fit_to_build(auditor: Auditor) -> Iterator[Ints]:
    """With pipes enlarged where the rules of construction ask for it."""
    problem = auditor.problem
    if not Rules.apply_to(problem):
        yield from _sizes(auditor)
        return
    pipes = PipeVariables(problem, auditor.laws, np.zeros(len(problem.network.links)))
    rules = Rules(problem, pipes)
    for option in _sizes(auditor):
        if rules.are_met(choice := rules.conformed(pipes.choice_of(Design(option)))):
            yield pipes.option(choice)


def _sizes(auditor: Auditor) -> Iterator[Ints]:
    problem, options = auditor.problem, auditor.problem.options
    nearest, largest = todays_options(problem), largest_design(problem)
    bears = options.offered
    if np.isfinite(options.pressure_class).any():
        bears = bears & (options.pressure_class >= _highest_pressure(auditor, largest)[:, None])
    columns = np.arange(bears.shape[1])
    yield _first(problem, columns >= nearest[:, None], bears)
    is_wide = (options.diameter >= problem.network.links.diameter[:, None] * (1 - 1e-6)) | (
        options.action != Action.NEW
    )
    no_smaller = is_wide & (columns >= nearest[:, None])
    rounded_up = _first(problem, no_smaller, bears)
    yield rounded_up
    flow = _highest_flow(auditor, replace(largest, option=rounded_up))
    loss = auditor.laws.table(flow)[0]
    no_smaller &= flow[:, None] <= problem.limits.max_velocity[:, None] * area(
        np.hypot(options.diameter, options.parallel_diameter).clip(1e-6)
    )
    for gradient in _GRADIENTS:
        allowed = np.minimum(gradient, problem.limits.max_gradient) * problem.network.links.length
        yield _first(problem, no_smaller & (loss <= allowed[:, None]), bears)
    yield _first(problem, np.zeros_like(bears), bears)


def _first(problem: Problem, suits: Bools, bears: Bools) -> Ints:
    """Per link, of the options that bear its group's pressure, the first that suits it, or else the last."""
    options = problem.options

    def by_group(table: Bools) -> Bools:
        shared = np.ones_like(table)
        np.logical_and.at(shared, options.group, table)
        return np.asarray(shared[options.group])

    bears = by_group(bears)
    bears = np.where(bears.any(axis=1, keepdims=True), bears, options.offered)
    suits = by_group(suits) & bears
    return np.where(
        suits.any(axis=1), suits.argmax(axis=1), bears.shape[1] - 1 - bears[:, ::-1].argmax(axis=1)
    )


def _highest_pressure(auditor: Auditor, largest: Design) -> Floats:
    """Per link, at either end. Large pipes give the static head, and thin ones a pump's highest."""
    problem, links = auditor.problem, auditor.problem.network.links
    choices = tuple(decision.choice(decision.present) for decision in problem.decisions)
    head = np.full(len(problem.network.nodes), -np.inf)
    for option in (largest.option, todays_options(problem)):
        auditor.simulator.apply(Design(option, choices=choices))
        for case in (case for case in problem.loadings if not case.is_emergency):
            head = np.maximum(head, auditor.simulator.run(case).highest_head)
    nodes = problem.network.nodes
    pressure = np.where(nodes.tests_pressure_class, head - nodes.elevation, -np.inf)
    return np.asarray(np.maximum(pressure[links.start], pressure[links.end]))


def _highest_flow(auditor: Auditor, design: Design) -> Floats:
    problem = auditor.problem
    emergencies = [case for case in problem.loadings if case.is_emergency]
    cases = [case for case in problem.loadings if not case.is_emergency]
    cases += emergencies[:: 1 + len(emergencies) // _MOST_EMERGENCIES]
    auditor.simulator.apply(design)
    flow = np.full(len(problem.network.links), 1e-9)
    for case in cases:
        flow = np.maximum(flow, np.abs(auditor.simulator.run(case).flow).max(axis=0))
    return flow


def _settled(auditor: Auditor, design: Design) -> Design:
    """A chosen pump is priced at its duty point, so that must be where it runs."""
    decisions = auditor.problem.decisions
    for _ in range(_SETTLING_RUNS if decisions else 0):
        duties = {duty.pump: duty for duty in auditor.audit(design).readings.pumps}
        choices = tuple(
            one.settled(choice, duties) for one, choice in zip(decisions, design.choices, strict=True)
        )
        if choices == design.choices:
            break
        design = replace(design, choices=choices)
    return design
