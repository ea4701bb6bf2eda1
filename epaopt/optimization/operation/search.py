"""Hands out lanes to the workers, and keeps the designs that they confirm."""

import time
from collections import deque
from contextlib import suppress
from itertools import count
from math import inf

import numpy as np
from threadpoolctl import threadpool_limits

from epaopt.optimization.operation.lane import Lane
from epaopt.optimization.operation.rig import OutOfTime
from epaopt.optimization.operation.snapshots import MOST_SNAPSHOTS
from epaopt.optimization.operation.splitting import split_designs
from epaopt.optimization.operation.tasks import (
    Kind,
    Opening,
    Report,
    Workshop,
    advance,
    examine,
    return_free_memory,
)
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.support.errors import SimulationError
from epaopt.support.workers import Crash, Pool
from epaopt.validation.automatic_limits import todays_options

_LANES = 2  # without a time limit there are always so many, and they report in turn
_PATIENCE = 12  # lanes that end without a gain; ten times as many with a time limit
_LEAST_WORK, _LEAST_ROUNDS = 6e6, 70  # the counted work is done when both are
_SPLIT_SHARE = 0.15  # of the time limit
_WANDER = 0.002  # how much dearer than the last a lane's design may typically be, and still be kicked next
_REDESIGN_EVERY, _MOST_REDESIGNED = 8, 1500  # lanes; decisions
_MOST_CRASHES = 8
_REMEMBERED = 32  # designs at which lanes have ended
_GRACE = 0.2  # seconds that a task may take past the deadline to report
_REAL_GAIN = 1e-5


def solve(problem: Problem, run: Run) -> Outcome:
    """The lifts of `run.starts[0]` are held fixed."""
    search, interrupted = _Search(problem, run), False
    try:
        with threadpool_limits(1):
            search.explore()
            search.split()
    except KeyboardInterrupt:
        interrupted = True
    return search.outcome(interrupted)


