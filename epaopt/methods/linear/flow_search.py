"""Moves the flows by sequential LP: the sizing model with flow changes free inside a trust region."""

from dataclasses import replace

import numpy as np

from epaopt.methods.linear import lifts as lifting
from epaopt.methods.linear.fixed_flow import at_true_flows, question_at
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
        trial = _step(session, plan, radius)
        gain = session.merit(plan) - session.merit(trial) if trial else 0.0
        if trial and gain > 0:
            plan = trial
        radius = min(1.5 * radius, 1.0) if gain > _LEAST_GAIN * abs(plan.cost) else radius / 3
    return plan


def _step(session: Session, plan: Plan, radius: float) -> Plan | None:
    cases = []
    for k, point in enumerate(plan.points):
        flow = np.abs(point.flow)
        case = moving(
            session,
            session.case(k, point, plan.lifts, plan.shares),
            point,
            radius * (flow + 0.05 * flow.mean()),
        )
        cases.append(_within_present_window(case, plan))
    answer = session.ask(question_at(session, cases, plan.lifts, session.allowed))
    if answer is None:
        return None
    lifts = lifting.lifts_at(session.problem, plan.points, answer.lift_heads)
    return at_true_flows(session, replace(plan, shares=answer.shares, lifts=lifts))


def _within_present_window(case: Case, plan: Plan) -> Case:
    """A mix of sizes would seem to carry more than its narrowest may, and the step would be rejected."""
    room = 0.995 * np.where(plan.used, case.window[1], np.inf).min(axis=1)
    room = np.maximum(room, np.abs(case.flow))
    return replace(
        case,
        least_change=np.maximum(case.least_change, -room - case.flow),
        most_change=np.minimum(case.most_change, room - case.flow),
    )
