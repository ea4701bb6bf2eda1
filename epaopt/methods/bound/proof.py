"""Hands the open boxes to the workers, and reads the bound off them."""

from itertools import count
from math import ceil, inf, log2
from time import monotonic

import numpy as np

from epaopt.errors import SimulationError
from epaopt.methods.bound.cases import case_count, relaxed_cases, unfit
from epaopt.methods.bound.contraction import contracted
from epaopt.methods.bound.explorer import Explorer, Harvest, Node
from epaopt.methods.bound.frontier import Frontier
from epaopt.methods.bound.statement import Statement, decisions_of
from epaopt.problem import pricing
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.workers import Crash, Pool

# Work is counted in units of about a microsecond.
_TASK_WORK = 1e5
_DEFAULT_WORK = 2e6
_DEFAULT_ARCS = 120  # beyond this, so little work proves nothing of use
_TRIAL_SHARE, _DEFAULT_TRIAL_SHARE = 0.06, 0.25  # spent before judging how far the bound will get
_NEAR = 0.02  # a gap this small often closes all at once
_MOST_BYTES = 1e9
_MOST_CRASHES = 3
_GRACE = 2.0  # seconds for the answers that are under way


def prove(problem: Problem, design: Design | None, run: Run, seconds: float | None) -> Outcome:
    """Bound the cost of every design, given the best one known to hold.

    Without `seconds` it spends a little counted work in this process, and none on a large network. The
    outcome has a design only if a cheaper one was met.
    """
    is_large = len(problem.network.links) * case_count(problem) > _DEFAULT_ARCS
    if (seconds is None and is_large) or unfit(problem):
        return Outcome(design=None)
    began, proof, interrupted = monotonic(), None, False
    try:
        eased, snapshots = relaxed_cases(problem, design)
        if snapshots:
            proof = Proof(problem, contracted(eased, snapshots), design, run, began, seconds)
            proof.pursue()
    except KeyboardInterrupt:
        interrupted = True
    except SimulationError:  # EPANET cannot solve a case, so there is none to model
        pass
    return proof.outcome(interrupted) if proof else Outcome(design=None, interrupted=interrupted)


