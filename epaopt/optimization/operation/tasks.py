"""What a worker does. No task's result depends on the tasks that its process ran before."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import inf
from typing import Literal

import numpy as np

from epaopt.optimization.operation.kicks import kicked
from epaopt.optimization.operation.lane import GENTLE, Lane
from epaopt.optimization.operation.rig import OutOfTime, Rig, Trial
from epaopt.optimization.operation.round import Round
from epaopt.optimization.operation.snapshots import redesigned
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run, Solver
from epaopt.solvers.matrix import MatrixSolver

ROUND_WORK = 8000  # what a round costs whatever the network's size, in Rig.work
_TASK_WORK = 200_000
_SEARCH_SHARE = 0.2  # of the time left, for one steady search
Kind = Literal["dive", "gentle", "kick", "redesign"]


class Workshop:
    def __init__(self, problem: Problem, lifts: tuple[HeadChoice, ...], solver: Solver) -> None:
        self.rig, self.session, self.solver = Rig(problem, lifts), MatrixSolver(solver, bare=True), solver


@dataclass(frozen=True, eq=False, kw_only=True)
class Opening:
    """How a lane begins."""

    kind: Kind
    design: Design
    binding: frozenset[int]
    seed: tuple[int, ...]
    exhausted: frozenset[bytes]  # as in Lane


@dataclass(eq=False, kw_only=True)
class Report:
    found: list[tuple[float, Design]] = field(default_factory=list)  # confirmed
    nearest: tuple[float, Design] | None = None  # by its shortfall
    binding: frozenset[int] = frozenset()
    lane: Lane | None = None  # None where it ran out of time
    is_touchy: bool = False
    work: int = 0
    rounds: int = 0
    simulations: int = 0


def examine(shop: Workshop, design: Design) -> Report:
    """Runs a given design through every loading, whatever the time."""
    rig = shop.rig
    with _reporting(rig, inf) as report:
        rig.binding = {0}
        trial = rig.completed(rig.run(design))
        trial = rig.confirmed(trial) if trial.holds else trial
        report.found += [(trial.cost, design)] * trial.holds
        report.nearest, report.is_touchy = (trial.shortfall, design), rig.is_touchy(trial)
    return report


def advance(shop: Workshop, lane: Lane | Opening, ceiling: float, deadline: float) -> Report:
    rig = shop.rig
    with _reporting(rig, deadline) as report:
        if isinstance(lane, Opening):
            lane = _opened(shop, lane)
        while not lane.is_spent and (not report.rounds or rig.work < _TASK_WORK):
            this = Round(rig, shop.session, lane, ceiling)
            try:
                this.play()
            finally:
                report.found += [(trial.cost, trial.design) for trial in this.found]
            ceiling, report.rounds, rig.work = this.ceiling, report.rounds + 1, rig.work + ROUND_WORK
            lane.lighten()
            if lane.trial.is_complete and (not report.nearest or lane.trial.shortfall < report.nearest[0]):
                report.nearest = lane.trial.shortfall, lane.trial.design
        report.lane = lane
    return_free_memory()
    return report


def return_free_memory() -> None:
    """glibc keeps what large tables leave behind, which can double a process's size."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


@contextmanager
def _reporting(rig: Rig, deadline: float) -> Iterator[Report]:
    report, rig.deadline, rig.work, rig.simulations = Report(), deadline, 0, 0
    with suppress(OutOfTime):
        yield report
    report.work, report.simulations, report.binding = rig.work, rig.simulations, frozenset(rig.binding)


def _opened(shop: Workshop, opening: Opening) -> Lane:
    rig, rng = shop.rig, np.random.default_rng(opening.seed)
    rig.binding = {0, *opening.binding}
    trial: Trial = rig.run(rig.design(rig.decisions.choice_of(opening.design)))
    lane = Lane(rng=rng, trial=trial, binding=rig.binding, exhausted=opening.exhausted)
    if opening.kind == "gentle":
        lane.calm = GENTLE
    elif opening.kind == "kick":
        choice, lane.pinned = kicked(rig, trial, rng)
        lane.trial, lane.savings, lane.misses = rig.run(rig.design(choice)), 4 + 2 * len(lane.pinned), 1
    elif opening.kind == "redesign":
        seconds = None if rig.deadline == inf else _SEARCH_SHARE * rig.time_left
        run = Run(solver=shop.solver, seed=int(rng.integers(1 << 30)), time_limit=seconds)
        if design := redesigned(rig, trial, run):
            lane.trial, lane.savings = rig.run(design), 0
    return lane
