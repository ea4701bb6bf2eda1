"""Under a budget, what today's network misses may stay unmet, but may get no worse."""

from dataclasses import replace

import numpy as np

from epaopt.config.build import Built
from epaopt.pipeline.fallback import Fallback
from epaopt.problem.budget import Budget
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE, Limits
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Violation
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.connectivity import cut_off, never_open
from epaopt.simulation.layout import Layout
from epaopt.support.errors import InputError
from epaopt.support.wording import named, quoted
from epaopt.validation.audit import Auditor
from epaopt.validation.construction import cut_off_in_outages

_MINIMA, _MAXIMA = ("min_pressure", "min_velocity"), ("max_pressure", "max_velocity", "max_gradient")
_NEW_WORK = (
    "Design what must be laid without a budget first; then make those pipes fixed in that design, and take "
    "their cost off the sum."
)


def with_budget(built: Built, problem: Problem) -> Problem:
    """`problem` has its automatic limits. The one returned has the floors for its limits."""
    if (amount := built.study.budget) is None:
        return problem
    if problem.decisions or problem.economics.criterion != "capital":
        raise InputError(
            "A budget is capital for pipes. Leave it out, or leave out the pumps, tanks, valves and "
            "reservoirs to be chosen, and any criterion but capital."
        )
    _refuse_without_a_today(problem, today := _today(problem))
    floors = Fallback(problem, built.file.network).eased_to(today).problem
    budget = Budget(
        amount=amount,
        wanted=tuple(case.limits for case in problem.loadings),
        floors=tuple(_floors(problem, floors)),
        low_nodes=_low_without_a_fire(problem, today),
    )
    return replace(problem, budget=budget).with_limits(budget.floors)


def missed_today(problem: Problem) -> tuple[Violation, ...]:
    return Auditor(problem, in_batches=True).audit(_today(problem)).violations


def _today(problem: Problem) -> Design:
    """Without the optional pipes."""
    return Design(np.isin(problem.options.action, (Action.KEEP, Action.OMIT)).argmax(axis=1))


def _refuse_without_a_today(problem: Problem, today: Design) -> None:
    """The floors of a plan are what the network gives if nothing is spent, so that must be a network."""
    network, layout = problem.network, Layout(problem)
    if len(new := np.flatnonzero(chosen(problem.options.action, today.option) == Action.NEW)):
        pipes = named("pipe", [network.links.ids[link] for link in new], most=6)
        raise InputError(
            f"A budget starts from today's network, but the action size lays {pipes} new. For pipes that are "
            f"there today, give --default-action replace, or that action in their rule. {_NEW_WORK}"
        )
    shut, omitted = never_open(network), layout.omitted(today)
    stranded = cut_off(network, shut | omitted) & ~cut_off(network, shut) & layout.wanted
    names, when = (
        [network.nodes.ids[node] for node in np.flatnonzero(stranded | layout.severed_tanks(omitted))],
        "",
    )
    if not names and (miss := next(cut_off_in_outages(problem, today), None)):
        names, when = [miss.element], f" in case {quoted(miss.loading)}"
    if names:
        raise InputError(
            f"A budget starts from today's network, but only optional pipes reach "
            f"{named('node', names, most=6)}{when}. {_NEW_WORK}"
        )


def _floors(problem: Problem, eased: Problem) -> list[Limits]:
    """Where one of a pair of pipes is out of service, the other need do no better than the one does today."""
    limits, floors = {case.name: case.limits for case in eased.loadings}, []
    for case in problem.loadings:
        own, usual = limits.get(case.name, case.limits), limits.get(case.part_of)
        is_of_a_pair = case.closes_parallel or _is_bridged_if_doubled(problem, case.outage)
        floors.append(_looser(own, usual) if usual and is_of_a_pair else own)
    return floors


def _is_bridged_if_doubled(problem: Problem, outage: int | None) -> bool:
    """Whether this outage cuts nodes off today, so that they have no floor of their own in it."""
    if outage is None or not problem.options.may_be_doubled[outage]:
        return False
    network, shut = problem.network, never_open(problem.network)
    return bool((cut_off(network, shut | (np.arange(len(shut)) == outage)) & ~cut_off(network, shut)).any())


def _looser(own: Limits, other: Limits) -> Limits:
    least = {name: np.minimum(getattr(own, name), getattr(other, name)) for name in _MINIMA}
    most = {name: np.maximum(getattr(own, name), getattr(other, name)) for name in _MAXIMA}
    return replace(own, **least, **most, may_be_cut_off=own.may_be_cut_off | other.may_be_cut_off)


def _low_without_a_fire(problem: Problem, design: Design) -> frozenset[int]:
    fires = {(case.demands, case.limits): case for case in problem.loadings if case.fire}
    simulator, low = BatchSimulator(problem), np.zeros(len(problem.network.nodes), bool)
    simulator.apply(design)
    for case in fires.values():
        pressure = simulator.without_fire(case).lowest_head - problem.network.nodes.elevation
        low |= case.limits.min_stated & (pressure < case.limits.min_pressure - TOLERANCE)
    return frozenset(np.flatnonzero(low).tolist())
