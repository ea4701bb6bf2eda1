"""What the baselines share: a rule gives each pipe a diameter, and is relaxed until the design holds."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from epaopt.errors import InputError
from epaopt.methods.linear import lifts as lifting
from epaopt.methods.linear.candidates import bore
from epaopt.methods.linear.fixed_flow import question_at
from epaopt.methods.linear.flow_search import made_feasible, moving
from epaopt.methods.linear.plans import Plan
from epaopt.methods.linear.points import Point
from epaopt.methods.linear.session import OutOfTime, Session
from epaopt.methods.linear.whole import WholeSizes
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run

_LIFT_ROUNDS = 5


def refuse_hook(run: Run, method: str) -> None:
    if run.extra_constraints is not None:
        raise InputError(f"extra_constraints: {method} sizes by a rule, not by a model. Use lp, lpg or ilp.")


def nearest_options(problem: Problem, diameter: Floats) -> Ints:
    """Per link, the cheapest option of the bore nearest to this diameter; a group takes its widest."""
    options = problem.options
    off = np.round(np.abs(bore(options) - diameter[:, None]), 9)
    option = np.where(off == off.min(axis=1, keepdims=True), options.cost, np.inf).argmin(axis=1)
    np.maximum.at(option, options.group, option)
    return option[options.group]


def simulated(session: Session, option: Ints, points: list[Point]) -> Plan | None:
    """These options, with the cheapest pump and reservoir heads that make them hold."""
    if session.has_spent(1.0):
        raise OutOfTime
    problem = session.problem
    lifts = lifting.lifts_at(problem, points, lifting.heads_of(lifting.first_guess(problem, session.demand)))
    plan = session.simulate(Design(option, lifts=lifts))
    for _ in range(_LIFT_ROUNDS if lifts else 0):
        if plan is None or (plan := _with_better_lifts(session, plan, option)) is None or not plan.missed:
            break
    return plan


def _with_better_lifts(session: Session, plan: Plan, option: Ints) -> Plan | None:
    cases = [
        moving(session, session.case(k, point, plan.lifts, plan.shares), point, 0.2 * session.demand)
        for k, point in enumerate(plan.points)
    ]
    answer = session.ask(replace(question_at(session, cases, plan.lifts, plan.used), headroom=1e-4))
    if answer is None:
        return None
    return session.simulate(
        Design(option, lifts=lifting.lifts_at(session.problem, plan.points, answer.lift_heads))
    )


def repair(session: Session, failures: Iterable[Plan | None]) -> None:
    """Where no setting of the rule holds, as under a maximum pressure, mend the design that came nearest."""
    nearest = min(filter(None, failures), key=lambda plan: (plan.missed, plan.cost), default=None)
    if nearest is not None and (WholeSizes(session).settle(nearest) or _from_lp(session, nearest)):
        session.details["repaired"] = True
        session.warnings.append(
            "No design by the rule alone meets the limits, so an ILP repaired the nearest."
        )


def _from_lp(session: Session, nearest: Plan) -> Plan | None:
    return WholeSizes(session).settle(made_feasible(session, nearest))
