"""`ilp`: one binary for each pipe and size, after Ogunleye, Waheed and Odewole."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epaopt.optimization.published.linear.finish import lay_split
from epaopt.optimization.published.linear.fixed_flow import at_flows, at_true_flows, transport_points
from epaopt.optimization.published.linear.flow_search import improved, made_feasible
from epaopt.optimization.published.linear.forests import cheap_forests
from epaopt.optimization.published.linear.plans import Plan, shares_of
from epaopt.optimization.published.linear.session import Session, unfit
from epaopt.optimization.published.linear.whole import WholeSizes
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run

__all__ = ["solve", "unfit"]

_SMALL = 100  # links; a larger network gets fewer starts
_FLOW_ROUNDS = 15
_POLISH_ROUNDS = 15


def solve(problem: Problem, run: Run) -> Outcome:
    session = Session(problem, run)
    sizes = WholeSizes(session)
    outcome = session.outcome(lambda: _design(session, sizes))
    session.details["integer_programs"] = sizes.programs
    return outcome


def _design(session: Session, sizes: WholeSizes) -> None:
    for start in session.run.starts:
        if len(start.heads) == len(session.problem.heads) and not start.splits:
            sizes.judged(shares_of(session.problem, start), start.heads)
    plans: list[Plan] = []
    for plan in _starting_plans(session):
        session.wind_up = partial(sizes.settle, min([plan, *plans], key=session.merit))
        plan = made_feasible(session, plan)
        sizes.secure(plan)
        plan = improved(session, plan, _FLOW_ROUNDS)
        if not any(np.isclose(session.merit(plan), session.merit(other), rtol=1e-3) for other in plans):
            plans.append(plan)
        if session.has_spent(0.3):
            break
    plans.sort(key=session.merit)
    for rank, plan in enumerate(plans):
        if rank and session.best is not None and session.merit(plan) >= session.best.cost:
            break
        if (whole := sizes.settle(plan)) is not None:
            sizes.polish(whole, _POLISH_ROUNDS)
    if session.problem.split and session.best is not None:
        lay_split(session, session.best)


def _starting_plans(session: Session) -> Iterator[Plan]:
    """At the flows of least transport work, then near the best forests: cheap designs are nearly trees."""
    session.report("Solving the LP")
    points = transport_points(session)
    if (first := at_flows(session, points)) is None:
        return
    yield first
    for forest in cheap_forests(session, points)[: 3 if len(points[0].flow) <= _SMALL else 1]:
        if (plan := at_true_flows(session, forest)) is not None:
            yield plan
