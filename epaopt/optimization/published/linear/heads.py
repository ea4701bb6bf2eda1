"""Chooses the pump and reservoir heads for sizes that are already chosen."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, question_at
from epaopt.optimization.published.linear.flow_search import moving
from epaopt.optimization.published.linear.lifts import heads_of
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.session import Session
from epaopt.problem.design import Design

_HEADROOM = 1e-4  # m: a chosen head would otherwise land on a limit, on either side of it
_ROUNDS = 10
_SETTLED = 2e-3  # m


def with_best_lifts(session: Session, design: Design) -> Plan | None:
    """The simulated design, its lifts moved by sequential LP to the cheapest at which it holds."""
    plan = holding = session.simulate(design)
    for done in range(_ROUNDS if design.heads else 0):
        if plan is None:
            break
        reach = session.demand * 0.3 * 0.6**done
        cases = [
            moving(session, session.case(k, point, plan.lifts, plan.shares), point, reach)
            for k, point in enumerate(plan.points)
        ]
        question = replace(question_at(session, cases, plan.lifts, plan.used), headroom=_HEADROOM)
        if (tuned := answered(session, question, plan.points)) is None:
            break
        if np.abs(heads_of(tuned.lifts) - heads_of(plan.lifts)).max() < (1e-6 if plan.missed else _SETTLED):
            break
        plan = session.simulate(replace(design, choices=tuned.lifts))
        if plan is not None and (not plan.missed or holding is None or holding.missed):
            holding = plan
    return holding
