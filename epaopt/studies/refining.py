"""Cheapens a design under one more demand than its limits: a resilience, or a distance from other designs.

Each step simulates single changes of size, and lets a small ILP pick the set of them that saves most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.bench import Bench, Point
from epaopt.problem.arrays import Floats, Ints
from epaopt.simulation.steady import SLACK
from epaopt.solvers.matrix import Program

Goal = Callable[[Point], Floats]  # margins to keep at or above zero, on a scale that compares with metres
_MOST_MOVES, _MOST_ROWS = 140, 30
_REACHES = (24, 8, 4, 3, 2, 2, 1)  # changes at once; effects add up less well the more there are
_PRICE_OF_A_MISS = 1e4  # per metre, in typical changes of cost
_NODES = 50
_KICKED = 3


@dataclass(frozen=True, eq=False)
class _Trial:
    point: Point
    margin: Floats  # the goal's, then the limits'
    miss: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.miss, self.point.cost


class Refiner:
    """No decision goes below `floor`. `found` gathers the designs that hold and meet the goal."""

    def __init__(self, bench: Bench, goal: Goal, seed: int, floor: Ints | int = 0) -> None:
        self._bench, self._goal, self._floor = bench, goal, floor
        self._rng = np.random.default_rng(seed)
        self._found: dict[bytes, tuple[float, Ints]] = {}
        self._steps_left = 0

    @property
    def found(self) -> list[Ints]:
        """Cheapest first."""
        return [choice for _, choice in sorted(self._found.values(), key=lambda entry: entry[0])]

    def refine(self, starts: Sequence[Ints], steps: int) -> None:
        """Descends from each start, the best first, and spends the steps that are left on kicks."""
        self._steps_left = steps
        distinct = {start.tobytes(): start for start in starts}.values()
        trials = sorted(map(self._tried, distinct), key=lambda trial: trial.rank)
        best = min(map(self._descend, trials), key=lambda trial: trial.rank)
        while self._may_go_on():
            best = min(best, self._descend(self._kicked(best)), key=lambda trial: trial.rank)

    def _may_go_on(self) -> bool:
        return self._steps_left > 0 and not self._bench.out_of_time

    def _tried(self, choice: Ints) -> _Trial:
        point = self._bench.evaluate(np.maximum(choice, self._floor))
        goal = self._goal(point)
        miss = point.shortfall - float(np.minimum(goal, 0).sum())
        if not miss:
            self._found[point.choice.tobytes()] = point.cost, point.choice
        return _Trial(point, np.concatenate([goal, point.margin + SLACK]), miss)

    def _kicked(self, trial: _Trial) -> _Trial:
        choice, count = trial.point.choice.copy(), self._bench.decisions.count
        kicked = self._rng.permutation(len(choice))[:_KICKED]
        choice[kicked] = self._rng.integers(count[kicked])
        return self._tried(choice)

    def _descend(self, trial: _Trial) -> _Trial:
        while self._may_go_on():
            self._steps_left -= 1
            if (better := self._step(trial)) is None:
                break
            trial = better
        return trial

    def _step(self, here: _Trial) -> _Trial | None:
        decision, option = self._moves(here.point)
        if not len(decision):
            return None

        def after(taken: Ints | list[int]) -> _Trial:
            choice = here.point.choice.copy()
            choice[decision[taken]] = option[taken]
            return self._tried(choice)

        singles = [after([move]) for move in range(len(decision))]
        cost = np.array([single.point.cost for single in singles]) - here.point.cost
        effect = np.column_stack([single.margin - here.margin for single in singles])
        best, refused = min(singles, key=lambda trial: trial.rank), list[Ints]()
        for reach in _REACHES:
            taken = self._best_set(here, decision, cost, effect, reach, refused)
            if not len(taken):
                break
            if (trial := after(taken)).rank < here.rank:
                best = min(best, trial, key=lambda either: either.rank)
                break
            refused.append(taken)
        return best if best.rank < here.rank else None

    def _moves(self, point: Point) -> tuple[Ints, Ints]:
        """Every near option; on a large network those that trade lost power for cost best, roughly."""
        bench, decisions = self._bench, self._bench.decisions
        near = decisions.neighbours[decisions.every, point.choice]
        near = near[:, :2] if len(decisions) > _MOST_MOVES // 2 else near
        decision, slot = np.nonzero(near >= np.reshape(self._floor, (-1, 1)))
        option = near[decision, slot]
        if len(decision) <= _MOST_MOVES:
            return decision, option
        power, own = lost_power(bench, point.states[0].flow), point.choice[decision]
        price = np.abs(decisions.cost[decision, option] - decisions.cost[decision, own]) + 1e-12
        worth = np.abs(power[decision, option] - power[decision, own]) / price
        worth *= self._rng.lognormal(0, 0.5, len(worth))
        ups, downs = np.flatnonzero(option > own), np.flatnonzero(option < own)
        half = _MOST_MOVES // 2
        kept = np.concatenate([ups[np.argsort(-worth[ups])[:half]], downs[np.argsort(worth[downs])[:half]]])
        return decision[kept], option[kept]

    def _best_set(
        self, here: _Trial, decision: Ints, cost: Floats, effect: Floats, reach: int, refused: list[Ints]
    ) -> Ints:
        """The moves that are predicted to miss least and then to cost least."""
        moves, goals = len(cost), len(here.margin) - len(here.point.margin)
        harm = np.minimum(effect, 0).sum(axis=1)
        at_risk = np.flatnonzero(here.margin + harm < 0)
        rows = at_risk[np.lexsort((here.margin[at_risk], at_risk >= goals))[: goals + _MOST_ROWS]]
        one_each = np.unique(decision)[:, None] == decision
        not_again = [np.where(np.isin(np.arange(moves), taken), 1.0, -1.0) for taken in refused]
        counted = np.vstack([one_each, np.ones(moves), *not_again])
        most = np.array([*[1] * len(one_each), reach, *(len(taken) - 1 for taken in refused)], float)
        matrix = np.block(
            [
                [np.clip(effect[rows], -1e3, 1e3), np.eye(len(rows))],
                [counted, np.zeros((len(counted), len(rows)))],
            ]
        )
        program = Program(
            cost=np.concatenate([cost / (np.abs(cost).mean() or 1.0), np.full(len(rows), _PRICE_OF_A_MISS)]),
            matrix=sp.csc_matrix(matrix),
            row_low=np.concatenate([-here.margin[rows], np.full(len(most), -np.inf)]),
            row_high=np.concatenate([np.full(len(rows), np.inf), most]),
            low=np.zeros(moves + len(rows)),
            high=np.concatenate([np.ones(moves), np.full(len(rows), np.inf if here.miss else 0.0)]),
            integer=np.arange(moves + len(rows)) < moves,
        )
        answer = self._bench.session.solve(program, gap=0.02, node_limit=_NODES)
        return np.flatnonzero(answer.x[:moves] > 0.5) if answer.x is not None else np.zeros(0, int)


def lost_power(bench: Bench, flow: Floats) -> Floats:
    """Per decision and option, flow times head loss at these flows."""
    size = np.abs(flow)
    return np.asarray(bench.decisions.members @ (size[:, None] * bench.hydraulics.table(size)[0]))
