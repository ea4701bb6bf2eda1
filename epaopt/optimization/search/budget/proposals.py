"""The moves that a step weighs under a budget, and the sets of them that are worth simulating."""

from collections.abc import Iterator

import numpy as np

from epaopt.optimization.search.budget.score import CLEAR, Standing
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import Moves, of_pipes
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.problem.arrays import Floats, Ints

_TO_RAISE, _TO_LOWER, _OPTIONS = 36, 20, 7  # variables in one step, and options of each
_MOST_OWNERS, _MOST_FLOORS = 120, 20  # rows that a beam follows
_WIDTH, _DEPTHS = 10, (3, 5, 8)
_HALF_MENDED = 0.5, 2.0, 8.0  # m of shortfall that count as half a node short, in the beam's ranking
_FINE = 10.0  # nodes short, for each metre under a floor
_PREDICTED_MISS = 0.005  # m


def moves_for_money(
    evaluator: Evaluator, now: Evaluation, held: Ints | None, rng: np.random.Generator
) -> Moves:
    """Several options for the pipes that help most for their price, and for some that are paid for now."""
    pipes, choice, among = evaluator.pipes, now.choice, evaluator.pipes.every
    if len(pipes) > _TO_RAISE + _TO_LOWER:
        paid = rng.permutation(np.flatnonzero(pipes.cost[among, choice] > pipes.hull_cost[:, 0]))
        among = np.union1d(np.argsort(-_merits(evaluator, now, rng))[:_TO_RAISE], paid[:_TO_LOWER])
    among = among if held is None else np.setdiff1d(among, held)
    is_few = len(pipes) <= evaluator.settings.few_variables
    is_open = (pipes.allowed if is_few else pipes.efficient)[among].copy()
    is_open[np.arange(len(among)), choice[among]] = False
    assert evaluator.score
    is_open &= pipes.cost[among] <= np.maximum(
        evaluator.score.budget.amount, pipes.cost[among, choice[among], None]
    )
    place = np.cumsum(is_open, axis=1)
    distance = np.abs(place - place[np.arange(len(among)), choice[among], None] - 0.5)
    distance = np.where(place == 1, 0, distance * rng.lognormal(0, 0.8, distance.shape))
    rank = np.argsort(np.argsort(np.where(is_open, distance, np.inf), axis=1), axis=1)
    variable, option = np.nonzero(is_open & (rank < _OPTIONS * (3 if is_few else 1)))
    return of_pipes(pipes, among[variable], choice[among[variable]], option)


def _merits(evaluator: Evaluator, now: Evaluation, rng: np.random.Generator) -> Floats:
    """Per variable, what its largest option does for some of those that are short, for its price."""
    assert now.standing
    pipes, (rows, _, margin) = evaluator.pipes, _worst_rows(now.standing, 1)
    weight = (margin < CLEAR) * rng.lognormal(0, 1.5, len(rows)) / (np.abs(margin) + rng.choice(_HALF_MENDED))
    missed = np.flatnonzero(now.margin[: now.constraints.totals.start] < 0)
    rows, weight = np.append(rows, missed), np.append(weight, np.full(len(missed), _FINE))
    moves = of_pipes(pipes, pipes.every, now.choice, pipes.at_vertex(pipes.top))
    model = Sensitivities(evaluator, now, moves, bypass=0.0)
    stake = model.effects(model.keys_of(rows), factor=weight)[:, 0] if len(rows) else np.zeros(len(pipes))
    return np.asarray(stake / np.maximum(moves.price, 1e-9) * rng.lognormal(0, 0.4, len(pipes)))


def _worst_rows(standing: Standing, count: int) -> tuple[Ints, Ints, Floats]:
    """So many for each owner in turn, with its last repeated if it has fewer."""
    order = np.lexsort((standing.margin, standing.owner))
    _, first, number = np.unique(standing.owner[order], return_index=True, return_counts=True)
    taken = order[first[:, None] + np.minimum(np.arange(count), number[:, None] - 1)].ravel()
    return standing.rows[taken], standing.owner[taken], standing.margin[taken]


