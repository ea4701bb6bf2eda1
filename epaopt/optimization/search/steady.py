"""The anytime search for the cheapest design that holds in a fixed list of snapshots."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from math import inf

import numpy as np
from threadpoolctl import threadpool_limits

from epaopt.optimization.search.as_saved import offered
from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.explorer import explore
from epaopt.optimization.search.population import Population
from epaopt.optimization.search.starts import economic_point
from epaopt.optimization.search.tasks import Candidate, Report, Task
from epaopt.optimization.search.workshop import Workshop
from epaopt.problem.arrays import Ints
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.steady import SLACK, SnapshotSimulator
from epaopt.support.workers import Crash, Pool
from epaopt.validation.automatic_limits import todays_options

# Without a time limit, task n is planned from the reports of tasks up to n - _LAG, however many workers run.
_LAG = 6
_KEPT_DESIGNS = 12
_MOST_CRASHES_IN_A_ROW = 8
# With a time limit, the search ends early only after so many times its usual patience: one for every two
# decisions, within these bounds.
_LONG_STALL = 10, 30
_GRACE = 0.25  # seconds that a task may take past the deadline to report
_PLACEHOLDER_COST = 2.5  # times that of the first design: the file's sizes are then no guide
_EFFORT_THROUGH_PYOMO = 0.5  # each step then starts a program, and takes ten times as long
_REAL_GAIN = 1e-5


class Search:
    """`effort` scales the counted work. A `pool` that is passed in is used, and left open.

    The lifts of `run.starts[0]` are held fixed.
    """

    def __init__(
        self,
        problem: Problem,
        snapshots: Sequence[Snapshot],
        run: Run,
        effort: float = 1.0,
        pool: Pool | None = None,
    ) -> None:
        self._run, self._pool = run, pool
        self._effort = effort * (1 if run.solver == "highs" else _EFFORT_THROUGH_PYOMO)
        self._setup = problem, tuple(snapshots), run.solver, run.starts[0].heads if run.starts else ()
        self._designs: list[tuple[float, Design]] = []  # that hold, cheapest first
        self._nearest: Candidate | None = None
        self._history: list[tuple[float, float]] = []
        self._warnings: list[str] = []
        self._work = self._work_at_gain = self._simulations = self._crashes = 0

    def solve(self) -> Outcome:
        interrupted, self._workshop = False, Workshop(*self._setup)
        try:
            with ExitStack() as stack:
                stack.enter_context(threadpool_limits(1))
                starts = self._first_designs()
                if len(self._workshop.bench.decisions) and (self._run.time_left > 0 or not self._designs):
                    pool = self._pool or stack.enter_context(Pool(self._run.workers, Workshop, *self._setup))
                    pool.reset(*((Workshop, *self._setup) if pool.size else (lambda: self._workshop,)))
                    self._explore(
                        pool, Population(len(self._workshop.bench.decisions), starts, self._run.seed)
                    )
        except KeyboardInterrupt:
            interrupted = True
        designs = [design for _, design in self._designs]
        return Outcome(
            design=designs[0] if designs else None,
            runners_up=tuple(designs[1:]),
            nearest=self._workshop.bench.design(self._nearest.choice)
            if self._nearest and not designs
            else None,
            simulations=self._simulations,
            history=tuple(self._history),
            warnings=tuple(dict.fromkeys(self._warnings)),
            interrupted=interrupted,
        )

    @property
    def _cost(self) -> float:
        return self._designs[0][0] if self._designs else inf

    def _first_designs(self) -> list[Ints]:
        """A few simulations give an answer at once. Returns the choices that are worth a lineage."""
        bench = self._workshop.bench
        given = [bench.evaluate(bench.decisions.choice_of(design)) for design in self._run.starts]
        today = bench.evaluate(todays_options(bench.problem)[bench.decisions.leaders])
        points = [*given, today, bench.evaluate(bench.decisions.count - 1)]
        if len(bench.decisions):
            forests = self._workshop.forests
            tree = forests.shortest_paths(bench.network.links.length + 1e-3)
            points.append(economic_point(bench, forests.flows(tree), widens=True))
        for point in sorted(points, key=lambda point: point.cost):
            self._consider(self._workshop.candidate(point))
        if len(bench.decisions) and points[-1].holds and points[-1].cost < self._cost:
            descent = Descent(bench, self._workshop.regions, np.random.default_rng(self._run.seed))
            self._consider(offered(self._workshop, descent, points[-1])[1])
        for design in (design for design in self._run.starts if design.splits and bench.problem.split):
            simulator = SnapshotSimulator(bench.problem, bench.snapshots)
            if simulator.shortfall(design, states := simulator.simulate(design)) <= SLACK:
                self._keep(
                    design, float(design.blend(bench.problem.options.cost).sum()) + bench.running_cost(states)
                )
        self._simulations += bench.simulator.runs
        is_placeholder = today.cost > _PLACEHOLDER_COST * self._cost > 0
        return [point.choice for point in given + [today] * (not is_placeholder)]

    def _explore(self, pool: Pool, population: Population) -> None:
        run, is_timed = self._run, self._run.time_limit is not None
        deadline = time.monotonic() + run.time_left
        tasks: dict[int, Task] = {}
        arrived: dict[int, Report | Crash] = {}
        while not self._is_done():
            while len(tasks) < (max(pool.size, 1) if is_timed else _LAG) and run.time_left > 0:
                task = replace(population.next_task(), deadline=deadline, split_ceiling=self._cost)
                tasks[task.number] = task
                pool.submit(task.number, explore, task)
            if not tasks or run.time_left < -_GRACE:
                break
            if next(iter(tasks)) not in arrived and (done := pool.next_done(timeout=0.1)):
                arrived[done[0]] = done[1]
            number = next(iter(arrived), None) if is_timed else next(iter(tasks))
            if number in arrived:
                self._take(population, tasks.pop(number), arrived.pop(number))
            run.report(
                Progress(
                    stage="Searching", fraction=self._fraction(), cost=self._cost if self._designs else None
                )
            )

    def _take(self, population: Population, task: Task, report: Report | Crash) -> None:
        if isinstance(report, Crash):
            self._crashes += 1
            self._work += 1
            self._warnings.append(f"A task of the search was lost: {report.reason}")
            return
        self._crashes = 0
        self._work += report.work
        self._simulations += report.simulations
        population.take(task, report)
        if report.split:
            self._keep(*report.split)
        self._consider(report.best)

    def _consider(self, candidate: Candidate) -> None:
        if not candidate.shortfall:
            self._keep(self._workshop.bench.design(candidate.choice), candidate.cost)
        elif self._nearest is None or candidate.rank < self._nearest.rank:
            if not self._designs and (
                self._nearest is None or candidate.shortfall < 0.98 * self._nearest.shortfall
            ):
                self._work_at_gain = self._work
            self._nearest = candidate

    def _keep(self, design: Design, cost: float) -> None:
        if any(
            (design.option == other.option).all() and design.splits == other.splits
            for _, other in self._designs
        ):
            return
        if cost < self._cost:
            if self._run.accepts and not self._run.accepts(design):
                return
            if cost < self._cost - _REAL_GAIN * abs(cost):
                self._work_at_gain = self._work
            self._history.append((self._run.elapsed, cost))
        self._designs = sorted([*self._designs, (cost, design)], key=lambda entry: entry[0])[:_KEPT_DESIGNS]

    def _patience(self) -> float:
        return min(self._effort * (250 + 6 * len(self._workshop.bench.decisions)), self._most_work() / 2)

    def _most_work(self) -> float:
        """It grows with the decisions, until the size of each step calls for fewer."""
        bench = self._workshop.bench
        affordable = max(1e7 / (len(bench.links) * len(bench.snapshots)), 600)
        return self._effort * min(1500 + 6 * len(bench.decisions), 4000, affordable)

    def _is_done(self) -> bool:
        stalled = self._work - self._work_at_gain
        if self._crashes >= _MOST_CRASHES_IN_A_ROW:
            return True
        if self._run.time_limit is not None:
            times = float(np.clip(len(self._workshop.bench.decisions) / 2, *_LONG_STALL))
            return stalled > max(times * self._patience(), 3 * self._work_at_gain)
        return stalled > self._patience() or self._work > self._most_work()

    def _fraction(self) -> float:
        if self._run.time_limit is not None:
            return min(self._run.elapsed / max(self._run.time_limit, 1e-9), 1.0)
        return min(self._work / min(self._most_work(), self._work_at_gain + self._patience()), 1.0)
