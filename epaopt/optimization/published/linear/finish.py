"""Turns an LP's plan into a design that holds, through the model alone, so that a user's constraints stay."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, at_flows, question_at
from epaopt.optimization.published.linear.flow_search import cases_near
from epaopt.optimization.published.linear.plans import Plan, can_be_split, design_of
from epaopt.optimization.published.linear.session import Session
from epaopt.optimization.published.linear.whole import WholeSizes
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.options import Action
from epaopt.solvers.sizing_data import SHORTEST_PIECE

_HEADROOMS = (1e-4, 1e-3, 1e-2, 5e-2)  # m, tried in turn
_GIVE = 10  # the share by which a flow may change, per metre of headroom


def finish(session: Session, plan: Plan, losses: list[Floats] | None = None) -> None:
    """Offer the session a design near this plan. `losses` are the tables that the plan was made with."""
    problem = session.problem
    can_be_laid = problem.split and can_be_split(problem, plan.used)[plan.used.sum(axis=1) > 1].all()
    if can_be_laid and session.has_deadline:  # the ILP may not end in time
        lay_split(session, plan, losses)
    # Rounding moves the flows, and can beat the LP's own pieces. Without a deadline it comes first, so
    # that it takes the very steps of a run in which no pipe may be split.
    WholeSizes(session).settle(plan)
    if can_be_laid and not session.has_deadline:
        lay_split(session, plan, losses)
    if problem.split and (best := session.best) and best.design and not best.design.splits:
        lay_split(session, best)


def lay_split(session: Session, plan: Plan, losses: list[Floats] | None = None) -> bool:
    """Offer the cheapest split pipes at the plan's flows; what cannot be split stays as planned."""
    problem = session.problem
    new_sizes = session.allowed & (problem.options.action == Action.NEW)
    allowed = np.where(can_be_split(problem, plan.used)[:, None], new_sizes | plan.used, plan.used)
    for headroom in _HEADROOMS:
        session.report("Laying the pieces")
        tidy = _tidied(session, plan, allowed, losses, headroom)
        real = tidy and session.simulate(design_of(problem, tidy.shares, tidy.lifts, tidy.points[0].flow))
        if tidy is None or real is None:
            return False
        heads_agree = session.run.extra_constraints is None or tidy.missed < 10 * headroom
        if heads_agree and session.offer(real):
            return True
        plan, losses = real, None
    return False


def _tidied(
    session: Session, plan: Plan, allowed: Bools, losses: list[Floats] | None, headroom: float
) -> Plan | None:
    """The LP at the plan's flows, without a piece over its pressure class, a third piece or a sliver."""
    while solved := at_flows(
        session, plan.points, plan.lifts, allowed=allowed, losses=losses, headroom=headroom
    ):
        mixed = solved.used.sum(axis=1) > 1
        weak = _over_class(session, solved)
        struck = weak & (mixed & (weak & solved.used).any(axis=1) & (allowed & ~weak).any(axis=1))[:, None]
        if not struck.any():
            return _in_two_pieces(session, solved, losses, headroom)
        allowed = allowed & ~struck
    return None


def _over_class(session: Session, plan: Plan) -> Bools:
    assert plan.answer is not None
    network = session.problem.network
    pressure = (plan.answer.heads.max(axis=0) - network.nodes.elevation) * network.nodes.tests_pressure_class
    highest = np.maximum(pressure[network.links.start], pressure[network.links.end])
    return session.problem.options.pressure_class < highest[:, None] - 1e-6


def _in_two_pieces(session: Session, plan: Plan, losses: list[Floats] | None, headroom: float) -> Plan | None:
    """Only the sizes in use stay on offer, or a sliver would move next door. The flows give way instead."""
    pieces = plan.used.sum(axis=1)
    is_sliver = plan.shares * session.problem.network.links.length[:, None] < 0.999 * SHORTEST_PIECE
    if not ((pieces > 2) | ((pieces > 1) & (plan.used & is_sliver).any(axis=1))).any():
        return plan
    cases = cases_near(session, plan, _GIVE * headroom)
    if losses is not None:
        cases = [replace(case, loss=loss) for case, loss in zip(cases, losses, strict=True)]
    question = question_at(session, cases, plan.lifts, plan.used)
    tidy = tuple(np.flatnonzero(pieces > 1).tolist())
    return answered(session, replace(question, tidy=tidy, headroom=headroom), plan.points)
