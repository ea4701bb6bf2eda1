"""Turns an LP's plan into a feasible design, through the model alone, so that a user's constraints stay."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, at_flows, inputs_at
from epaopt.optimization.published.linear.flow_search import cases_near
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan, can_be_split, design_of
from epaopt.optimization.published.linear.whole import WholeSizes
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.options import Action
from epaopt.solvers.sizing_data import SHORTEST_PIECE

_HEADROOMS = (1e-4, 1e-3, 1e-2, 5e-2)  # m, tried in turn
_GIVE = 10  # the share by which a flow may change, per metre of headroom


def finish(job: MethodRun, plan: Plan, losses: list[Floats] | None = None) -> None:
    """Offer the run a design near this plan. `losses` are the tables that the plan was made with."""
    problem = job.problem
    can_be_laid = problem.split and can_be_split(problem, plan.used)[plan.used.sum(axis=1) > 1].all()
    if can_be_laid and job.has_deadline:  # the ILP may not end in time
        lay_split(job, plan, losses)
    # Rounding moves the flows, and can beat the LP's own pieces. Without a deadline it comes first, so
    # that it takes the very steps of a run in which no pipe may be split.
    WholeSizes(job).settle(plan)
    if can_be_laid and not job.has_deadline:
        lay_split(job, plan, losses)
    if problem.split and (best := job.best) and best.design and not best.design.splits:
        lay_split(job, best)


def lay_split(job: MethodRun, plan: Plan, losses: list[Floats] | None = None) -> bool:
    """Offer the cheapest split pipes at the plan's flows; what cannot be split stays as planned."""
    problem = job.problem
    new_sizes = job.allowed & (problem.options.action == Action.NEW)
    allowed = np.where(can_be_split(problem, plan.used)[:, None], new_sizes | plan.used, plan.used)
    for headroom in _HEADROOMS:
        job.report("Laying the pieces")
        tidy = _tidied(job, plan, allowed, losses, headroom)
        real = tidy and job.simulate(design_of(problem, tidy.shares, tidy.head_choices, tidy.points[0].flow))
        if tidy is None or real is None:
            return False
        heads_agree = job.run.extra_constraints is None or tidy.missed < 10 * headroom
        if heads_agree and job.offer(real):
            return True
        plan, losses = real, None
    return False


def _tidied(
    job: MethodRun, plan: Plan, allowed: Bools, losses: list[Floats] | None, headroom: float
) -> Plan | None:
    """The LP at the plan's flows, without a piece over its pressure class, a third piece or a sliver."""
    while solved := at_flows(
        job, plan.points, plan.head_choices, allowed=allowed, losses=losses, headroom=headroom
    ):
        mixed = solved.used.sum(axis=1) > 1
        weak = _over_class(job, solved)
        struck = weak & (mixed & (weak & solved.used).any(axis=1) & (allowed & ~weak).any(axis=1))[:, None]
        if not struck.any():
            return _in_two_pieces(job, solved, losses, headroom)
        allowed = allowed & ~struck
    return None


def _over_class(job: MethodRun, plan: Plan) -> Bools:
    assert plan.answer is not None
    network = job.problem.network
    pressure = (plan.answer.heads.max(axis=0) - network.nodes.elevation) * network.nodes.tests_pressure_class
    highest = np.maximum(pressure[network.links.start], pressure[network.links.end])
    return job.problem.options.pressure_class < highest[:, None] - 1e-6


def _in_two_pieces(job: MethodRun, plan: Plan, losses: list[Floats] | None, headroom: float) -> Plan | None:
    """Only the sizes in use stay on offer, or a sliver would move next door. The flows give way instead."""
    pieces = plan.used.sum(axis=1)
    is_sliver = plan.shares * job.problem.network.links.length[:, None] < 0.999 * SHORTEST_PIECE
    if not ((pieces > 2) | ((pieces > 1) & (plan.used & is_sliver).any(axis=1))).any():
        return plan
    cases = cases_near(job, plan, _GIVE * headroom)
    if losses is not None:
        cases = [replace(case, loss=loss) for case, loss in zip(cases, losses, strict=True)]
    inputs = inputs_at(job, cases, plan.head_choices, plan.used)
    tidy = tuple(np.flatnonzero(pieces > 1).tolist())
    return answered(job, replace(inputs, tidy=tidy, headroom=headroom), plan.points)
