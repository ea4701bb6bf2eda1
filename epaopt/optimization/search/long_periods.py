"""A long period with few tanks repeats itself, so the search can first design for a few of its steps."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.sensitivities.period import critical_steps
from epaopt.problem.arrays import totals
from epaopt.problem.limits import TankFloor
from epaopt.problem.problem import Problem
from epaopt.simulation.frozen_steps import FrozenSteps


def frozen_problem(evaluator: Evaluator, evaluation: Evaluation) -> tuple[Problem, FrozenSteps] | None:
    """The base case at its critical steps; None if that would save little, or leave too much out.

    A frozen tank never runs dry, so each has to fill or drain about as it does now.
    """
    problem, settings, run = evaluator.problem, evaluator.settings, evaluation.runs[0]
    count = settings.frozen_steps + 2 * len(evaluator.tanks)
    is_long = evaluator.is_slow(evaluation) and len(run.times) > settings.frozen_gain * count
    if not is_long or len(evaluation.runs) > 1 or run.is_broken or problem.requirements or problem.decisions:
        return None
    steps, nearest, _ = critical_steps(evaluation, 0, count)
    order = np.argsort(steps)
    steps, shares = steps[order], totals(nearest, run.shares, len(steps))[order]
    evaluator.simulator.apply(evaluation.design)
    snapshots = evaluator.simulator.snapshots(problem.loadings[0], run.times[steps].tolist())
    nodes = np.union1d(evaluator.tanks.nodes, [floor.node for floor in problem.tank_floors]).astype(int)
    inflow = run.flow[steps] @ problem.network.links.into(nodes)
    least = shares @ inflow - settings.inflow_band * np.abs(inflow).max(axis=0)
    floors = tuple(
        TankFloor(node=node, inflow=flow) for node, flow in zip(nodes.tolist(), least, strict=True)
    )
    frozen = FrozenSteps(tuple(snapshots), shares)
    return replace(problem, loadings=problem.loadings[:1], tank_floors=floors, split=False), frozen
