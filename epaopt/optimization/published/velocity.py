"""`velocity`: the classic baseline, in which every pipe is sized for one economic velocity."""

import numpy as np

from epaopt.optimization.published.linear.by_rule import nearest_options, refuse_hook, repair, simulated
from epaopt.optimization.published.linear.candidates import design_flow
from epaopt.optimization.published.linear.figures import add_figures
from epaopt.optimization.published.linear.fixed_flow import transport_points
from epaopt.optimization.published.linear.method_run import MethodRun, unfit
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.lp_settings import VelocitySettings
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run

__all__ = ["solve", "unfit"]

_TRIALS = 3  # of sizing and balancing, at one velocity
_SLOWER = 0.9
_ATTEMPTS = 30


def solve(problem: Problem, run: Run) -> Outcome:
    refuse_hook(run, "velocity")
    job = MethodRun(problem, run)
    outcome = job.outcome(lambda: _design(job, run.setting(VelocitySettings).velocity))
    add_figures(job, None)
    return outcome


def _design(job: MethodRun, economic: float) -> None:
    points, failures = transport_points(job), []
    for attempt in range(_ATTEMPTS):
        job.report("Sizing by velocity", attempt / _ATTEMPTS)
        velocity = economic * _SLOWER**attempt
        plan = _sized_for(job, velocity, points)
        if plan is not None and job.offer(plan):
            job.details["velocity_m_s"] = velocity
            return
        failures.append(plan)
    repair(job, failures)


def _sized_for(job: MethodRun, velocity: float, points: list[OperatingPoint]) -> Plan | None:
    """Size for the flows, let the loops balance, and size again."""
    plan = None
    for _ in range(_TRIALS):
        option = nearest_options(job.problem, np.sqrt(4 * design_flow(points) / (np.pi * velocity)))
        if plan is not None and np.array_equal(option, plan.shares.argmax(axis=1)):
            break
        if (plan := simulated(job, option, points)) is None:
            break
        points = plan.points
    return plan
