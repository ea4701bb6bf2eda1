"""What a worker keeps from task to task."""

from collections.abc import Sequence
from functools import cached_property

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.regrafting import Regrafter
from epaopt.optimization.search.splitting import Splitter
from epaopt.optimization.search.starts import Forests
from epaopt.optimization.search.tasks import Candidate
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.problem.snapshot import Snapshot

_AS_SAVED_MISS = 1e-6  # the shortfall of a design that fails only at the file's own accuracy


class Workshop:
    def __init__(
        self,
        problem: Problem,
        snapshots: Sequence[Snapshot],
        solver: Solver = "highs",
        lifts: tuple[HeadChoice, ...] = (),
    ) -> None:
        self.bench = Bench(problem, snapshots, solver, lifts)
        self.regions, self.forests = Regions(self.bench), Forests(self.bench)

    @cached_property
    def regrafter(self) -> Regrafter:
        return Regrafter(self.bench, self.forests)

    @cached_property
    def splitter(self) -> Splitter:
        return Splitter(self.bench)

    def candidate(self, point: Point) -> Candidate:
        looks_wrong = point.holds and not self.bench.holds_as_saved(self.bench.design(point.choice))
        return Candidate(point.choice, point.cost, _AS_SAVED_MISS if looks_wrong else point.shortfall)