class _Search:
    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem, self._run = problem, run
        self._setup = problem, run.starts[0].heads if run.starts else (), run.solver
        self._rng, self._numbers = np.random.default_rng([run.seed % 2**63, 0]), count(1)
        self._designs: list[tuple[float, Design]] = []  # confirmed, each cheaper than the one before
        self._nearest: tuple[float, Design] | None = None
        self._home: tuple[float, Design] | None = None  # where the next kick starts from
        self._binding: frozenset[int] = frozenset()
        self._history: list[tuple[float, float]] = []
        self._crashes: list[Crash] = []
        self._exhausted: deque[bytes] = deque(maxlen=_REMEMBERED)
        self._is_touchy = False
        self._decisions = len(np.unique(problem.options.group[problem.options.count > 1]))
        self._work = self._rounds = self._simulations = self._ended = self._ended_at_gain = 0
        self._end = time.monotonic() + run.time_left
        self._deadline = self._end - problem.split * _SPLIT_SHARE * (run.time_limit or 0)

    @property
    def _cost(self) -> float:
        return self._designs[-1][0] if self._designs else inf

    def explore(self) -> None:
        return_free_memory()
        with Pool(self._run.workers, Workshop, *self._setup) as pool:
            self._examine_starts(pool)
            if self._decisions and self._nearest:
                self._follow_lanes(pool)
        if self._crashes and not self._nearest:
            raise self._crashes[0].error or SimulationError(f"The search failed: {self._crashes[0].reason}")

    def split(self) -> None:
        if not (self._problem.split and self._designs and self._decisions) or self._designs[-1][1].splits:
            return
        shop = Workshop(*self._setup)
        shop.rig.binding, shop.rig.deadline = {0, *self._binding}, self._end
        with suppress(OutOfTime):
            for trial in split_designs(shop.rig, shop.session, self._designs[-1][1]):
                self._keep(trial.cost, trial.design)
        self._simulations += shop.rig.simulations

    def outcome(self, interrupted: bool) -> Outcome:
        designs = [design for _, design in reversed(self._designs)]
        further = sorted({min(2**power, len(designs) - 1) for power in range(6)} - {0, -1})
        return Outcome(
            design=designs[0] if designs else None,
            runners_up=tuple(designs[place] for place in further),
            nearest=self._nearest[1] if self._nearest and not designs else None,
            simulations=self._simulations,
            history=tuple(self._history),
            warnings=tuple({f"A task of the search was lost: {crash.reason}": 0 for crash in self._crashes}),
            interrupted=interrupted,
        )

    def _examine_starts(self, pool: Pool) -> None:
        """The given designs, today's and the largest. Some design is judged however short the time."""
        options, lifts = self._problem.options, self._setup[1]
        designs = [
            Design(start.option, start.splits if self._problem.split else {}, lifts)
            for start in self._run.starts
        ]
        designs += [
            Design(todays_options(self._problem), choices=lifts),
            Design(options.count - 1, choices=lifts),
        ]
        designs = list(
            {(design.option.tobytes(), bool(design.splits)): design for design in designs}.values()
        )
        for number, design in enumerate(designs):
            pool.submit(number, examine, design)
        arrived: dict[int, Report | Crash] = {}
        for number in range(len(designs)):
            while number not in arrived:
                if self._designs and time.monotonic() > self._deadline:
                    return
                self._wait(pool, arrived)
            self._take(arrived.pop(number))

    def _follow_lanes(self, pool: Pool) -> None:
        is_timed, flying = self._run.time_limit is not None, list[int]()
        arrived: dict[int, Report | Crash] = {}

        def send(number: int, lane: Lane | None) -> None:
            if time.monotonic() < self._deadline:
                flying.append(number)
                pool.submit(number, advance, lane or self._opening(), self._cost, self._deadline)

        for number in range(max(pool.size, _LANES) if is_timed else _LANES):
            send(number, None)
        while flying and not self._is_done() and time.monotonic() < self._deadline + _GRACE:
            due = [number for number in (flying if is_timed else flying[:1]) if number in arrived]
            if not due:
                self._wait(pool, arrived)
                continue
            flying.remove(due[0])
            send(due[0], self._take(arrived.pop(due[0])))

    def _wait(self, pool: Pool, arrived: dict[int, Report | Crash]) -> None:
        cost = self._cost if self._designs else None
        self._run.report(Progress(stage="Searching", fraction=self._fraction(), cost=cost))
        if done := pool.next_done(timeout=0.1):
            arrived[done[0]] = done[1]
            return_free_memory()

    def _take(self, report: Report | Crash) -> Lane | None:
        """Returns the lane, if it is to go on."""
        if isinstance(report, Crash):
            self._crashes.append(report)
            return None
        self._work, self._rounds = self._work + report.work, self._rounds + report.rounds
        self._simulations += report.simulations
        self._binding |= report.binding
        self._is_touchy |= report.is_touchy
        for cost, design in report.found:
            self._keep(cost, design)
        if report.nearest and (not self._nearest or report.nearest[0] < self._nearest[0]):
            if not self._nearest or report.nearest[0] < 0.98 * self._nearest[0]:
                self._ended_at_gain = self._ended
            self._nearest = report.nearest
        lane = report.lane
        if lane and lane.is_spent:
            self._ended += 1
            if lane.anchor and self._home:
                self._exhausted.append(lane.anchor.design.option.tobytes())
                allowance = _WANDER * abs(self._cost) * self._rng.exponential()
                if lane.anchor.cost < min(self._home[0] + allowance, self._cost + 3 * allowance):
                    self._home = lane.anchor.cost, lane.anchor.design
        return None if lane is None or lane.is_spent else lane

    def _keep(self, cost: float, design: Design) -> None:
        if cost >= self._cost or (self._run.accepts and not self._run.accepts(design)):
            return
        if cost < self._cost - _REAL_GAIN * abs(cost):
            self._ended_at_gain = self._ended
        self._designs.append((cost, design))
        self._history.append((self._run.elapsed, cost))
        self._home = cost, design

    def _opening(self) -> Opening:
        """The first two lanes begin from what was given. Of those, the second is the safer."""
        assert self._nearest
        number, design = next(self._numbers), (self._home or self._nearest)[1]
        is_large = self._decisions > _MOST_REDESIGNED
        kind: Kind = "dive" if number <= 2 else "kick"
        if number == 2 and not self._designs:
            design = Design(self._problem.options.count - 1, choices=design.heads)
        elif self._is_touchy and (is_large or number == 2):
            kind = "gentle" if number == 2 else "dive"
        elif number % _REDESIGN_EVERY == 3 and not is_large and len(self._binding) <= 2 * MOST_SNAPSHOTS:
            kind = "redesign"
        seed = self._run.seed % 2**63, number
        return Opening(
            kind=kind, design=design, binding=self._binding, seed=seed, exhausted=frozenset(self._exhausted)
        )

    def _is_done(self) -> bool:
        fruitless = self._ended - self._ended_at_gain
        if len(self._crashes) >= _MOST_CRASHES + self._ended:
            return True
        if self._run.time_limit is not None:
            return fruitless > max(10 * _PATIENCE, 3 * self._ended_at_gain)
        return fruitless > min(_PATIENCE, self._decisions + 2) or self._fraction() >= 1

    def _fraction(self) -> float:
        if self._run.time_limit is not None:
            return min(self._run.elapsed / max(self._run.time_limit, 1e-9), 1.0)
        return min(self._work / _LEAST_WORK, self._rounds / _LEAST_ROUNDS, 1.0)
