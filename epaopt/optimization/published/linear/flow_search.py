"""Moves the flows by sequential LP: the sizing model with flow changes free inside a trust region."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, at_true_flows, inputs_at
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import OperatingPoint, one_way
from epaopt.problem.arrays import Floats
from epaopt.solvers.sizing_data import LinearisedLoading

_FIRST_RADIUS, _LEAST_RADIUS = 0.5, 0.01  # of each link's flow


def moving(
    job: MethodRun, case: LinearisedLoading, point: OperatingPoint, reach: Floats | float
) -> LinearisedLoading:
    """The case with its flows free to change by `reach`, but not to reverse a pump or a check valve."""
    most = np.where(point.pinned, 0.0, reach)
    least = np.where(one_way(job.problem), np.maximum(-most, -np.maximum(point.flow, 0)), -most)
    return replace(case, least_change=least, most_change=most)


def made_feasible(job: MethodRun, plan: Plan) -> Plan:
    """The plan itself if it is feasible; else its flows move until it is, and no longer wasteful."""
    if plan.is_feasible:
        return plan
    return improved(job, at_true_flows(job, plan) or plan, rounds=25, least_gain=0.03)


def improved(job: MethodRun, plan: Plan, rounds: int, least_gain: float = 2e-4) -> Plan:
    """Step until the plan is feasible and a step promises less than `least_gain`, a share of the cost."""
    radius = _FIRST_RADIUS
    for _ in range(rounds):
        if radius < _LEAST_RADIUS or job.has_spent(0.5):
            break
        job.report("Moving the flows")
        if (proposal := _proposal(job, plan, radius)) is None:
            break
        promise = job.merit(plan) - job.merit(proposal)
        if promise < least_gain * abs(plan.cost):
            break
        trial = at_true_flows(job, proposal) or plan
        kept = (job.merit(plan) - job.merit(trial)) / (promise or 1.0)
        radius = min(1.5 * radius, 1.0) if kept > 0.05 else radius / 3
        plan = min(plan, trial, key=job.merit)
    return plan


def _proposal(job: MethodRun, plan: Plan, radius: float) -> Plan | None:
    inputs = inputs_at(job, cases_near(job, plan, radius), plan.head_choices, job.allowed)
    return answered(job, inputs, plan.points)


def cases_near(job: MethodRun, plan: Plan, radius: float) -> list[LinearisedLoading]:
    """The plan's loadings, each flow free to change by this share of itself."""
    cases = []
    for k, point in enumerate(plan.points):
        flow = np.abs(point.flow)
        case = job.case(k, point, plan.head_choices, plan.shares)
        case = moving(job, case, point, radius * (flow + 0.05 * flow.mean()))
        # A mix of sizes would seem to carry more than its narrowest may.
        room = np.maximum(0.995 * np.where(plan.used, case.window[1], np.inf).min(axis=1), flow)
        least, most = (
            np.maximum(case.least_change, -room - case.flow),
            np.minimum(case.most_change, room - case.flow),
        )
        cases.append(replace(case, least_change=least, most_change=most))
    return cases
