"""Mends and cheapens a design with one size per pipe, by sets of moves, predicted and then simulated."""

from dataclasses import dataclass, field, replace
from itertools import islice
from math import inf

import numpy as np

from epaopt.optimization.search.budget.proposals import PlanProposer, moves_for_money
from epaopt.optimization.search.construction.series import keep_to_sizes_of
from epaopt.optimization.search.evaluation import Evaluation, just_under
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import Moves, to_neighbours, with_whole_changes
from epaopt.optimization.search.pipe_variables import ALSO_FAR, NEAR
from epaopt.optimization.search.proposals import Proposer
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.relaxation import SequentialLP
from epaopt.optimization.search.repair import repaired
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Ints, totals

_TRIMMING_STEPS, _TRIMMED_TO = 5, 1e-4  # m


@dataclass
class _Walk:
    now: Evaluation
    ceiling: float
    centre: int | None
    held: Ints | None
    seen: set[bytes] = field(default_factory=set)
    urgency: float = 1.0  # rises while the walk fails, until mending outweighs saving


class Descent:
    """`nearest` is the design that failed by least, of those where a descent gave up."""

    def __init__(self, evaluator: Evaluator, regions: Regions, rng: np.random.Generator) -> None:
        self._evaluator, self._settings, self._regions, self._rng = (
            evaluator,
            evaluator.settings,
            regions,
            rng,
        )
        self.nearest: Evaluation | None = None

    def settle(
        self,
        start: Evaluation,
        ceiling: float = inf,
        *,
        centre: int | None = None,
        held: Ints | None = None,
        shunned: Evaluation | None = None,
        patience: int = 2,
        most_gains: int | None = None,
    ) -> Evaluation | None:
        """The best design found that meets the limits under the ceiling, other than the shunned one.

        It works round the node `centre`, leaves the variables in `held` alone at first, and ends after
        `patience` steps without progress.
        """
        keep_to_sizes_of(self._evaluator.rules, start.choice)
        if not start.meets_limits and self._evaluator.is_slow(start) and len(start.choice):
            start = repaired(self._evaluator, start, ceiling, self._rng)
            patience = 0
        start = start if start is shunned else self._trimmed(start)
        walk = _Walk(start, ceiling, centre, held, {known.key for known in (start, shunned) if known})
        best = start if start.meets_limits and start.cost < ceiling else None
        stalled, gains_left, nearest = 0, most_gains or self._settings.most_gains, start
        while stalled < patience and gains_left and not self._evaluator.out_of_time:
            walk.ceiling = just_under(best.cost) if best else ceiling
            reached = self._step(walk)
            walk.held, stalled = None, stalled + 1
            walk.urgency *= 1.4 if walk.ceiling < inf else 2.0
            if reached and reached.meets_limits and reached.cost < walk.ceiling:
                best, stalled, gains_left, walk.urgency = reached, 0, gains_left - 1, 1.0
            elif reached and not best and reached.shortfall < nearest.shortfall:
                stalled *= reached.shortfall > (0.8 if ceiling < inf else 0.98) * nearest.shortfall
                nearest = reached
            elif not reached and not best and ceiling < inf:
                break
            walk.now = reached or best or walk.now
        if not (best or nearest.meets_limits or (self.nearest and self.nearest.rank <= nearest.rank)):
            self.nearest = nearest
        return best

    def _step(self, walk: _Walk) -> Evaluation | None:
        """A design that meets the limits under the ceiling, or else the best to go on from, if any."""
        evaluator, rng, now = self._evaluator, self._rng, walk.now
        evaluator.work += 1
        if evaluator.score and now.constraints is not evaluator.constraints:
            walk.now = now = evaluator.evaluate(now.choice, now.values)
        if not now.is_balanced:
            return None
        if evaluator.is_slow(now) and now.meets_limits and len(now.choice) > self._settings.region:
            return self._in_many_regions(walk)
        if not len(moves := self._moves(walk)):
            return None
        model, allowance = Sensitivities(evaluator, now, moves, None), walk.ceiling - now.cost
        proposer = (
            PlanProposer(model, rng) if evaluator.score else Proposer(model, allowance, walk.urgency, rng)
        )
        failing = []
        for taken in proposer.sets():
            choice, values = moves.choice_after(now.choice, taken), now.values
            if len(moves.probe):
                values = evaluator.decisions.clipped(
                    values + moves.change_of_values(totals(taken, np.ones(len(taken)), len(moves)))
                )
            if (key := choice.tobytes() + values.tobytes()) not in walk.seen:
                walk.seen.add(key)
                trial = evaluator.evaluate(choice, values)
                if trial.meets_limits and trial.cost < walk.ceiling:
                    return self._trimmed(trial)
                if evaluator.score and evaluator.single_out_fires(trial):
                    return self._step(walk)
                failing.append(trial)
                proposer.learn(taken, trial)
        return self._trimmed(min(failing, key=proposer.merit)) if failing else None

    def _in_many_regions(self, walk: _Walk) -> Evaluation | None:
        """One simulation for the savings of several regions, each made on the forecast of those before."""
        evaluator, forecast, held = self._evaluator, walk.now, np.zeros(0, int)
        is_period = any(len(run.times) > 1 for run in forecast.runs)
        for _ in range(1 if is_period else self._settings.regions_at_once):
            moves = self._moves(replace(walk, now=forecast, centre=None, held=held))
            model = Sensitivities(evaluator, forecast, moves, None)
            for taken in islice(
                Proposer(model, just_under(walk.now.cost) - walk.now.cost, 1.0, self._rng).sets(), 2
            ):
                taken = taken[taken < len(moves.price)]
                margin = model.forecast(totals(taken, np.ones(len(taken)), len(moves)))[0]
                if model.cost[taken].sum() < 0 and margin.min() > -0.01:
                    choice, held = (
                        moves.choice_after(forecast.choice, taken),
                        np.append(held, moves.variable[taken]),
                    )
                    forecast = replace(forecast, choice=choice, margin=margin.clip(0))
                    break
        if not len(held):
            return None
        found = repaired(
            evaluator, evaluator.evaluate(forecast.choice, forecast.values), walk.ceiling, self._rng
        )
        return found if found.meets_limits else None

    def _moves(self, walk: _Walk) -> Moves:
        evaluator, rng, now, centre = self._evaluator, self._rng, walk.now, walk.centre
        if evaluator.score:
            moves = moves_for_money(evaluator, now, walk.held, rng)
            return evaluator.rules.completed(moves, now.choice) if evaluator.rules else moves
        if not now.meets_limits and (centre is None or rng.random() < 0.5) and len(now.margin):
            centre = int(now.constraints.node[now.margin.argmin()])
        centre = self._regions.busy_node(now, rng) if centre is None else centre
        among = self._regions.around(now, centre, self._settings.region, rng)
        among = among if walk.held is None else np.setdiff1d(among, walk.held)
        moves = to_neighbours(evaluator.pipes, now.choice, among, ALSO_FAR if rng.random() < 0.3 else NEAR)
        moves = evaluator.rules.completed(moves, now.choice) if evaluator.rules else moves
        if not len(evaluator.decisions):
            return moves
        changes = rng.permutation(evaluator.decisions.neighbours(now.values))[: self._settings.region]
        return with_whole_changes(moves, len(now.choice), evaluator.decisions, now.values, changes)

    def _trimmed(self, evaluation: Evaluation) -> Evaluation:
        """With the numbers in intervals at their best for these pipes."""
        if not len(self._evaluator.decisions.intervals):
            return evaluation
        stay = np.full(len(evaluation.choice), np.nan)
        trimming = SequentialLP(self._evaluator, evaluation, stay, reach=0.0, reserve=_TRIMMED_TO)
        found = trimming.run(_TRIMMING_STEPS).evaluation
        gains = found.cost < evaluation.cost - self._settings.real_gain * abs(found.cost)
        return (
            found if found.rank < evaluation.rank and (gains or not evaluation.meets_limits) else evaluation
        )
