"""A tabu walk over the sizes of one region, which crosses designs that fail to reach others that hold.

Each step takes the best single change that is not barred, uphill if need be. A missed margin is fined, and
its fine grows for as long as it is missed, so the walk keeps returning to the edge of what holds. It finds
the long sequences of changes that shift flow between pipes held by their velocity limits.
"""

from contextlib import suppress

import numpy as np

from epaopt.optimization.search.bench import Bench, Point, just_under
from epaopt.optimization.search.excerpt import Excerpt
from epaopt.optimization.search.moves import ALSO_FAR, predicted_moves
from epaopt.optimization.search.outlook import Outlook
from epaopt.problem.arrays import Ints
from epaopt.simulation.steady import SLACK

_PATIENCE = 150  # steps since the last gain
_RISE, _FALL, _FALL_IF_HOLDING = 1.3, 0.98, 0.9  # of the fines, per step
_LEAST_FINE, _MOST_FINE = 0.02, 1e9  # per metre, in typical savings; they start at 1
_BARRED_FOR = (3, 12)  # steps, before a decision may go back to an option
_STEPS_PER_WORK = 10
_HOPE = 1e-3  # m: a design predicted to miss by less is simulated
_NEW_ROWS = 20


class TabuWalk:
    """It starts from the outlook's point, and changes only the decisions in `among`."""

    def __init__(self, bench: Bench, outlook: Outlook, among: Ints, rng: np.random.Generator) -> None:
        self._bench, self._rng, point = bench, rng, outlook.point
        moves = predicted_moves(bench, outlook, among, ALSO_FAR)
        strain = moves.effect / (np.maximum(point.margin[moves.rows], 0) + 0.02)
        stopping = moves.rows[strain.argmin(axis=1)] if strain.size else np.zeros(0, int)
        own = bench.margins.owned_by(bench.decisions.pipes_of(among)[0])[0]
        self._excerpt = Excerpt(bench, outlook, among, self._with_misses(np.append(stopping, own), point))
        self._saving = bench.decisions.typical_saving(point.choice) or 1.0
        self._fine = np.ones(len(self._excerpt.rows))
        self._barred_until = np.zeros((len(among), bench.decisions.cost.shape[1]), int)

    def best(self, ceiling: float, shunned: Point) -> Point | None:
        """The cheapest design met that holds and costs less than the ceiling, other than the shunned one."""
        bench, excerpt, best, seen = self._bench, self._excerpt, None, {shunned.choice.tobytes()}
        step = last_gain = 0
        with suppress(np.linalg.LinAlgError):  # far from its start, an excerpt may have no solution
            while step < last_gain + _PATIENCE and not bench.out_of_time:
                if excerpt.cost < ceiling and excerpt.margin.min(initial=0) > -_HOPE:
                    trial = self._simulated(seen)
                    if trial and trial.holds and trial.cost < ceiling:
                        best, ceiling = trial, just_under(trial.cost)
                        last_gain = step if trial.cost < shunned.cost else last_gain
                if not self._moved(step, min(ceiling, just_under(shunned.cost))):
                    break
                step += 1
        bench.work += step // _STEPS_PER_WORK
        return best

    def _simulated(self, seen: set[bytes]) -> Point | None:
        """The excerpt's design, if it is new. The excerpt learns from it."""
        excerpt, choice = self._excerpt, self._excerpt.whole_choice()
        if choice.tobytes() in seen:
            return None
        seen.add(choice.tobytes())
        trial = self._bench.evaluate(choice)
        if trial.balanced and not trial.holds:
            rows = self._with_misses(excerpt.rows, trial)
            fine = np.ones(len(rows))
            fine[np.searchsorted(rows, excerpt.rows)] = self._fine
            self._fine = fine
            excerpt.watch(rows, trial)
        return trial

    def _with_misses(self, rows: Ints, point: Point) -> Ints:
        return np.union1d(rows, self._bench.margins.worst_apart(point.margin, -SLACK, _NEW_ROWS))

    def _moved(self, step: int, record: float) -> bool:
        """A barred change is open if it would hold at less than the record."""
        excerpt, missed = self._excerpt, self._excerpt.margin < -SLACK
        growth = np.where(missed, _RISE, 1) * (_FALL if missed.any() else _FALL_IF_HOLDING)
        self._fine = np.clip(self._fine * growth, _LEAST_FINE, _MOST_FINE)
        place, option, cost, margin = prospects = excerpt.prospects()
        fined = -self._saving * (self._fine @ np.minimum(margin, 0))
        is_open = (self._barred_until[place, option] <= step) | ((fined == 0) & (cost < record))
        if not (is_open.any() and np.isfinite(fined).all()):
            return False
        taken = int(np.where(is_open, cost + fined, np.inf).argmin())
        mover = place[taken]
        self._barred_until[mover, excerpt.choice[mover]] = step + self._rng.integers(*_BARRED_FOR)
        excerpt.take(prospects, taken)
        return True
