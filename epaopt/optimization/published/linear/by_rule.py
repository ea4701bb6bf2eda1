"""What the baselines share: a rule gives each pipe a diameter, and is relaxed until the limits are met."""

from collections.abc import Iterable

import numpy as np

from epaopt.optimization.published.linear import head_terms
from epaopt.optimization.published.linear.candidates import bore
from epaopt.optimization.published.linear.flow_search import made_feasible
from epaopt.optimization.published.linear.heads import with_best_heads
from epaopt.optimization.published.linear.method_run import MethodRun, OutOfTime
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.optimization.published.linear.whole import WholeSizes
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run
from epaopt.support.errors import InputError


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


def simulated(job: MethodRun, option: Ints, points: list[OperatingPoint]) -> Plan | None:
    """These options, with the cheapest pump and reservoir heads at which they meet the limits."""
    if job.has_spent(1.0):
        raise OutOfTime
    problem = job.problem
    head_choices = head_terms.head_choices_at(
        problem, points, head_terms.heads_of(head_terms.first_guess(problem, job.demand))
    )
    return with_best_heads(job, Design(option, choices=head_choices))


def repair(job: MethodRun, failures: Iterable[Plan | None]) -> None:
    """Where the rule never meets the limits, as under a maximum pressure, mend the nearest design."""
    nearest = min(filter(None, failures), key=lambda plan: (plan.missed, plan.cost), default=None)
    if nearest is None:
        return
    try:
        if WholeSizes(job).settle(nearest) is None:
            WholeSizes(job).settle(made_feasible(job, nearest))
    finally:  # time may run out after a first repair
        if job.best is not None:
            job.details["repaired"] = True
            job.warnings.append("No design by the rule alone meets the limits, so the nearest was repaired.")
