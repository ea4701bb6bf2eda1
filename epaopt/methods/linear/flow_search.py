"""Moves the flows by sequential LP: the sizing model with flow changes free inside a trust region."""

from dataclasses import replace

import numpy as np

from epaopt.methods.linear.fixed_flow import answered, at_true_flows, question_at
from epaopt.methods.linear.plans import Plan
from epaopt.methods.linear.points import Point, one_way
from epaopt.methods.linear.session import Session
from epaopt.models.sizing_data import Case
from epaopt.problem.arrays import Floats

_FIRST_RADIUS, _LEAST_RADIUS = 0.5, 0.01  # of each link's flow
_LEAST_GAIN = 2e-4  # of the cost, for a step to be worth another


def moving(session: Session, case: Case, point: Point, reach: Floats | float) -> Case:
    """The case with its flows free to change by `reach`, but not to reverse a pump or a check valve."""
    most = np.where(point.pinned, 0.0, reach)
    least = np.where(one_way(session.problem), np.maximum(-most, -np.maximum(point.flow, 0)), -most)
    return replace(case, least_change=least, most_change=most)


def made_feasible(session: Session, plan: Plan) -> Plan:
    """The plan itself if it is feasible; else the first one that is, or the nearest, as its flows move."""
    if not plan.is_feasible:
        plan = at_true_flows(session, plan) or plan
    return plan if plan.is_feasible else improved(session, plan, rounds=25, until_feasible=True)


def improved(session: Session, plan: Plan, rounds: int, until_feasible: bool = False) -> Plan:
    radius = _FIRST_RADIUS
    for _ in range(rounds):
        if radius < _LEAST_RADIUS or session.has_spent(0.5) or (until_feasible and plan.is_feasible):
            break
        session.report("Moving the flows")
        if (proposal := _proposal(session, plan, radius)) is None:
            break
        worthwhile = session.merit(plan) - _LEAST_GAIN * abs(plan.cost)
        if session.merit(proposal) > worthwhile and plan.is_feasible:
            break
        trial = at_true_flows(session, proposal) or plan
        radius = min(1.5 * radius, 1.0) if session.merit(trial) < worthwhile else radius / 3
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
