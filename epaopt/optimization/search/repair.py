"""Mends a design that is slow to simulate: all over at once, with the least change, one simulation a step."""

from math import inf

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.master import MasterProblem
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import DOWN, TWO_UP, UP
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.optimization.search.sensitivities.period import PeriodModel
from epaopt.problem.arrays import Bools, Ints

_RESERVE = 0.01  # m that a mended margin aims for at least


def repaired(evaluator: Evaluator, now: Evaluation, ceiling: float, rng: np.random.Generator) -> Evaluation:
    """Or else the nearest to that. A change is kept only if less is missed."""
    pipes, settings, model = evaluator.pipes, evaluator.settings, None
    barred, stalls = np.zeros(len(pipes), bool), 0.0
    patience = settings.repair_patience / (1 if ceiling == inf else 6)
    while (
        not now.meets_limits
        and now.is_balanced
        and now.cost < ceiling
        and stalls < patience
        and not evaluator.out_of_time
    ):
        if model is None or model.evaluation is not now:
            moves = to_neighbours(pipes, now.choice, pipes.every, np.array([DOWN, UP, TWO_UP]))
            model = Sensitivities(evaluator, now, moves, settings.bypass_of_many)
        evaluator.work += 1
        taken = _proposal(model, ~barred[moves.variable], stalls, rng)
        if not len(taken):
            barred[:], stalls = False, stalls + patience / 3
            continue
        found = evaluator.evaluate(moves.choice_after(now.choice, taken), now.values)
        if (progress := _distance(found) / _distance(now)) > 3:  # something that the model does not see
            barred[moves.variable[taken]] = rng.random(len(taken)) < 0.5
        now, stalls = found if progress < 1 else now, 0 if progress < 0.7 else stalls + 1
    return now


def _proposal(model: Sensitivities, wanted: Bools, stalls: float, rng: np.random.Generator) -> Ints:
    """Where tanks switch links often, a tank's last level is an accident of timing, which no forecast sees.

    So, once that has been tried, a few moves that affect the tank are made at random instead.
    """
    evaluator, now, moves, tanks = model.evaluator, model.evaluation, model.moves, model.evaluator.tanks
    reserve = np.where(now.margin < 0, _RESERVE - now.margin.clip(-0.2) / 2, now.margin.clip(0, _RESERVE))
    totals, at_random, price = now.constraints.totals, list[int](), np.abs(model.cost)
    if stalls % 4 and isinstance(case := model.case(0), PeriodModel) and tanks.switch_often(now.runs[0]):
        is_low = np.isin(tanks.nodes, now.constraints.element[totals][now.margin[totals] < 0])
        for change in moves.summed(case.max_tank_level_change()[:, is_low]).T:
            odds = wanted * (moves.price > 0) * np.minimum(change, 1.0) ** 2 / (price + 0.3 * price.mean())
            at_random += rng.choice(len(odds), 2, p=odds / odds.sum()).tolist() if odds.any() else []
        for rows in (totals, now.constraints.advice):
            reserve[rows] = np.minimum(now.margin[rows], reserve[rows])
    master = MasterProblem(model, np.zeros(0, int), 0 * reserve, reserve)
    master.cost = price * rng.lognormal(0, 0.3, len(moves))
    penalty = evaluator.settings.first_penalty * abs(now.cost) + master.cost.mean()
    if (plan := master.solve(penalty, wanted, wanted & False, exclusive=True)) is None:
        return np.array(at_random, int)
    least = np.where(moves.price > 0, 0.02, 0.5) * min(1.0, 10 * plan.amount.max())
    taken = np.flatnonzero(plan.amount > (least if (plan.amount > least).any() else 0.9 * plan.amount.max()))
    return np.union1d(taken, at_random).astype(int)


def _distance(evaluation: Evaluation) -> float:
    """From the limits. Where timing decides, how many are missed says more than by how much."""
    missed = -np.delete(evaluation.margin, evaluation.constraints.advice).clip(max=0)
    return float(np.sqrt(missed).sum()) + 1e-2 * evaluation.shortfall
