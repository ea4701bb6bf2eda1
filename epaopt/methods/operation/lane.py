"""One line of search: it saves, mends what that breaks, and begins again elsewhere when nothing pays."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from epaopt.methods.operation.model import Model
from epaopt.methods.operation.moves import Moves, moves_from
from epaopt.methods.operation.proposal import Proposer, Terms
from epaopt.methods.operation.rig import Rig, Trial
from epaopt.models.matrix import Session
from epaopt.problem.arrays import Bools, Floats, Ints

_MANY = 12  # moves from which they take away one another's detours
_BOLD_ROUNDS = 3  # that go on saving from designs that fail
_TRIES = 3  # proposals from one model
GENTLE = 1.0  # m of tank level that the moves of a gentle round may add up to, at first
_RESERVE = 0.002  # m that a mended margin aims for at least
_REAL_GAIN = 1e-7


@dataclass(eq=False, kw_only=True)
class Lane:
    """All that a line of search remembers. It travels between processes."""

    rng: np.random.Generator
    trial: Trial
    anchor: Trial | None = None  # the cheapest of this descent that holds
    binding: set[int] = field(default_factory=lambda: {0})
    savings: float = inf  # moves that the next round may make to save
    calm: float = inf  # m of tank level that they may disturb; finite where switches are many
    misses: int = 0  # rounds since a design held
    stalls: int = 0  # mending rounds that have not helped
    setbacks: int = 0  # returns to the anchor since it last improved
    pinned: Ints = field(default_factory=lambda: np.zeros(0, int))  # decisions that a kick holds
    surprise: dict[int, Floats] = field(default_factory=dict)  # by how much forecasts have been too high
    unswept: int = 0  # work done since all loadings last ran
    is_spent: bool = False


class Round:
    """Advances a lane by one model of its trial. `ceiling` is the cost of the best design of all lanes."""

    def __init__(self, rig: Rig, session: Session, lane: Lane, ceiling: float) -> None:
        self._rig, self._session, self._lane, self.ceiling = rig, session, lane, ceiling
        self.found: list[Trial] = []  # confirmed, and each cheaper than the last
        self._is_touchy = rig.is_touchy(lane.trial)
        rig.binding, self._swept_at = lane.binding, rig.work

    def play(self) -> None:
        lane = self._lane
        if lane.binding - lane.trial.cases.keys():
            was_anchor, lane.trial = lane.trial is lane.anchor, self._rig.run(lane.trial.design)
            lane.anchor = None if was_anchor else lane.anchor
        if lane.trial.holds and lane.anchor is None:
            self._arrive(self._verified(lane.trial))
        if lane.trial.holds or (lane.misses < _BOLD_ROUNDS and lane.savings >= 1 and lane.calm == inf):
            self._save()
        else:
            self._mend()
        lane.binding = self._rig.binding
        lane.unswept += self._rig.work - self._swept_at

    def _save(self) -> None:
        lane, start = self._lane, self._lane.trial
        is_gentle, is_bold = lane.calm < inf, lane.savings > _MANY
        reach = 1 + (lane.rng.random() < 0.5) * (not is_bold or is_gentle) * int(lane.rng.integers(1, 3))
        moves = moves_from(
            self._rig.decisions, self._choice(start), reach, 2 if start.holds else 3, not is_bold
        )
        model = Model(
            self._rig, start, moves, 0.3 if is_bold else 0.8, is_gentle or not self._is_touchy, lane.rng
        )
        proposer, allowed = Proposer(model, self._session), self._allowed(moves, 0.15 * bool(lane.setbacks))
        weight = model.periods[0].disturbance() if is_gentle else (model.cost < 0) * 1.0
        terms = self._terms(model, model.cost, allowed, weight, lane.calm if is_gentle else lane.savings)
        taken = proposer.whole(terms)
        if not taken.any() or (start.holds and taken @ terms.cost >= 0):
            self._nothing_to_save()
            return
        trial, made = self._tried(start, moves, taken, proposer), float(taken @ (model.cost < 0))
        if trial.holds:
            lane.savings, lane.calm = max(2 * made, lane.savings, 2), 2 * lane.calm
        else:
            is_paying = start.cost - trial.cost > 0.02 * abs(start.cost) and not _is_broken(trial)
            lane.savings = lane.savings if is_paying else min(made, lane.savings) / 3
            lane.misses -= is_paying and lane.misses > 0
        if _is_broken(trial) and not _is_broken(start):
            lane.savings, lane.calm, lane.misses = made / 3, lane.calm / 3, lane.misses + (not start.holds)
            if start.holds and made <= 1:
                self._retreat()
        else:
            self._arrive(trial)

    def _nothing_to_save(self) -> None:
        lane = self._lane
        if not lane.trial.holds:
            lane.savings = 0
        elif len(lane.pinned):
            lane.pinned = lane.pinned[:0]
        elif lane.surprise:
            lane.surprise = {}
        else:
            lane.is_spent = True

    def _mend(self) -> None:
        """Changes as little as it can, and keeps a change only if less is missed."""
        lane, start = self._lane, self._lane.trial
        is_gentle = self._is_touchy and _worst_miss(start) < 1.5
        moves = moves_from(self._rig.decisions, self._choice(start), 1, 3, True)
        model = Model(self._rig, start, moves, 0.8, is_gentle or not self._is_touchy, lane.rng)
        proposer, allowed = Proposer(model, self._session), self._allowed(moves, 0.2 * bool(lane.stalls))
        cost = np.abs(model.cost) * np.where(model.cost < 0, 0.3, 1.0)
        weight = model.periods[0].disturbance() if is_gentle else np.zeros(len(moves))
        for _ in range(_TRIES):
            budget = (0.3 + 2 * start.shortfall) * lane.rng.choice([1.0, 2.0, 4.0])
            taken = proposer.whole(self._terms(model, cost, allowed, weight, budget))
            if not taken.any():
                break
            trial = self._tried(start, moves, taken, proposer)
            if trial.shortfall < start.shortfall or trial.cases.keys() - start.cases.keys():
                lane.stalls += trial.shortfall > 0.9 * start.shortfall
                self._arrive(trial)
                break
            made = np.flatnonzero(taken)
            allowed[lane.rng.permutation(made)[: 1 + len(made) // 2]] = False
        if lane.trial is start:
            lane.stalls, lane.misses = lane.stalls + 1, lane.misses + 1
        too_dear = 1.002 * lane.anchor.cost if lane.anchor else 1.03 * self.ceiling
        is_dear = not self._is_touchy and lane.trial.cost > too_dear
        if not lane.trial.holds and (
            is_dear or lane.stalls >= (8 if self._is_touchy or self.ceiling == inf else 2)
        ):
            self._retreat()

    def _arrive(self, trial: Trial) -> None:
        lane = self._lane
        lane.trial = trial
        if not trial.holds:
            lane.misses += 1
        elif lane.anchor is None or trial.cost < lane.anchor.cost - _REAL_GAIN * abs(trial.cost):
            if lane.misses:
                lane.savings = max(lane.savings, 4)
                lane.calm = min(lane.calm, GENTLE) if self._is_touchy and lane.misses > 2 else lane.calm
            lane.anchor, lane.misses, lane.stalls, lane.setbacks = trial, 0, 0, 0
        else:
            self._retreat()

    def _retreat(self) -> None:
        lane = self._lane
        lane.setbacks, lane.misses, lane.stalls = lane.setbacks + 1, 0, 0
        if lane.anchor is None or lane.setbacks > 2 + (lane.savings > 2):
            lane.is_spent = lane.savings <= _MANY or lane.anchor is None
        if lane.anchor:
            changed = (lane.trial.design.option != lane.anchor.design.option).sum()
            lane.trial, lane.savings = lane.anchor, max(min(lane.savings, changed / 4), 1)
            lane.calm = min(lane.calm / 3, GENTLE) if self._is_touchy else inf

    def _tried(self, start: Trial, moves: Moves, taken: Floats, proposer: Proposer) -> Trial:
        choice = self._choice(start)
        choice[moves.decision[taken > 0]] = moves.option[taken > 0]
        trial = self._verified(self._rig.run(self._rig.design(choice)))
        for position, forecast in proposer.forecasts.items():
            if position in trial.cases:
                margin = trial.cases[position].margin
                missed = (margin < 0) * np.minimum(
                    np.maximum(forecast.margin, 0) - np.minimum(margin, 0), 1.0
                )
                self._lane.surprise[position] = 0.5 * self._lane.surprise.get(position, 0.0) + 0.3 * missed
        return trial

    def _verified(self, trial: Trial) -> Trial:
        rig = self._rig
        is_due = 3 * (self._lane.unswept + rig.work - self._swept_at) >= rig.sweep_work(trial)
        if trial.cost < self.ceiling and (trial.holds or is_due):
            trial = rig.completed(trial)
            self._lane.unswept, self._swept_at = 0, rig.work
            if trial.holds and (trial := rig.confirmed(trial)).holds:
                self.found.append(trial)
                self.ceiling = trial.cost
        return trial

    def _terms(self, model: Model, cost: Floats, allowed: Bools, weight: Floats, budget: float) -> Terms:
        """A miss is worth a few times what this design saves. Reserves guard margins, but buy none."""
        lane, rig, trial = self._lane, self._rig, model.trial
        scale = abs(trial.cost) + 0.02 * rig.dearest
        gap = max(
            (lane.anchor.cost if lane.anchor else min(self.ceiling, rig.dearest + scale)) - trial.cost,
            0.01 * scale,
        )
        penalty = 3 * gap * 2**lane.stalls / max(_worst_miss(trial), 0.01) if not trial.holds else 100 * scale
        reserve = {}
        for position, case in trial.cases.items():
            wanted = lane.surprise.get(position, 0.0)
            reserve[position] = np.where(
                case.margin < 0, _RESERVE + wanted / 2, np.minimum(wanted, case.margin)
            )
        weak = rig.too_weak(trial)
        if weak is not None:
            now = self._choice(trial)[model.moves.decision]
            decision = model.moves.decision
            cost = cost + scale * (weak[decision, model.moves.option] * 1.0 - weak[decision, now])
        return Terms(
            cost=cost,
            allowed=allowed,
            weight=weight,
            budget=min(budget, 1e9),
            penalty=penalty,
            reserve=reserve,
        )

    def _allowed(self, moves: Moves, dropped: float) -> Bools:
        return ~np.isin(moves.decision, self._lane.pinned) & (self._lane.rng.random(len(moves)) >= dropped)

    def _choice(self, trial: Trial) -> Ints:
        return self._rig.decisions.choice_of(trial.design)


def _worst_miss(trial: Trial) -> float:
    return float(min(-min(case.margin.min() for case in trial.cases.values()), 1e3))


def _is_broken(trial: Trial) -> bool:
    return any(case.is_broken for case in trial.cases.values())