class Proof:
    def __init__(
        self,
        problem: Problem,
        statement: Statement,
        design: Design | None,
        run: Run,
        began: float,
        seconds: float | None,
    ) -> None:
        self._problem, self._statement, self._run = problem, statement, run
        self._began, self._seconds = began, seconds
        cost = decisions_of(problem.options)[2]
        cheapest, dearest = float(cost.min(axis=1).sum()), float(cost.max(axis=1).sum())
        self._beyond_all = 1.01 * dearest + 1
        self._step = 0.0 if problem.split and problem.options.may_be_split.any() else _cost_step(cost)
        self._cost = pricing.cost(problem, design) if design else inf
        self._typical_cost = (self._cost if design else (cheapest + dearest) / 2) or 1.0
        self._found: Design | None = None
        self._history: list[tuple[float, float]] = []
        self._bound = cheapest  # raised only between whole steps, so that Ctrl-C finds it true
        self._rises: list[tuple[float, float]] = []  # (work, bound)
        self._work, self._boxes, self._batch = 0.0, 0, 1
        self._crashes: list[str] = []
        self._keys = count()

    def pursue(self) -> None:
        counted = self._seconds is None
        arguments = self._problem, self._statement, self._run.solver, self._typical_cost
        frontier = Frontier([Node(self._bound, self._statement.root)])
        with Pool(0 if counted else self._run.workers, Explorer, *arguments) as pool:
            self._advance(pool, frontier, inf, _DEFAULT_TRIAL_SHARE if counted else _TRIAL_SHARE)
            if not counted:
                self._aim_lower(pool, frontier)
            elif not self._may_close(2 * self._pace() * self._doublings(self._spent) + _NEAR * self._bound):
                return
            self._advance(pool, frontier, inf, 1)

    def outcome(self, interrupted: bool) -> Outcome:
        return Outcome(
            design=self._found,
            lower_bound=self._lower_bound,
            infeasible=self._lower_bound is None,
            history=tuple(self._history),
            details={"boxes": self._boxes},
            warnings=tuple(
                f"A worker on the lower bound failed: {why}." for why in dict.fromkeys(self._crashes)
            ),
            interrupted=interrupted,
        )

    @property
    def _target(self) -> float:
        """A design that costs this much is of no interest."""
        if self._cost == inf:
            return self._beyond_all
        return self._cost - max(0.9 * OPTIMAL_GAP * self._cost, 0.99 * self._step)

    @property
    def _lower_bound(self) -> float | None:
        """None once it is proved that no design holds."""
        if self._cost == inf and self._bound >= self._beyond_all:
            return None
        return min(
            ceil(self._bound / self._step - 1e-3) * self._step if self._step else self._bound, self._cost
        )

    @property
    def _spent(self) -> float:
        """As a share of the budget."""
        if self._seconds is None:
            return self._work / _DEFAULT_WORK
        return (monotonic() - self._began) / max(self._seconds, 1e-9)

    @property
    def _time_left(self) -> float:
        return inf if self._seconds is None else self._began + self._seconds - monotonic()

    def _pace(self) -> float:
        """By how much the bound has lately risen with each doubling of the work."""
        earlier = next((bound for work, bound in self._rises if work >= self._work / 4), self._bound)
        return (self._bound - earlier) / 2

    def _doublings(self, effort: float) -> float:
        """How often an effort, as a share of the budget, can still be doubled."""
        return log2(1 + max(1 - self._spent, 0) / max(effort, 1e-9))

    def _may_close(self, rise: float) -> bool:
        return self._cost == inf or rise >= 0.7 * (self._target - self._bound)

    def _aim_lower(self, pool: Pool, frontier: Frontier) -> None:
        """While the gap looks too wide to close, prove a figure within reach, each time from `frontier`.

        Against a nearer target more of each box falls away, which outweighs the work that is repeated.
        """
        pace, effort = self._pace(), self._spent
        while self._may_go_on(frontier, 1):
            rise = max(pace * self._doublings(effort), 0.2 * (self._target - self._bound))
            if self._may_close(rise):
                return
            aim, before = self._bound + rise, self._spent
            self._advance(pool, frontier.copy(), aim, 1)
            if self._bound < aim:
                return
            pace = rise / log2(2 + (self._spent - before) / effort)
            effort = self._spent - before

    def _may_go_on(self, frontier: Frontier, share: float) -> bool:
        size = len(frontier) * (2000 + 100 * len(self._statement.frame.start))
        return self._spent < share and size < _MOST_BYTES and len(self._crashes) < _MOST_CRASHES

    def _advance(self, pool: Pool, frontier: Frontier, aim: float, share: float) -> None:
        """Until the frontier reaches the aim or the target, or this share of the budget is spent."""
        while True:
            target = min(aim, self._target)
            while (idle := max(pool.size, 1) - pool.pending) and frontier.has_work(target):
                if not self._may_go_on(frontier, share):
                    break
                frontier.floor = min(frontier.floor, target)
                nodes = frontier.lend(key := next(self._keys), min(self._batch, ceil(len(frontier) / idle)))
                pool.submit(key, Explorer.explore, nodes, target, _TASK_WORK, self._time_left)
            if not pool.pending or self._time_left < -_GRACE:
                return
            if done := pool.next_done(timeout=0.5):
                frontier.take_back(done[0], self._gather(done[1]))
                self._bound = max(self._bound, frontier.bound)
                self._rises.append((self._work, self._bound))
            cost, fraction = self._cost if self._cost < inf else None, min(self._spent, 1.0)
            self._run.report(
                Progress(stage="bound", fraction=fraction, cost=cost, lower_bound=self._lower_bound)
            )

    def _gather(self, answer: Harvest | Crash) -> Harvest | None:
        if isinstance(answer, Crash):
            self._crashes.append(answer.reason)
            return None
        for cost, design in answer.designs:
            if cost < self._cost and (self._run.accepts is None or self._run.accepts(design)):
                self._found, self._cost = design, cost
                self._history.append((self._run.elapsed, cost))
        self._work, self._boxes = self._work + answer.work, self._boxes + answer.boxes
        self._batch = max(answer.boxes, 1)
        return answer


def _cost_step(cost: Floats) -> float:
    """A sum of which every design's cost is a multiple; 0 if there is none in hundredths."""
    cents = 100 * cost.ravel()
    whole = np.round(cents)
    if np.abs(cents - whole).sum() > 1e-4 or np.abs(whole).max() > 2**52:
        return 0.0
    return float(np.gcd.reduce(whole.astype(np.int64))) / 100
