"""The optimum of a tree whose flows are known, with its proof."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from epaopt.optimization import support
from epaopt.optimization.incumbent import Best
from epaopt.optimization.tree import fronts
from epaopt.optimization.tree.cases import Cases, every_snapshot
from epaopt.optimization.tree.layout import tree_for
from epaopt.optimization.tree.program import TreeProgram
from epaopt.optimization.tree.task import Sized, Task
from epaopt.problem import objective
from epaopt.problem.arrays import Bools
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.validation.audit import Auditor

WIDE = 1.05 * TOLERANCE  # the bound covers all that validation could pass, EPANET's own error included
NARROW = 0.8 * TOLERANCE  # a design goes this far past its limits only where that is needed for the proof
NOISE = 5e-5  # m
MOST_PIPES_FOR_ILP = 60  # beyond this, dynamic programming finds the same optimum much sooner
_CASES_AT_ONCE = 4
_MOST_REFINEMENTS = 4  # of the chords under a pump's price

SUPPORTED = (
    support.STEADY_PIPES
    | support.PERIOD
    | support.FIRES
    | support.HEADS
    | support.features(LinkKind="PUMP PRV PBV TCV GPV PCV")
)

_Sizer = Callable[[Task, Task], Sized | None]  # None where it cannot take the task


def unfit(problem: Problem) -> str | None:
    """Beyond being a tree, what it takes for no design to change a flow."""
    if reason := support.unsupported(problem, SUPPORTED):
        return reason
    if problem.heads and (problem.network.links.kind == LinkKind.PRV).any():
        return "it has both pressure-reducing valves and heads to choose"
    return None


def cases_of(problem: Problem, offered: Bools | None = None) -> Cases | None:
    """None where simulation shows that the flows are not known after all, or the cases are too many."""
    snapshots = every_snapshot(problem)
    cases = Cases(problem, tree_for(problem), snapshots, offered) if snapshots else None
    return cases if cases and cases.is_sound else None


def solve(
    cases: Cases, run: Run, tolerances: Sequence[float] = (0.0, NARROW), prefers_ilp: bool = False
) -> Outcome:
    """A design passes its limits by the first of `tolerances` that gives a proof."""
    search = _Exact(cases, Best(cases.problem, checking_floors(cases.problem, run), "exact on a tree"))
    with search.best.interruptible(), suppress(_Settled):
        search.best.fixed_cost = energy_of_own_pumps(cases)
        sizers = [search.by_fronts, search.by_rounding, search.by_ilp]
        for sizer in sizers[1:] if prefers_ilp and len(cases.tree.order) <= MOST_PIPES_FOR_ILP else sizers:
            search.settle(sizer, tolerances)
    return search.best.outcome(nearest=cases.largest())


def checking_floors(problem: Problem, run: Run) -> Run:
    """The models of a tree have no row for what a tank or a reservoir must receive, so simulate for that."""
    if not problem.tank_floors:
        return run
    holds, accepts = Auditor(problem).holds, run.accepts
    return replace(run, accepts=lambda design: holds(design) and (accepts is None or accepts(design)))


def energy_of_own_pumps(cases: Cases) -> float:
    """Their flows are known, so this is the same for every design."""
    problem, design = cases.problem, cases.largest()
    if not objective.needs_duties(problem):
        return 0.0
    duties = Auditor(problem).audit(design).readings.pumps
    return objective.cost(problem, design, duties) - objective.cost(problem, design)


class _Settled(Exception):
    pass


class _Exact:
    """Only cases that some design has failed are in the model."""

    def __init__(self, cases: Cases, best: Best) -> None:
        self.cases, self.best, self.run = cases, best, best.run
        self.active = [int(np.abs(cases.flow).sum(axis=0).argmax())]
        self._near: list[list[float]] = []

    def settle(self, sizer: _Sizer, tolerances: Sequence[float]) -> None:
        curved = any(decision.pump_price.exponent != 1 for decision in self.cases.problem.heads)
        for tolerance in tolerances:
            for _ in range(_MOST_REFINEMENTS if curved else 1):
                finished = self._size_for_all_cases(sizer, tolerance)
                if self.best.is_settled or (self.run.time_left <= 0 and self.best.design):
                    raise _Settled
                if not finished:
                    return

    def by_fronts(self, task: Task, wide: Task) -> Sized | None:
        return fronts.size(task, wide, lambda: self.run.time_left) if fronts.fits(task) else None

    def by_rounding(self, task: Task, wide: Task) -> Sized:
        """A design comes first, even if the time is up."""
        seconds = self.run.time_left if self.best.design else inf
        design = self._program(task, seconds, relaxed=True).design
        return Sized(design, self._program(wide, self.run.time_left, relaxed=True).bound)

    def by_ilp(self, task: Task, wide: Task) -> Sized:
        found = self._program(task, 0.7 * self.run.time_left)
        if not found.finished:
            return Sized(found.design)
        if found.design:
            self._near.append([choice.head for choice in found.design.heads])
        proof = self._program(wide, self.run.time_left)
        return Sized(found.design, proof.bound, proof.finished)

    def _program(self, task: Task, seconds: float, relaxed: bool = False) -> Sized:
        if task.is_impossible:
            return Sized(None, inf, True)
        return TreeProgram(task, self._near).solve(self.run.solver, seconds, relaxed)

    def _size_for_all_cases(self, sizer: _Sizer, tolerance: float) -> bool:
        """Returns whether the sizer did all that it can, and its design, if any, met the limits."""
        while True:
            wide = self.cases.task(self.active, WIDE)
            sized = (
                Sized(None, inf)
                if wide.is_impossible
                else sizer(self.cases.task(self.active, tolerance), wide)
            )
            if sized is None:
                return False
            self.best.raise_bound(sized.bound)
            if sized.design is None:
                return sized.finished
            design = self.cases.trimmed(sized.design, tolerance)
            if holds := bool(self.cases.misses(design).max() <= tolerance + NOISE):
                self.best.offer(design)
            # Trimming may raise a head to suit a case that the model has not seen, so ask before it.
            misses = self.cases.misses(sized.design)
            failed = [case for case in np.argsort(-misses).tolist() if misses[case] > tolerance + NOISE]
            if not (new := [case for case in failed if case not in self.active]):
                return sized.finished and holds
            self.active += new[:_CASES_AT_ONCE]
