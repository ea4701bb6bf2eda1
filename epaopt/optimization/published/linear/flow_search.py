"""Moves the flows by sequential LP: the sizing model with flow changes free inside a trust region."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, at_true_flows, question_at
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import Point, one_way
from epaopt.optimization.published.linear.session import Session
from epaopt.problem.arrays import Floats
from epaopt.solvers.sizing_data import Case

_FIRST_RADIUS, _LEAST_RADIUS = 0.5, 0.01  # of each link's flow


def moving(session: Session, case: Case, point: Point, reach: Floats | float) -> Case:
    """The case with its flows free to change by `reach`, but not to reverse a pump or a check valve."""
    most = np.where(point.pinned, 0.0, reach)
    least = np.where(one_way(session.problem), np.maximum(-most, -np.maximum(point.flow, 0)), -most)
    return replace(case, least_change=least, most_change=most)


def made_feasible(session: Session, plan: Plan) -> Plan:
    """The plan itself if it is feasible; else its flows move until it is, and no longer wasteful."""
    if plan.is_feasible:
        return plan
    return improved(session, at_true_flows(session, plan) or plan, rounds=25, least_gain=0.03)


def improved(session: Session, plan: Plan, rounds: int, least_gain: float = 2e-4) -> Plan:
    """Step until the plan is feasible and a step promises less than `least_gain`, a share of the cost."""
    radius = _FIRST_RADIUS
    for _ in range(rounds):
        if radius < _LEAST_RADIUS or session.has_spent(0.5):
            break
        session.report("Moving the flows")
        if (proposal := _proposal(session, plan, radius)) is None:
            break
        promise = session.merit(plan) - session.merit(proposal)
        if promise < least_gain * abs(plan.cost):
            break
        trial = at_true_flows(session, proposal) or plan
        kept = (session.merit(plan) - session.merit(trial)) / (promise or 1.0)
        radius = min(1.5 * radius, 1.0) if kept > 0.05 else radius / 3
        plan = min(plan, trial, key=session.merit)
    return plan


def _proposal(session: Session, plan: Plan, radius: float) -> Plan | None:
    question = question_at(session, cases_near(session, plan, radius), plan.lifts, session.allowed)
    return answered(session, question, plan.points)


def cases_near(session: Session, plan: Plan, radius: float) -> list[Case]:
    """The plan's loadings, each flow free to change by this share of itself."""
    cases = []
    for k, point in enumerate(plan.points):
        flow = np.abs(point.flow)
        case = session.case(k, point, plan.lifts, plan.shares)
        case = moving(session, case, point, radius * (flow + 0.05 * flow.mean()))
        # A mix of sizes would seem to carry more than its narrowest may.
        room = np.maximum(0.995 * np.where(plan.used, case.window[1], np.inf).min(axis=1), flow)
        least, most = (
            np.maximum(case.least_change, -room - case.flow),
            np.minimum(case.most_change, room - case.flow),
        )
        cases.append(replace(case, least_change=least, most_change=most))
    return cases
