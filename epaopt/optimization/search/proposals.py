"""Turns predicted moves into a few sets worth simulating.

The LP relaxation of "cheapest set of moves that keeps the margins" prices each margin. Those prices
single out the moves that can be part of a good set, and guide a beam search among them.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from epaopt.optimization.search.beam import Guide, beam_search
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.master import Effects, Plan, cheapest_moves
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Floats, Ints

_PREDICTED_MISS = 0.01  # m: a set that misses any margin by more is not simulated


class Proposer:
    """Sets are places in the model's moves. They should add less than `allowance` to the cost."""

    def __init__(
        self, model: Sensitivities, allowance: float, urgency: float, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._evaluation, self._settings = (
            model.evaluator,
            model.evaluation,
            model.evaluator.settings,
        )
        self._allowance, self._urgency, self._rng = allowance, urgency, rng
        self._rows, self._margin, self._effect = model.region()
        self._cost, self._moves = model.cost, model.moves
        self._price, self._fine = np.zeros((2, len(self._rows)))
        self._failures: list[tuple[Ints, int, float]] = []  # set, row, and the prediction needed there
        self._typical = (float(np.abs(self._cost).mean()) or 1.0) if len(self._cost) else 1.0

    def sets(self) -> Iterator[Ints]:
        """Those predicted to pass, cheapest first, and then the best ranked of all with its beginnings."""
        if not self._priced():
            return
        rng, margin, most = self._rng, self._margin, self._settings.most_trials
        core, rows = self._core()
        strict = rng.uniform(0.2, 1.0) if self._allowance < inf else 1.0
        fine = (
            strict
            * self._fine
            * (1 if self._evaluation.meets_limits else self._urgency * np.where(margin < 0, 2, 1))
        )
        credit = self._price * (1 - strict * rng.uniform(0.3, 1))
        cost = self._cost[core]
        guide = Guide(
            credit[rows], (fine + self._price - credit)[rows], rng.normal(0, 0.03, len(core)) * np.abs(cost)
        )
        shape = self._settings.beam_width, int(rng.choice(self._settings.beam_depths))
        found = beam_search(
            cost,
            self._effect[core][:, rows],
            margin[rows],
            self._moves.clashes(core),
            guide,
            self._allowance,
            *shape,
        )
        sets = [core[taken] for taken in found.passing]
        sets = [taken for taken in sets if self._predicted(taken).min(initial=0) > -_PREDICTED_MISS]
        boldest, rest = sets[: most // 2], sets[most // 2 :]
        surest = sorted(rest, key=len)[: most // 2]  # predictions stray with the number of moves
        for taken in [*boldest, *sorted(surest, key=lambda taken: self._cost[taken].sum())]:
            if not self._repeats_a_failure(taken):
                yield taken
        yield from (core[found.best_ranked[:count]] for count in (None, len(found.best_ranked) // 2, 2))

    def learn(self, taken: Ints, trial: Evaluation) -> None:
        """Note by how much the prediction flattered a set that failed."""
        real = trial.margin[self._rows]
        if len(real) and real[row := int(real.argmin())] < 0:
            needed = self._predicted(taken)[row] - self._settings.lesson * real[row]
            self._failures.append((taken, row, needed))

    def merit(self, trial: Evaluation) -> float:
        """What a design that fails may cost once it is mended."""
        fine = self._fine * self._urgency
        unseen = 1e-3 * trial.shortfall * fine.sum() / max(len(fine), 1)
        return trial.cost - float(fine @ np.minimum(trial.margin[self._rows], 0)) + unseen

    def _repeats_a_failure(self, taken: Ints) -> bool:
        """Whether a set promises no more than a like one that failed, in the margin where that failed."""
        predicted = self._predicted(taken)
        return any(
            predicted[row] < needed and 2 * len(np.intersect1d(taken, other)) >= len(taken)
            for other, row, needed in self._failures
        )

    def _predicted(self, taken: Ints) -> Floats:
        return self._margin + self._effect[taken].sum(axis=0)

    def _priced(self) -> bool:
        """Price the margins; false where not even the LP gets under the allowance."""
        every = np.arange(len(self._cost))
        if not len(every):
            return False
        rows = self._telling_rows(every)
        plan = self._plan(rows)
        if plan is None or (plan.value > self._allowance and not plan.missed.any()):
            return False
        self._price[rows], (mending, breaking) = plan.price, self._settings.fine_weights
        self._fine = self._price + np.maximum(
            mending * self._price_of_mending(), breaking * self._worth_of_breaking()
        )
        return True

    def _price_of_mending(self) -> Floats:
        """Per row, the least that a move pays for a metre of it."""
        cost = np.maximum(np.abs(self._cost), 0.05 * self._typical).astype(np.float32)
        return 1 / np.maximum((self._effect / cost[:, None]).max(axis=0), 1e-3 / self._typical)

    def _worth_of_breaking(self) -> Floats:
        """Per row, the most that a move saves for a metre of it, of the moves that break that row worst."""
        worth = np.zeros(len(self._margin))
        saving = np.flatnonzero(self._cost < 0)
        if len(worth):
            after = self._effect[saving] + np.maximum(self._margin, 0).astype(np.float32)
            row = after.argmin(axis=1)
            breaks = after[np.arange(len(row)), row] < -_PREDICTED_MISS
            np.maximum.at(
                worth, row[breaks], (self._cost[saving] / self._effect[saving, row].clip(None, -1e-9))[breaks]
            )
        return worth

    def _plan(self, rows: Ints) -> Plan | None:
        penalty = self._typical * len(self._cost) * (30 if self._allowance == inf else 1)
        bounds = np.zeros(len(self._cost)), np.ones(len(self._cost))
        terms = self._cost, Effects.of(self._effect[:, rows]), self._margin[rows]
        return cheapest_moves(self._evaluator, *terms, bounds, penalty, exclusive=self._moves.variable)

    def _core(self) -> tuple[Ints, Ints]:
        """The moves of least reduced cost, with some noise, and the rows that matter to them."""
        reduced: Floats = self._cost - self._effect @ self._price.astype(np.float32)
        noisy = (reduced + 0.05 * self._typical) * self._rng.lognormal(0, 0.5, len(reduced))
        core = np.argsort(noisy)[: self._settings.core_moves]
        return core, np.union1d(np.flatnonzero(self._price), self._telling_rows(core))

    def _telling_rows(self, among: Ints) -> Ints:
        """Places in the rows: the margins missed worst, and those that first stop each of these moves."""
        margin = self._margin
        if not len(margin):
            return np.zeros(0, int)
        missed = np.flatnonzero(
            (margin < 0) & self._evaluation.constraints.troughs(self._evaluation.margin)[self._rows]
        )
        missed = missed[np.argsort(margin[missed])[: self._settings.telling_rows // 2]]
        strain = self._effect[among] / (np.maximum(margin, 0) + 0.02).astype(np.float32)
        first = strain.argmin(axis=1)
        worst = strain[np.arange(len(among)), first]
        stops = np.bincount(first, np.minimum(-worst, 2) * (worst < -0.2), len(margin))
        stopping = np.argsort(-stops)[: min(self._settings.telling_rows, np.count_nonzero(stops))]
        return np.union1d(np.union1d(missed, stopping), margin.argmin())
