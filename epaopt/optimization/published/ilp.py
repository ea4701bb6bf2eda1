"""`ilp`: one binary for each pipe and size, after Ogunleye, Waheed and Odewole."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from epaopt.optimization.published.linear.finish import lay_split
from epaopt.optimization.published.linear.fixed_flow import at_flows, at_true_flows, transport_points
from epaopt.optimization.published.linear.flow_search import improved, made_feasible
from epaopt.optimization.published.linear.forests import cheap_forests
from epaopt.optimization.published.linear.method_run import MethodRun, unfit
from epaopt.optimization.published.linear.plans import Plan, shares_of
from epaopt.optimization.published.linear.whole import WholeSizes
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run

__all__ = ["solve", "unfit"]

_SMALL = 100  # links; a larger network gets fewer starts
_FLOW_ROUNDS = 15
_POLISH_ROUNDS = 15


def solve(problem: Problem, run: Run) -> Outcome:
    job = MethodRun(problem, run)
    sizes = WholeSizes(job)
    outcome = job.outcome(lambda: _design(job, sizes))
    job.details["integer_programs"] = sizes.programs
    return outcome


def _design(job: MethodRun, sizes: WholeSizes) -> None:
    for start in job.run.starts:
        if len(start.heads) == len(job.problem.heads) and not start.splits:
            sizes.judged(shares_of(job.problem, start), start.heads)
    plans: list[Plan] = []
    for plan in _starting_plans(job):
        job.wind_up = partial(sizes.settle, min([plan, *plans], key=job.merit))
        plan = made_feasible(job, plan)
        sizes.secure(plan)
        plan = improved(job, plan, _FLOW_ROUNDS)
        if not any(np.isclose(job.merit(plan), job.merit(other), rtol=1e-3) for other in plans):
            plans.append(plan)
        if job.has_spent(0.3):
            break
    plans.sort(key=job.merit)
    for rank, plan in enumerate(plans):
        if rank and job.best is not None and job.merit(plan) >= job.best.cost:
            break
        if (whole := sizes.settle(plan)) is not None:
            sizes.polish(whole, _POLISH_ROUNDS)
    if job.problem.split and job.best is not None:
        lay_split(job, job.best)


def _starting_plans(job: MethodRun) -> Iterator[Plan]:
    """At the flows of least transport work, then near the best forests: cheap designs are nearly trees."""
    job.report("Solving the LP")
    points = transport_points(job)
    if (first := at_flows(job, points)) is None:
        return
    yield first
    for forest in cheap_forests(job, points)[: 3 if len(points[0].flow) <= _SMALL else 1]:
        if (plan := at_true_flows(job, forest)) is not None:
            yield plan
