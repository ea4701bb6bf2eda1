"""Finds a minimum pressure at one node that drives much of the cost.

One simulation of the largest pipes shows how much head each node has to spare for friction. Only where one
has far less than all others does a short search, with its minimum lowered, put a figure on it.
"""

import time
from dataclasses import replace

import numpy as np

from epaopt import optimization
from epaopt.config.quantities import PRESSURE
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run
from epaopt.simulation.simulator import Simulator
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import ALLOWANCE

_APART = 3.0  # times its spare head, that every other node has
_LEAST_GAP = 1.0  # m that the others have, too
_TIGHT = 0.5  # m of margin, up to which a limit counts as reached
_MUCH = 0.25  # of the cost
_TIME_SHARE, _SECONDS = 0.15, (1.0, 8.0)  # of the run so far; and the least and most
_MOST_WORK = 100_000  # links times hydraulic steps, in one pass through all cases


def cost_driver(findings: Findings, run: Run) -> list[str]:
    problem, design, verdict = findings.problem, findings.design, findings.verdict
    if design is None or verdict is None or not findings.cost or problem.decisions or problem.budget:
        return []
    steps = len(verdict.readings.times)
    work = len(problem.network.links) * sum(1 if case.fire else steps for case in problem.loadings)
    if work > _MOST_WORK or problem.limits.min_stated.sum() < 2:
        return []
    is_eased = problem.limits.min_pressure < findings.built.problem.limits.min_pressure
    spare = np.where(is_eased, np.inf, _spare_head(problem, design))
    node, second = np.argsort(spare, kind="stable")[:2].tolist()
    if (
        verdict.readings.margin[node] > _TIGHT
        or not max(_APART * spare[node], _LEAST_GAP) < spare[second] < np.inf
    ):
        return []
    network, name = problem.network, problem.network.nodes.ids[node]
    minimum = float(problem.limits.min_pressure[node])
    lowered = _lowered(problem, node, minimum - (spare[second] - spare[node]))
    cost, pressure, is_proved = _cheapest(lowered, design, node, run)
    if pressure < minimum - ALLOWANCE and cost < findings.cost - _MUCH * abs(findings.cost):
        return [
            f"The minimum pressure at node {name} drives much of the cost. A design that leaves it "
            f"{measure(minimum - pressure, PRESSURE, network)} short, and meets every other limit, costs "
            f"{cost:,.0f} in place of {findings.cost:,.0f}. If that will do, lower it with --node-limits."
        ]
    if is_proved:
        return []
    return [
        f"The minimum pressure at node {name} may drive much of the cost: even the largest pipes leave it "
        f"only {measure(spare[node], PRESSURE, network)} to spare, where every other node has at least "
        f"{measure(spare[second], PRESSURE, network)}. To see its price, lower it with --node-limits."
    ]


def _spare_head(problem: Problem, design: Design) -> Floats:
    """Per node, over its minimum in the base case: with the largest pipes or, if more, in the design."""
    simulator, heads = Simulator(problem), []
    for one in (design, Design(problem.options.count - 1)):
        simulator.apply(one)
        heads.append(simulator.run(problem.loadings[0]).lowest_head)
    limits = problem.limits
    pressure = np.maximum(*heads) - problem.network.nodes.elevation
    return np.where(limits.min_stated, pressure - np.where(limits.min_stated, limits.min_pressure, 0), np.inf)


def _lowered(problem: Problem, node: int, minimum: float) -> Problem:
    """In every case that asks more of the node, but not into negative pressure."""
    at_node = np.arange(len(problem.network.nodes)) == node
    lowered = {
        limits: replace(
            limits, min_pressure=np.minimum(limits.min_pressure, np.where(at_node, max(minimum, 0), np.inf))
        )
        for limits in {case.limits for case in problem.loadings}
    }
    return replace(
        problem, loadings=tuple(replace(case, limits=lowered[case.limits]) for case in problem.loadings)
    )


def _cheapest(problem: Problem, start: Design, node: int, run: Run) -> tuple[float, float, bool]:
    """The cost that a short search reaches, the node's pressure there, and whether none is much cheaper."""
    seconds = float(np.clip(_TIME_SHARE * run.elapsed, *_SECONDS))
    brief = Run(solver=run.solver, seed=run.seed, time_limit=seconds, began=time.monotonic(), starts=(start,))
    outcome = optimization.method_named("auto").solve(problem, brief)
    if outcome.interrupted:
        raise KeyboardInterrupt
    if outcome.design is None or not (audit := Auditor(problem).audit(outcome.design)).holds:
        return np.inf, np.inf, False
    cost = objective.cost(problem, outcome.design, audit.readings.pumps, audit.readings.water_lost)
    pressure = np.nanmin(audit.readings.heads[:, node]) - problem.network.nodes.elevation[node]
    return cost, float(pressure), outcome.lower_bound is not None or brief.time_left > seconds / 4
