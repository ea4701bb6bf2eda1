"""`velocity`: the classic baseline, in which every pipe is sized for one economic velocity."""

import numpy as np

from epaopt.optimization.published.linear.by_rule import nearest_options, refuse_hook, repair, simulated
from epaopt.optimization.published.linear.candidates import design_flow
from epaopt.optimization.published.linear.figures import add_figures
from epaopt.optimization.published.linear.fixed_flow import transport_points
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import Point
from epaopt.optimization.published.linear.session import Session, unfit
from epaopt.problem.lp_settings import VelocitySettings
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run

__all__ = ["solve", "unfit"]

_TRIALS = 3  # of sizing and balancing, at one velocity
_SLOWER = 0.9
_ATTEMPTS = 30


def solve(problem: Problem, run: Run) -> Outcome:
    refuse_hook(run, "velocity")
    session = Session(problem, run)
    outcome = session.outcome(lambda: _design(session, run.setting(VelocitySettings).velocity))
    add_figures(session, None)
    return outcome


def _design(session: Session, economic: float) -> None:
    points, failures = transport_points(session), []
    for attempt in range(_ATTEMPTS):
        session.report("Sizing by velocity", attempt / _ATTEMPTS)
        velocity = economic * _SLOWER**attempt
        plan = _sized_for(session, velocity, points)
        if plan is not None and session.offer(plan):
            session.details["velocity_m_s"] = velocity
            return
        failures.append(plan)
    repair(session, failures)


def _sized_for(session: Session, velocity: float, points: list[Point]) -> Plan | None:
    """Size for the flows, let the loops balance, and size again."""
    plan = None
    for _ in range(_TRIALS):
        option = nearest_options(session.problem, np.sqrt(4 * design_flow(points) / (np.pi * velocity)))
        if plan is not None and np.array_equal(option, plan.shares.argmax(axis=1)):
            break
        if (plan := simulated(session, option, points)) is None:
            break
        points = plan.points
    return plan
