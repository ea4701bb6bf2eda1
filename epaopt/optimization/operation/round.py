"""One round of a lane: model its trial, propose moves, and run them."""

from math import inf

import numpy as np

from epaopt.optimization.operation.lane import MANY, Lane
from epaopt.optimization.operation.model import Model
from epaopt.optimization.operation.moves import Moves, moves_from
from epaopt.optimization.operation.proposal import Proposer, Terms
from epaopt.optimization.operation.rig import Rig, Trial
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.solvers.matrix import MatrixSolver

_BOLD_ROUNDS = 3  # that go on saving from designs that fail
_PAYING = 0.02  # a round that saves this share of the cost does not count among them
_WORTHWHILE = 0.002  # a gentle round that saves a smaller share ends its lane
_TRIES = 3  # proposals from one model
_DETOURS, _DETOURS_OF_MANY = 0.8, 0.3
_COLLAPSE = 3.0  # m: a miss beyond this comes of something that the model did not see
_RESERVE = 0.002  # m that a mended margin aims for at least
_SHAKE = 0.1  # the most that one move may cost to stir a tank, as a share of what the trial saves
_STALLS, _STALLS_WITHOUT_CHOICE, _STALLS_OF_TIMING = 2, 6, 12


class Round:
    """`ceiling` is the cost of the best design of all lanes."""

    def __init__(self, rig: Rig, session: MatrixSolver, lane: Lane, ceiling: float) -> None:
        self._rig, self._session, self._lane, self.ceiling = rig, session, lane, ceiling
        self.found: list[Trial] = []  # confirmed, and each cheaper than the last
        rig.binding, self._swept_at = lane.binding, rig.work

    def play(self) -> None:
        lane, rig = self._lane, self._rig
        if lane.binding - lane.trial.cases.keys():
            was_anchor, lane.trial = lane.trial is lane.anchor, rig.run(lane.trial.design)
            if was_anchor:
                lane.anchor = lane.trial if lane.trial.holds else None
        lane.is_touchy = rig.is_touchy(lane.trial)
        if lane.trial.holds and lane.anchor is None:
            lane.arrive(self._verified(lane.trial))
        if lane.is_spent:
            return
        if lane.trial.holds or (lane.misses < _BOLD_ROUNDS and lane.savings >= 1 and lane.calm == inf):
            self._save()
        else:
            self._mend()
        lane.binding = rig.binding
        lane.unswept += rig.work - self._swept_at

    def _save(self) -> None:
        lane, start = self._lane, self._lane.trial
        is_gentle = lane.calm < inf
        is_bold = is_gentle or lane.savings > MANY
        down = 3 if is_gentle else 1 if is_bold else int(lane.rng.choice([1, 1, 2, 3]))
        moves = moves_from(self._rig.decisions, self._choice(start), down, 1 if is_gentle else 2, not is_bold)
        model = Model(self._rig, start, moves, _DETOURS_OF_MANY if is_bold else _DETOURS, lane.rng)
        proposer, allowed = Proposer(model, self._session), self._allowed(moves, 0.15 * bool(lane.setbacks))
        weight = model.periods[0].stirring().max(axis=1, initial=0) if is_gentle else (model.cost < 0) * 1.0
        taken = proposer.whole(
            self._terms(model, model.cost, allowed, weight, lane.calm if is_gentle else lane.savings)
        )
        if not taken.any() or (start.holds and taken @ model.cost >= 0):
            lane.run_dry()
            return
        trial, made = self._tried(start, moves, taken, proposer), float(taken @ (model.cost < 0))
        saved = (start.cost - trial.cost) / (abs(start.cost) or 1.0)
        if trial.holds:
            lane.savings, lane.calm = max(2 * made, lane.savings), 4 * lane.calm
        elif saved > _PAYING and not trial.is_broken:
            lane.misses = max(lane.misses - 1, 0)
        elif trial.is_broken or start.worst_miss < _COLLAPSE:
            lane.savings = min(made, lane.savings) / 3
        if not trial.is_broken or start.is_broken:
            self._move_on(trial)
        elif start.holds and (made <= 1 or is_gentle):
            lane.retreat()
        lane.is_spent |= is_gentle and lane.trial.holds and saved < _WORTHWHILE

    def _mend(self) -> None:
        """Changes as little as it can, and keeps a change only if less is missed."""
        lane, start = self._lane, self._lane.trial
        moves = moves_from(self._rig.decisions, self._choice(start), 1, 2 if lane.is_touchy else 4, True)
        model = Model(self._rig, start, moves, _DETOURS, lane.rng)
        proposer, allowed = Proposer(model, self._session), self._allowed(moves, 0.2 * bool(lane.stalls))
        cost = np.abs(model.cost) * np.where(model.cost < 0, 0.3, 1.0)
        stirring = model.periods[0].stirring() if lane.is_touchy else None
        for attempt in range(_TRIES):
            shaken = (
                cost if stirring is None or not (attempt or lane.stalls) else self._shaken(cost, stirring)
            )
            taken = proposer.whole(self._terms(model, shaken, allowed, np.zeros(len(moves)), inf))
            if not taken.any():
                if stirring is None:
                    break
                continue
            trial = self._tried(start, moves, taken, proposer)
            progress = self._distance(trial) / self._distance(start)
            is_cheaper = lane.anchor is None or trial.cost < lane.anchor.cost
            if is_cheaper and (progress < 1 or trial.cases.keys() - start.cases.keys()):
                lane.stalls += 0.9 < progress < 1
                self._move_on(trial)
                break
            made = np.flatnonzero(taken)
            allowed[lane.rng.permutation(made)[: 1 + len(made) // 2]] = False
        if lane.trial is start:
            lane.stalls, lane.misses, lane.before = lane.stalls + 1, lane.misses + 1, None
        if not lane.trial.holds and self._is_hopeless():
            lane.retreat()

    def _is_hopeless(self) -> bool:
        lane = self._lane
        if lane.trial.cost > (1.002 * lane.anchor.cost if lane.anchor else 1.03 * self.ceiling):
            return True
        if lane.is_touchy and lane.trial.cost < (1 - _PAYING) * self.ceiling:
            return lane.stalls >= _STALLS_OF_TIMING
        return lane.stalls >= (_STALLS_WITHOUT_CHOICE if self.ceiling == inf else _STALLS)

    def _distance(self, trial: Trial) -> float:
        """From holding. Where timing decides, how many limits are missed says more than by how much."""
        if not self._lane.is_touchy or trial.is_broken:
            return trial.shortfall
        return (
            sum(float(np.sqrt(-case.margin[case.margin < 0]).sum()) for case in trial.cases.values())
            or trial.shortfall
        )

    def _shaken(self, cost: Floats, stirring: Floats) -> Floats:
        """Pays for a few moves that stir each tank that ends too low, as that is an accident of timing."""
        lane, cost = self._lane, cost.copy()
        rival = lane.anchor.cost if lane.anchor else min(self.ceiling, self._rig.dearest)
        affordable = cost <= _SHAKE * abs(rival - lane.trial.cost)
        for tank in np.flatnonzero(lane.trial.cases[0].margin[self._rig.tanks.nodes] < 0):
            odds = affordable * np.minimum(stirring[:, tank], 1.0) ** 2 / np.sqrt(cost.clip(0) + cost.mean())
            if odds.any():
                cost[lane.rng.choice(len(cost), 3, p=odds / odds.sum())] = -cost.mean()
        return cost

    def _move_on(self, trial: Trial) -> None:
        lane, before = self._lane, self._choice(self._lane.trial)
        if self._has_collapsed:  # what had to be taken back is not to be tried again soon
            lane.pinned = np.union1d(lane.pinned, np.flatnonzero(self._choice(trial) > before))
        lane.before = None if self._has_collapsed else before
        lane.arrive(trial)

    @property
    def _has_collapsed(self) -> bool:
        lane = self._lane
        return lane.before is not None and lane.anchor is not None and lane.trial.worst_miss > _COLLAPSE

    def _tried(self, start: Trial, moves: Moves, taken: Floats, proposer: Proposer) -> Trial:
        choice, surprise = self._choice(start), self._lane.surprise
        choice[moves.decision[taken > 0]] = moves.option[taken > 0]
        trial = self._verified(self._rig.run(self._rig.design(choice)))
        for position in proposer.forecasts.keys() & trial.cases.keys():
            margin, forecast = trial.cases[position].margin, proposer.forecasts[position].margin
            missed = (margin < 0) * np.minimum(np.maximum(forecast, 0) - np.minimum(margin, 0), 1.0)
            surprise[position] = 0.5 * surprise.get(position, 0.0) + 0.3 * missed
        return trial

    def _verified(self, trial: Trial) -> Trial:
        """A trial that could be the best meets all loadings: if it holds, or else now and then."""
        rig = self._rig
        is_due = self._lane.unswept + rig.work - self._swept_at >= self._lane.sweep_gap * rig.sweep_work(
            trial
        )
        if trial.cost < self.ceiling and (trial.holds or is_due):
            known, trial = len(trial.cases), rig.completed(trial)
            self._lane.sweep_gap = 0.0 if len(trial.cases) > known else 1.0
            self._lane.unswept, self._swept_at = 0, rig.work
            if trial.holds and (trial := rig.confirmed(trial)).holds:
                self.found.append(trial)
                self.ceiling = trial.cost
        return trial

    def _terms(self, model: Model, cost: Floats, allowed: Bools, weight: Floats, budget: float) -> Terms:
        """A miss is worth a few times what this design saves. Reserves guard margins, but buy none."""
        lane, rig, trial = self._lane, self._rig, model.trial
        scale = abs(trial.cost) + 0.02 * rig.dearest
        rival = lane.anchor.cost if lane.anchor else min(self.ceiling, rig.dearest + scale)
        worth = 3 * max(rival - trial.cost, 0.01 * scale) / max(trial.worst_miss, 0.01)
        if lane.is_touchy and lane.anchor:  # a miss may be an accident, which no price cures
            worth = min(worth, 0.03 * scale) * (1.2 if self._only_tanks_miss(trial) else 3) ** lane.stalls
        else:
            worth = 100 * scale if trial.holds else worth * 2**lane.stalls
        reserve = {}
        for position, case in trial.cases.items():
            wanted = lane.surprise.get(position, 0.0)
            reserve[position] = np.where(
                case.margin < 0, _RESERVE + wanted / 2, np.minimum(wanted, case.margin)
            )
        if (weak := rig.too_weak(trial)) is not None:
            decision = model.moves.decision
            cost = cost + scale * (
                weak[decision, model.moves.option] * 1.0 - weak[decision, self._choice(trial)[decision]]
            )
        return Terms(
            cost=cost, allowed=allowed, weight=weight, budget=min(budget, 1e9), penalty=worth, reserve=reserve
        )

    def _only_tanks_miss(self, trial: Trial) -> bool:
        missed = sum(int((case.margin < 0).sum()) for case in trial.cases.values())
        return missed == int((trial.cases[0].margin[self._rig.tanks.nodes] < 0).sum())

    def _allowed(self, moves: Moves, dropped: float) -> Bools:
        """After a collapse a pipe may grow back to what it was, and no further."""
        lane = self._lane
        allowed = lane.rng.random(len(moves)) >= dropped
        allowed &= ~np.isin(moves.decision, lane.pinned) | ((moves.cost > 0) & (lane.anchor is not None))
        if self._has_collapsed and lane.before is not None:
            allowed &= (moves.cost < 0) | (moves.option <= lane.before[moves.decision])
        return allowed

    def _choice(self, trial: Trial) -> Ints:
        return self._rig.decisions.choice_of(trial.design)
