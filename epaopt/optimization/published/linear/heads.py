"""Chooses the pump and reservoir heads for sizes that are already chosen."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import answered, inputs_at
from epaopt.optimization.published.linear.flow_search import moving
from epaopt.optimization.published.linear.head_terms import heads_of
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan
from epaopt.problem.design import Design

_HEADROOM = 1e-4  # m: a chosen head would otherwise land on a limit, on either side of it
_ROUNDS = 10
_SETTLED = 2e-3  # m


def with_best_heads(job: MethodRun, design: Design) -> Plan | None:
    """The simulated design, its chosen heads moved by sequential LP to the cheapest that meet the limits."""
    plan = best = job.simulate(design)
    for done in range(_ROUNDS if design.heads else 0):
        if plan is None:
            break
        reach = job.demand * 0.3 * 0.6**done
        cases = [
            moving(job, job.case(k, point, plan.head_choices, plan.shares), point, reach)
            for k, point in enumerate(plan.points)
        ]
        inputs = replace(inputs_at(job, cases, plan.head_choices, plan.used), headroom=_HEADROOM)
        if (tuned := answered(job, inputs, plan.points)) is None:
            break
        if np.abs(heads_of(tuned.head_choices) - heads_of(plan.head_choices)).max() < (
            1e-6 if plan.missed else _SETTLED
        ):
            break
        plan = job.simulate(replace(design, choices=tuned.head_choices))
        if plan is not None and (not plan.missed or best is None or best.missed):
            best = plan
    return best
