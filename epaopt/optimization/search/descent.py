"""Mends and cheapens a design with one size per pipe, by sets of moves, predicted and then simulated."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from epaopt.optimization.search.bench import Bench, Point, just_under
from epaopt.optimization.search.moves import ALSO_FAR, NEAR, predicted_moves
from epaopt.optimization.search.outlook import Outlook
from epaopt.optimization.search.proposals import Proposer
from epaopt.optimization.search.regions import Regions
from epaopt.problem.arrays import Ints

_REGION_SIZE = 100
_MOST_GAINS = 12  # steps of one descent after it has a design; the next descent may take another region
_MOST_TRIALS = 10


@dataclass
class _Walk:
    point: Point
    ceiling: float
    centre: int | None
    held: Ints | None
    whole: bool
    seen: set[bytes] = field(default_factory=set)
    urgency: float = 1.0  # rises while the walk fails, until mending outweighs saving


class Descent:
    """`nearest` is the point that failed by least, of those where a descent gave up."""

    def __init__(self, bench: Bench, regions: Regions, rng: np.random.Generator) -> None:
        self._bench, self._regions, self._rng = bench, regions, rng
        self.nearest: Point | None = None

    def settle(
        self,
        point: Point,
        ceiling: float = inf,
        *,
        centre: int | None = None,
        held: Ints | None = None,
        shunned: Point | None = None,
        patience: int = 2,
        whole: bool = False,
        most_gains: int = _MOST_GAINS,
    ) -> Point | None:
        """The best design found that holds and costs less than the ceiling, other than the shunned one.

        It works round the node `centre`, leaves the decisions in `held` alone at first, and ends after
        `patience` steps without progress. With `whole`, its first set of moves comes from an ILP.
        """
        walk = _Walk(point, ceiling, centre, held, whole)
        walk.seen = {known.choice.tobytes() for known in (point, shunned) if known}
        best = point if point.holds and point.cost < ceiling else None
        stalled, gains, nearest = 0, 0, point
        while stalled < patience and gains < most_gains and not self._bench.out_of_time:
            walk.ceiling = just_under(best.cost) if best else ceiling
            reached = self._step(walk)
            walk.held, walk.whole, stalled = None, False, stalled + 1
            walk.urgency *= 1.4 if walk.ceiling < inf else 2.0
            if reached and reached.holds and reached.cost < walk.ceiling:
                best, stalled, gains, walk.urgency = reached, 0, gains + 1, 1.0
            elif reached and not best and reached.shortfall < nearest.shortfall:
                progress = 0.8 if ceiling < inf else 0.98
                stalled *= reached.shortfall > progress * nearest.shortfall
                nearest = reached
            elif not reached and not best and ceiling < inf:
                break
            walk.point = reached or best or walk.point
        if (
            not best
            and not nearest.holds
            and (not self.nearest or nearest.shortfall < self.nearest.shortfall)
        ):
            self.nearest = nearest
        return best

    def _step(self, walk: _Walk) -> Point | None:
        """A design that holds under the ceiling, or else the best place to go on from, if there is any."""
        bench, rng, point = self._bench, self._rng, walk.point
        bench.work += 1
        if not point.balanced:
            return None
        outlook = Outlook(bench, point)
        among = self._regions.around(outlook, self._centre(walk), _REGION_SIZE, rng)
        among = among if walk.held is None else np.setdiff1d(among, walk.held)
        moves = predicted_moves(bench, outlook, among, ALSO_FAR if rng.random() < 0.3 else NEAR)
        proposer = Proposer(bench, point, moves, walk.ceiling - point.cost, walk.urgency, rng)
        failing = []
        for taken in proposer.by_ilp() if walk.whole else proposer.by_beam(_MOST_TRIALS):
            choice = moves.applied(point.choice, taken)
            if choice.tobytes() not in walk.seen:
                walk.seen.add(choice.tobytes())
                trial = bench.evaluate(choice)
                if trial.holds and trial.cost < walk.ceiling:
                    return trial
                failing.append(trial)
                proposer.learn(taken, trial)
        return min(failing, key=proposer.merit, default=None)

    def _centre(self, walk: _Walk) -> int:
        if not walk.point.holds and (walk.centre is None or self._rng.random() < 0.5):
            return int(self._bench.margins.node[walk.point.margin.argmin()])
        return (
            self._regions.node_of(self._regions.any_busy(walk.point, self._rng))
            if walk.centre is None
            else walk.centre
        )
