"""A tabu walk over the sizes of one region, which crosses designs that fail to reach others that pass.

Each step takes the best single change that is not barred, uphill if need be. A missed margin is fined, and
its fine grows for as long as it is missed, so the walk keeps returning to the edge of the limits. It finds
the long sequences of changes that shift flow between pipes held by their velocity limits.
"""

from contextlib import suppress

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation, just_under
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import ALSO_FAR
from epaopt.optimization.search.reduced_model import Prospects, ReducedModel
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Floats, Ints
from epaopt.simulation.steady import SLACK

_LEAST_FINE, _MOST_FINE = 0.02, 1e9  # per metre, in typical savings; they start at 1
_STEPS_PER_WORK = 10
_HOPE = 1e-3  # m: a design predicted to miss by less is simulated
_NEW_ROWS = 20


class TabuWalk:
    """For steady cases. It changes only the variables in `among`."""

    def __init__(
        self, evaluator: Evaluator, evaluation: Evaluation, among: Ints, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._rng, self._values = evaluator, rng, evaluation.values
        self._among = among
        region = Sensitivities(
            evaluator, evaluation, to_neighbours(evaluator.pipes, evaluation.choice, among, ALSO_FAR), None
        ).region()
        strain = region.effect / (np.maximum(region.margin, 0) + 0.02)
        stopping = region.rows[strain.argmin(axis=1)] if strain.size else np.zeros(0, int)
        own = evaluator.constraints.owned_by(evaluator.pipes.pipes_of(among)[0])[0]
        self._model = ReducedModel(
            evaluator,
            evaluation,
            among,
            self._with_misses(np.append(stopping, own[evaluation.weight[own] != 0]), evaluation),
        )
        self._saving = evaluator.pipes.typical_saving(evaluation.choice) or 1.0
        self._fine = np.ones(len(self._model.rows))
        self._barred_until = np.zeros((len(among), evaluator.pipes.cost.shape[1]), int)

    def best(self, ceiling: float, shunned: Evaluation) -> Evaluation | None:
        """The cheapest design found that meets the limits under the ceiling, other than the shunned one."""
        evaluator, model, best, seen = self._evaluator, self._model, None, {shunned.choice.tobytes()}
        step = last_gain = 0
        with suppress(np.linalg.LinAlgError):  # far from its start, the model may have no solution
            while step < last_gain + evaluator.settings.walk_patience and not evaluator.out_of_time:
                if model.cost < ceiling and model.margin.min(initial=0) > -_HOPE:
                    trial = self._simulated(seen)
                    if trial and trial.meets_limits and trial.cost < ceiling:
                        best, ceiling = trial, just_under(trial.cost)
                        last_gain = step if trial.cost < shunned.cost else last_gain
                if not self._moved(step, min(ceiling, just_under(shunned.cost))):
                    break
                step += 1
        evaluator.work += step // _STEPS_PER_WORK
        return best

    def _simulated(self, seen: set[bytes]) -> Evaluation | None:
        """The model's design, if it is new. The model learns from it."""
        model, choice = self._model, self._model.whole_choice()
        if choice.tobytes() in seen:
            return None
        seen.add(choice.tobytes())
        trial = self._evaluator.evaluate(choice, self._values)
        if trial.is_balanced and not trial.meets_limits:
            fine = np.ones(len(trial.margin))
            fine[model.rows] = self._fine
            model.watch(self._with_misses(model.rows, trial), trial)
            self._fine = fine[model.rows]
        return trial

    def _with_misses(self, rows: Ints, evaluation: Evaluation) -> Ints:
        return np.union1d(rows, self._evaluator.constraints.worst_apart(evaluation.margin, -SLACK, _NEW_ROWS))

    def _moved(self, step: int, record: float) -> bool:
        """A barred change is open if it would meet the limits at less than the record."""
        model, missed = self._model, self._model.margin < -SLACK
        rise, fall, quick_fall = self._evaluator.settings.fine_factors
        growth = np.where(missed, rise, 1) * (fall if missed.any() else quick_fall)
        self._fine = np.clip(self._fine * growth, _LEAST_FINE, _MOST_FINE)
        place, option, cost, margin = prospects = model.prospects()
        fined = -self._saving * (self._fine @ np.minimum(margin, 0))
        is_open = (self._barred_until[place, option] <= step) | ((fined == 0) & (cost < record))
        if not (is_open.any() and np.isfinite(fined).all()):
            return False
        if (taken := self._best_allowed(prospects, np.where(is_open, cost + fined, np.inf))) is None:
            return False
        mover = place[taken]
        self._barred_until[mover, model.choice[mover]] = step + self._rng.integers(
            *self._evaluator.settings.tabu_tenure
        )
        model.take(prospects, taken)
        return True

    def _best_allowed(self, prospects: Prospects, rank: Floats) -> int | None:
        if (rules := self._evaluator.rules) is None:
            return int(rank.argmin())
        choice, variables = self._model.whole_choice(), self._among[prospects.place].tolist()
        ranked = np.argsort(rank)[: np.isfinite(rank).sum()].tolist()
        return next((k for k in ranked if rules.allows(choice, variables[k], int(prospects.option[k]))), None)
