"""The last pass: in the design that is returned, no change can be undone, and no pipe be one size smaller."""

from collections.abc import Callable

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation, just_under
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import of_pipes
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.optimization.search.tasks import Candidate
from epaopt.optimization.search.worker import WorkerState
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.options import Action

_SURE = 0.3  # a change fails for certain if it would, even with its effects this much smaller
_BATCH = 150  # changes


def prune(state: WorkerState, design: Candidate, offer: Callable[[Candidate], bool]) -> bool:
    """Offers each cheaper design that it finds. False if the time or the work ran out first.

    Changes that are forecast to fail for certain are simulated too, as far as that is quick.
    """
    evaluator, settings = state.evaluator, state.evaluator.settings
    now = evaluator.evaluate(design.choice, design.values)
    spare_runs, runs_left = (
        settings.pruning_size / evaluator.size(now),
        settings.most_size * 10 / evaluator.size(now),
    )
    while True:
        variable, option = _reductions(evaluator, now.choice)
        hope, began = _hopes(evaluator, now, variable, option), now
        for k in np.argsort(-hope, kind="stable").tolist():
            if hope[k] < 0 and (now is not began or spare_runs < 1 or evaluator.out_of_time):
                break
            if evaluator.out_of_time or (runs_left < 1 and evaluator.deadline == np.inf):
                return False
            spare_runs, runs_left, choice = spare_runs - (hope[k] < 0), runs_left - 1, now.choice.copy()
            choice[variable[k]] = option[k]
            trial = evaluator.evaluate(choice, now.values)
            if trial.meets_limits and trial.cost < just_under(now.cost):
                trial, found = state.verified(trial, mends=False)
                if not found.shortfall and (found.choice == choice).all() and offer(found):
                    now = trial
                evaluator.reserve.clear()
        if now is began:
            return True


def _reductions(evaluator: Evaluator, choice: Ints) -> tuple[Ints, Ints]:
    """Each variable with each cheaper option: the pipe as it is today, or the same work in the next size."""
    pipes, options = evaluator.pipes, evaluator.problem.options
    action, size = (
        options.action[pipes.leaders],
        np.maximum(options.diameter * (options.parallel_diameter == 0), options.parallel_diameter)[
            pipes.leaders
        ],
    )
    own = pipes.every, choice
    is_cheaper = options.offered[pipes.leaders] & (pipes.cost < pipes.cost[own][:, None])
    alike = action == action[own][:, None]
    smaller = np.where(is_cheaper & alike & (size < size[own][:, None]), size, 0).max(axis=1, initial=0)
    variable, option = np.nonzero(
        is_cheaper & ((action == Action.KEEP) | (alike & (size >= smaller[:, None])))
    )
    return variable, option


def _hopes(evaluator: Evaluator, now: Evaluation, variable: Ints, option: Ints) -> Floats:
    """Per change, the least margin that it may leave. Without a forecast, for lack of time, it is 0."""
    hope = np.zeros(len(variable))
    for first in range(0, len(variable), _BATCH):
        if evaluator.out_of_time:
            break
        part = slice(first, first + _BATCH)
        moves = of_pipes(evaluator.pipes, variable[part], now.choice[variable[part]], option[part])
        region = Sensitivities(evaluator, now, moves, None).region()
        hope[part] = (region.margin + 1e-3 + (1 - _SURE) * region.effect).min(axis=1, initial=np.inf)
    return hope
