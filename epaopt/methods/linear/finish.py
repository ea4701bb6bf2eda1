"""Turns an LP's plan into a design that holds, through the model alone, so that a user's constraints stay."""

import numpy as np

from epaopt.methods.linear.fixed_flow import at_flows
from epaopt.methods.linear.plans import Plan, can_be_split, design_of
from epaopt.methods.linear.session import Session
from epaopt.methods.linear.whole import WholeSizes
from epaopt.models.sizing_data import SHORTEST_PIECE
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.options import Action

_HEADROOMS = (1e-4, 1e-3, 1e-2, 5e-2)  # m, tried in turn
_TIDY_ROUNDS = 10


def finish(session: Session, plan: Plan, losses: list[Floats] | None = None) -> None:
    """Offer the session a design near this plan. `losses` are the tables that the plan was made with."""
    problem = session.problem
    mixed = plan.used.sum(axis=1) > 1
    if problem.split and can_be_split(problem, plan.used)[mixed].all() and lay_split(session, plan, losses):
        return
    whole = WholeSizes(session).settle(plan)
    if problem.split and whole is not None:
        lay_split(session, whole)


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
        if tidy.missed < 1e-2 + headroom * len(allowed) and session.offer(real):
            return True
        plan, losses = real, None
    return False


def _tidied(
    session: Session, plan: Plan, allowed: Bools, losses: list[Floats] | None, headroom: float
) -> Plan | None:
    """Solve again, with binaries for each pipe that cannot be laid as planned, until none is left."""
    watched = np.zeros(len(allowed), bool)
    for _ in range(_TIDY_ROUNDS):
        tidy = tuple(np.flatnonzero(watched).tolist())
        solved = at_flows(
            session, plan.points, plan.lifts, allowed=allowed, losses=losses, tidy=tidy, headroom=headroom
        )
        if solved is None:
            return None
        awkward = _awkward(session, solved)
        if not awkward.any():
            return solved
        # Within its tolerance a binary lets a trace of a size through: that size is struck out.
        traces = (awkward & watched)[:, None] & solved.used & (solved.shares < 1e-4)
        allowed, watched = allowed & ~traces, watched | awkward
    return None


def _awkward(session: Session, plan: Plan) -> Bools:
    """Per link: split in more than two pieces, or with a sliver, or with a piece over its pressure class."""
    assert plan.answer is not None
    network, pieces = session.problem.network, plan.used.sum(axis=1)
    links, pressure = network.links, plan.answer.heads.max(axis=0) - network.nodes.elevation
    highest = np.maximum(pressure[links.start], pressure[links.end])[:, None]
    is_sliver = plan.shares * links.length[:, None] < 0.999 * SHORTEST_PIECE
    is_weak = session.problem.options.pressure_class < highest - 1e-6
    return (pieces > 2) | ((pieces > 1) & (plan.used & (is_sliver | is_weak)).any(axis=1))