class PlanProposer:
    """A beam search on the forecast, which ranks sets by a smooth count of the unmet and a price on money."""

    def __init__(self, model: Sensitivities, rng: np.random.Generator) -> None:
        now, score = model.evaluation, model.evaluator.score
        assert now.standing and score
        self._model, self._rng, self._score, self._price = model, rng, score, model.moves.price
        self._left = score.budget.amount * (1 + 1e-12) - now.standing.price
        rows, _, margin = _worst_rows(now.standing, 2)
        rows, place = np.unique(rows, return_inverse=True)
        effect = model.effects(model.keys_of(rows))[:, place].reshape(len(self._price), -1, 2)
        short = CLEAR - margin.reshape(-1, 2)
        sway = np.abs(effect).max(axis=(0, 2), initial=0) / (np.abs(short[:, 0]) + 0.5)
        owners = np.argsort(-sway)[: min(_MOST_OWNERS, np.count_nonzero(sway > 1e-3))]
        self._short = short[owners].T.astype(np.float32)  # (2, owners)
        self._relief = np.ascontiguousarray(effect[:, owners].transpose(2, 0, 1), np.float32)
        region = model.region()
        at_risk = region.margin + _DEPTHS[-1] * region.effect.min(axis=0, initial=0) < 0
        at_risk &= region.rows != len(now.margin) - 1  # the budget's own row
        self._margin, self._effect = region.margin[at_risk].astype(np.float32), region.effect[:, at_risk]
        self._failed: list[set[int]] = []  # the variables of sets

    def sets(self) -> Iterator[Ints]:
        """The most promising first: those that spend their money well, and then any that fit."""
        most, variable = self._model.evaluator.settings.most_trials // 2, self._model.moves.variable
        thrifty, fitting, last = self._beam()
        for ranked in (thrifty, fitting):
            for taken in (*ranked[: most - 2], *sorted(ranked[most - 2 :], key=len)[:2]):
                own = set(variable[taken].tolist())
                if not any(len(own & other) > 0.6 * len(other) > 1 for other in self._failed):
                    yield taken
        if len(last):
            yield last

    def learn(self, taken: Ints, trial: Evaluation) -> None:
        """A set that has most of one that failed is not tried."""
        if not trial.meets_limits:
            self._failed.append(set(self._model.moves.variable[taken].tolist()))

    def _beam(self) -> tuple[list[Ints], list[Ints], Ints]:
        """Sets forecast to do better: by their rank, and by their score. Also the last that ranked best."""
        rng, price, every = self._rng, self._price, np.arange(len(self._price))
        half, bars = float(rng.choice(_HALF_MENDED)), self._model.moves.clashes(every)
        sets, barred = np.zeros((1, 0), int), np.zeros((1, len(price)), bool)
        found: tuple[list[tuple[float, Ints]], ...] = [], []
        now = np.maximum(self._short.max(axis=0), 0)
        to_beat = self._exact(now, 0.0) if self._model.evaluation.meets_limits else np.inf
        for depth in range(rng.choice(_DEPTHS)):
            short = self._short[:, None] - self._relief[:, sets].sum(axis=2)
            short = np.maximum(*(short[k, :, None] - self._relief[k] for k in range(2))).clip(0)
            spent, missed = price[sets].sum(axis=1)[:, None] + price, self._missed(sets)
            gain = self._smooth(now, half) - self._smooth(short, half)
            if not depth:
                worth, fine = self._prices_of_money(np.where(missed[0] > _PREDICTED_MISS, 0, gain[0]))
            rank = worth * spent - gain + fine * np.maximum(spent - self._left, 0) + _FINE * missed
            rank[barred] = np.inf
            fits = ~barred & (spent <= self._left) & (missed < _PREDICTED_MISS)
            exact, kept = np.where(fits, self._exact(short, spent), np.inf), _distinct(sets, rank, _WIDTH)
            worthwhile = [at for at in kept if rank[at] < 0 or to_beat == np.inf]
            for into, value, entries in zip(
                found, (rank, exact), (worthwhile, _distinct(sets, exact, 3)), strict=True
            ):
                better = [at for at in entries if exact[at] < to_beat][:3]
                into.extend((value[at], np.append(sets[at[0]], at[1])) for at in better)
            if not kept:
                break
            parent, move = np.array(kept).T
            sets, barred = np.column_stack([sets[parent], move]), barred[parent] | bars[move]
        thrifty, fitting = ([taken for _, taken in sorted(one, key=lambda entry: entry[0])] for one in found)
        return thrifty, fitting, sets[0]

    def _missed(self, sets: Ints) -> Floats:
        """(sets, moves): by how much the floors are missed, judged by the one that each move misses most."""
        margin = self._margin + self._effect[sets].sum(axis=1)
        if not margin.size:
            return np.zeros((len(sets), len(self._price)))
        rows = np.union1d(
            (margin.min(axis=0) + self._effect).argmin(axis=1), np.argsort(margin.min(axis=0))[:_MOST_FLOORS]
        )
        return np.asarray(-np.minimum(margin[:, None, rows] + self._effect[:, rows], 0).sum(axis=2))

    def merit(self, trial: Evaluation) -> float:
        return trial.cost + _FINE * trial.shortfall

    def _smooth(self, short: Floats, half: float) -> Floats:
        return np.asarray((short / (short + half) + self._score.per_metre * short).sum(axis=-1))

    def _exact(self, short: Floats, spent: Floats | float) -> Floats:
        score, total = self._score, short.sum(axis=-1, dtype=float)
        return np.asarray(
            np.count_nonzero(short, axis=-1) + score.per_metre * total + score.per_price * spent
        )

    def _prices_of_money(self, gain: Floats) -> tuple[float, float]:
        """In nodes mended: within the budget, and beyond it."""
        price, least = self._price, 1e-3 / (self._score.budget.amount or 1.0)
        best = max((gain[price > 0] / price[price > 0]).max(initial=0), least)
        given_up = np.median(gain[price < 0] / price[price < 0]) if (price < 0).any() else 0.0
        spent = float(np.clip(1 - self._left / (self._score.budget.amount or 1.0), 0.1, 1))
        worth = best * spent * np.exp(self._rng.uniform(np.log(0.02), np.log(0.7)))
        return float(worth), float(
            max(best, given_up) * (self._rng.uniform(0.3, 2) if self._left >= 0 else 4)
        )


def _distinct(sets: Ints, value: Floats, most: int) -> list[tuple[int, int]]:
    """The (set, move) of least value, without two that make the same set."""
    flat, found = value.ravel(), dict[frozenset[int], tuple[int, int]]()
    few = np.argpartition(flat, 3 * most)[: 3 * most] if len(flat) > 3 * most else np.arange(len(flat))
    for k in few[np.argsort(flat[few])].tolist():
        parent, move = divmod(k, value.shape[1])
        if np.isfinite(flat[k]) and len(found) < most:
            found.setdefault(frozenset([*sets[parent].tolist(), move]), (parent, move))
    return list(found.values())
