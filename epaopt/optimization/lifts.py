"""`auto` with pump heads and reservoir heads as decisions.

A pattern search moves them around the pipe search, and each design that comes back is trimmed to the heads
that it needs. On a tree, `auto` has first tried them as variables of the exact model.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

import numpy as np

from epaopt.optimization.incumbent import Best, shortened
from epaopt.optimization.search.steady import Search
from epaopt.optimization.trimming import Trimmer, with_lift
from epaopt.problem import objective
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.simulation.steady import first_snapshots, is_steady
from epaopt.support.workers import Pool

PipeSearch = Callable[[Problem, Run], Outcome]

_STAGE = "choosing heads"
_ELASTICITY = 0.3  # pipe cost goes about as (head to spend on friction) ** -0.3
_FIRST_SPARE_HEAD = 15.0  # m
_STEPS = 0.4, 0.15  # as shares of the head spent on friction, or of a pump's flow
_LEAST_STEP = 0.5  # m
_SEARCHES, _SEARCHES_PER_LIFT = 6, 6
_SHARES_OF_RANGE = 1.0, 0.5, 0.25, 0.75, 0.0  # tried in turn while nothing holds
_QUICK_EFFORT = 0.08
_SHARE_PER_SEARCH = 0.07  # of the time left
_MOST_EXCHANGES = 3000  # simulations


def solve(problem: Problem, run: Run, inner: PipeSearch) -> Outcome:
    """`inner` keeps the lifts of its first start."""
    search = _HeadSearch(problem, run, inner)
    with search.best.interruptible():
        search.explore()
    outcome = search.best.outcome(search.nearest, search.simulations + search.trimmer.runs)
    return replace(outcome, warnings=(*search.warnings, *outcome.warnings))


class _HeadSearch:
    def __init__(self, problem: Problem, run: Run, inner: PipeSearch) -> None:
        self.problem, self.run = problem, run
        self._inner = self._search = inner
        self.best, self.trimmer = Best(problem, run, _STAGE), Trimmer(problem)
        self.nearest: Design | None = None
        self.simulations, self.warnings = 0, tuple[str, ...]()
        self._searches_left = _SEARCHES + _SEARCHES_PER_LIFT * len(problem.heads)
        self._tried: list[tuple[HeadChoice, ...]] = []
        self._floor = [decision.lowest for decision in problem.heads]  # what the largest pipes need

    def explore(self) -> None:
        for start in self.run.starts:
            if len(start.heads) == len(self.problem.heads):
                self._offer(start)
        with Pool(self.run.workers, dict) as pool:
            self._move_heads(self._quick_search(pool))
        self._search, self._searches_left = self._inner, 1
        self._tried.clear()
        self._size_at((self.best.design or self.nearest or self.trimmer.largest(1.0)).heads)

    def _quick_search(self, pool: Pool) -> PipeSearch:
        """Comparing heads takes only a rough search of the pipes."""
        if not is_steady(self.problem):
            return self._inner
        snapshots = first_snapshots(self.problem)
        return lambda problem, run: Search(problem, snapshots, run, _QUICK_EFFORT, pool).solve()

    def _move_heads(self, search: PipeSearch) -> None:
        self._search = search
        self._find_a_first()
        if self.best.design is None:
            return
        for _ in range(2):
            self._size_at(self._economic())
        for k, decision in enumerate(self.problem.heads):
            if self._floor[k] <= decision.lowest and not decision.pump_price.is_linear:
                self._size_at(with_lift(self._design, k, head=decision.lowest).heads)
        for step in _STEPS:
            while any(self._size_at(lifts) for lifts in self._around(step)):
                pass

    @property
    def _design(self) -> Design:
        assert self.best.design is not None
        return self.best.design

    def _find_a_first(self) -> None:
        largest = [self.trimmer.largest(share) for share in _SHARES_OF_RANGE]
        least = next(filter(None, map(self.trimmer.trimmed, largest)), None)
        if least:
            self._floor = [lift.head for lift in least.heads]
            self.best.offer(least, self.trimmer.cost(least))
            self._size_at(self._within(least, [head + _FIRST_SPARE_HEAD for head in self._floor]))
        for design in largest:
            if self.best.design is None:
                self._size_at(design.heads)

    def _economic(self) -> tuple[HeadChoice, ...]:
        """The heads at which one more metre would cost what it saves in pipes."""
        design = self._design
        saving = _ELASTICITY * float(design.blend(self.problem.options.cost).sum()) / len(design.heads)
        slopes = [
            objective.head_slope(self.problem, k, lift.head, lift.flow) for k, lift in enumerate(design.heads)
        ]
        heads = [
            floor + (saving / slope if slope > 0 else inf)
            for floor, slope in zip(self._floor, slopes, strict=True)
        ]
        return self._within(design, heads)

    def _around(self, step: float) -> Iterator[tuple[HeadChoice, ...]]:
        design = self._design
        shares_supply = (~self.problem.network.nodes.is_junction).sum() > 1 or len(design.heads) > 1
        for k, lift in enumerate(design.heads):
            reach = max(step * abs(lift.head - self._floor[k]), _LEAST_STEP)
            for sign in (-1, 1):
                heads = [other.head + sign * reach * (other is lift) for other in design.heads]
                yield self._within(design, heads)
            if shares_supply and lift.kind == "pump" and lift.head > 0:
                yield from (
                    with_lift(design, k, flow=lift.flow * (1 + step) ** sign).heads for sign in (-1, 1)
                )

    def _within(self, design: Design, heads: list[float]) -> tuple[HeadChoice, ...]:
        """A pump that was idle gets a flow to start from."""
        lifts = []
        for decision, lift, head in zip(self.problem.heads, design.heads, heads, strict=True):
            flow = max(lift.flow, 0.02 * self.trimmer.supply) if lift.kind == "pump" else 0.0
            lifts.append(replace(lift, head=min(max(head, decision.lowest), decision.highest), flow=flow))
        return tuple(lifts)

    def _size_at(self, lifts: tuple[HeadChoice, ...]) -> bool:
        """Search the pipes at these lifts; returns whether that gave a better design."""
        is_spent = self._searches_left <= 0 or (self.run.time_left <= 0 and self.best.design)
        if is_spent or any(_are_alike(lifts, other) for other in self._tried):
            return False
        run = shortened(self.run, 0.9 if self._searches_left == 1 and not self._tried else _SHARE_PER_SEARCH)
        self._searches_left -= 1
        self._tried.append(lifts)
        start = replace(self.best.design or Design(self.problem.options.count - 1), choices=lifts)
        outcome = self._search(self.problem, replace(run, starts=(start,), report=self._relay, accepts=None))
        self.simulations += outcome.simulations
        self.nearest, self.warnings = self.nearest or outcome.nearest, outcome.warnings
        improved = bool(outcome.design and self._offer(outcome.design))
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.design:
            improved |= self._exchange(self.trimmer.trimmed(outcome.design))
        return improved

    def _offer(self, design: Design) -> bool:
        trimmed = self.trimmer.trimmed(design)
        return bool(trimmed and self.best.offer(trimmed, self.trimmer.cost(trimmed)))

    def _exchange(self, design: Design | None) -> bool:
        """Trade one size of one pipe against head, for as long as that pays."""
        improved, last_run = False, self.trimmer.runs + _MOST_EXCHANGES
        run = shortened(self.run, _SHARE_PER_SEARCH / 2 if self._searches_left else 1)
        while design:
            cost, trades = self.trimmer.cost(design), self.trimmer.trades(design)
            design = None
            for trade in trades:
                if run.time_left <= 0 or self.trimmer.runs > last_run:
                    break
                trimmed = self.trimmer.trimmed(trade) if self.trimmer.holds(trade) else None
                if trimmed and (new_cost := self.trimmer.cost(trimmed)) < cost * (1 - 1e-6):
                    design, improved = trimmed, self.best.offer(trimmed, new_cost) or improved
                    break
        return improved

    def _relay(self, progress: Progress) -> None:
        cost = self.best.cost if self.best.design else None
        self.run.report(Progress(stage=_STAGE, fraction=progress.fraction, cost=cost))


def _are_alike(lifts: tuple[HeadChoice, ...], others: tuple[HeadChoice, ...]) -> bool:
    return all(
        abs(one.head - other.head) < _LEAST_STEP / 2 and np.isclose(one.flow, other.flow, rtol=0.02)
        for one, other in zip(lifts, others, strict=True)
    )
