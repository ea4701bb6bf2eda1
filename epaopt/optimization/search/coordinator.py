"""The one search: it keeps the best design, and hands tasks to the workers."""

import time
from dataclasses import replace
from math import inf

from threadpoolctl import threadpool_limits

from epaopt.optimization.incumbent import Best, shortened
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.long_periods import frozen_problem
from epaopt.optimization.search.population import Population
from epaopt.optimization.search.pruning import prune
from epaopt.optimization.search.settings import Settings
from epaopt.optimization.search.starts import economic
from epaopt.optimization.search.stopping import StoppingRule
from epaopt.optimization.search.tasks import Candidate, Report, Task
from epaopt.optimization.search.worker import WorkerState, explore
from epaopt.problem.design import Design
from epaopt.problem.objective import least_running_cost
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.simulation.frozen_steps import FrozenSteps
from epaopt.support.workers import Crash, Pool
from epaopt.validation.automatic_limits import has_one_diameter, todays_options

_STAGE = "Searching"
_MOST_CRASHES_IN_A_ROW = 8
_GRACE = 0.25  # seconds that a task may take past its deadline to report
_CUT_SHORT = (
    "The last pass, which tries each changed pipe one size smaller and as it is today, was cut short. Some "
    "pipes may be larger than they need be; a longer --time-limit would finish it."
)


class Search:
    _state: WorkerState  # of this process
    _stopping: StoppingRule

    def __init__(self, problem: Problem, run: Run, frozen: FrozenSteps | None = None) -> None:
        self._problem, self._run, self._settings = problem, run, run.setting(Settings)
        self._setup = problem, run.solver, self._settings, frozen
        self._best, self._warnings = Best(problem, run, _STAGE), list[str]()
        self._leader: Candidate | None = None  # the best in whole sizes, or else the nearest to the limits
        self._posted: Candidate | None = None  # by a task that is still running
        self._active: frozenset[int] = frozenset()
        self._simulations = self._crashes = 0

    def solve(self) -> Outcome:
        run, setup = self._run, (WorkerState, *self._setup)
        with self._best.interruptible(), threadpool_limits(1):
            with Pool(run.workers, *(setup if run.workers else (lambda: self._state,))) as pool:
                pool.listener = self._hear
                for number in range(pool.size * (not self._problem.network.duration)):
                    pool.submit(-1 - number, id)  # so that they set up meanwhile
                self._state = WorkerState(*self._setup)
                self._stopping = StoppingRule(self._problem, run, self._variables)
                starts = self._first_designs()
                self._simulations += self._state.evaluator.simulations
                if self._variables and run.time_left > 0:
                    is_slow = self._stopping.size > self._settings.slow_size
                    starts = [self._leader] if is_slow and self._leader else starts
                    self._explore(
                        pool, Population(self._variables, starts, run.seed, self._settings, is_slow)
                    )
            self._finish()
        if self._best.interrupted and self._posted:
            self._best.run = replace(run, report=lambda progress: None)
            self._best.offer(self._posted.design, self._posted.cost)
        outcome = self._best.outcome(self._leader.design if self._leader else None, self._simulations)
        return replace(outcome, warnings=tuple(dict.fromkeys(self._warnings)))

    @property
    def _variables(self) -> int:
        evaluator = self._state.evaluator
        return len(evaluator.pipes) + len(evaluator.decisions) + evaluator.decisions.scheduled

    def _first_designs(self) -> list[Candidate]:
        """A few simulations give an answer, however short the time. Returns those worth a trajectory."""
        state, evaluator, run = self._state, self._state.evaluator, self._run
        evaluator.begin(time.monotonic() + run.time_left)
        for design in (design for design in run.starts if design.splits and self._problem.split):
            if not state.verifier.misses(design):
                whole, cost = evaluator.start(design), self._problem.options.cost
                self._best.offer(
                    design, whole.cost + float((design.blend(cost) - whole.design.blend(cost)).sum())
                )
        *given, today = (evaluator.start(one) for one in (*run.starts, Design(todays_options(self._problem))))
        if evaluator.score:
            cheapest = evaluator.evaluate(evaluator.pipes.cost.argmin(axis=1), today.values)
            return [self._examined(one) for one in (*given, cheapest)]
        starts = [self._examined(one) for one in (*given, today)]
        if frozen := self._designed_frozen(min(*given, today, today, key=lambda one: one.rank)):
            return [frozen]
        is_slow, decisions = self._stopping.size > self._settings.slow_size, evaluator.decisions
        if decisions.scheduled:
            first = state.economic(decisions.present, widens=True) if len(evaluator.pipes) else today
            return [
                *starts[:-1],
                self._examined(state.rescheduled(min(today, first, key=lambda one: one.rank))),
            ]
        if is_slow and today.is_balanced and not has_one_diameter(self._problem):
            return starts
        if len(evaluator.pipes) and not is_slow:
            self._examined(state.economic(decisions.present, widens=True), mends=True)
        if (
            is_slow
            or self._best.design is None
            or (self._leader and (self._leader.choice == evaluator.pipes.count - 1).all())
        ):
            largest = evaluator.evaluate(evaluator.pipes.count - 1, decisions.safest)
            self._examined(largest)
            if len(evaluator.pipes):
                self._examined(
                    economic(evaluator, largest.highest_flow, largest.values, widens=True), mends=True
                )
        return starts[: len(starts) - (today.cost > self._settings.placeholder_cost * self._best.cost > 0)]

    def _designed_frozen(self, now: Evaluation) -> Candidate | None:
        evaluator, found = self._state.evaluator, None
        for share in self._settings.frozen_shares:
            if (found and evaluator.out_of_time) or (frozen := frozen_problem(evaluator, now)) is None:
                break
            settings = replace(self._settings, effort=share * self._settings.effort)
            run = replace(
                shortened(self._run, share), starts=(now.design,), accepts=None, settings=(settings,)
            )
            outcome = Search(frozen[0], replace(run, report=lambda _: self._report()), frozen[1]).solve()
            self._simulations += outcome.simulations
            if outcome.interrupted:
                raise KeyboardInterrupt
            if outcome.design is None:
                break
            now = self._state.mended(evaluator.start(outcome.design), most_gains=1)
            found = self._examined(now, mends=True)
        return found

    def _examined(self, evaluation: Evaluation, mends: bool = False) -> Candidate:
        began, self._stopping.size = time.monotonic(), self._state.evaluator.size(evaluation)
        if evaluation.cost < self._best.cost:
            self._consider(self._state.verified(evaluation, mends)[1])
            if evaluation.meets_limits and not mends:
                self._stopping.seconds_to_verify = time.monotonic() - began
        self._active = frozenset(self._state.evaluator.constraints.loadings)
        return Candidate.of(evaluation, inf)

    def _explore(self, pool: Pool, population: Population) -> None:
        run, is_timed = self._run, self._run.time_limit is not None
        end = time.monotonic() + run.time_left - self._stopping.time_to_prune
        tasks: dict[int, Task] = {}
        arrived: dict[int, Report | Crash] = {}
        while not self._is_done():
            deadline = (
                end - 1.5 * self._stopping.seconds_to_verify
                if self._best.design
                else time.monotonic() + run.time_left
            )
            while (
                len(tasks) < (max(pool.size, 1) if is_timed else self._settings.lag)
                and time.monotonic() < deadline
            ):
                task = replace(
                    population.next_task(), active=self._active, best_cost=self._best.cost, deadline=deadline
                )
                tasks[task.number] = task
                pool.submit(task.number, explore, task)
            if not tasks or time.monotonic() > max(end, *(task.deadline for task in tasks.values())) + _GRACE:
                break
            if next(iter(tasks)) not in arrived and (done := pool.next_done(timeout=0.1)) and done[0] > 0:
                arrived[done[0]] = done[1]
            number = next(iter(arrived), None) if is_timed else next(iter(tasks))
            if number in arrived:
                self._take(population, tasks.pop(number), arrived.pop(number))
            self._report()

    def _report(self) -> None:
        cost = min(self._best.cost, self._posted.cost if self._posted else inf)
        self._run.report(
            Progress(stage=_STAGE, fraction=self._stopping.fraction, cost=cost if cost < inf else None)
        )

    def _finish(self) -> None:
        best, evaluator = self._leader, self._state.evaluator
        if best is None or best.design is not self._best.design:
            return
        evaluator.begin(
            time.monotonic() + max(self._run.time_left, self._stopping.time_to_prune), self._active
        )
        evaluator.simulations = 0
        if not prune(self._state, best, self._consider):
            self._warnings.append(_CUT_SHORT)
        self._simulations += evaluator.simulations

    def _hear(self, candidate: Candidate) -> None:
        """Without a time limit, the order in which tasks are heard must not shape the search."""
        if self._run.time_limit is not None:
            self._consider(candidate)
        elif self._posted is None or candidate.cost < self._posted.cost:
            self._posted = candidate

    def _take(self, population: Population, task: Task, report: Report | Crash) -> None:
        if isinstance(report, Crash):
            self._crashes += 1
            self._stopping.work += 1
            self._warnings.append(f"A task of the search was lost: {report.reason}")
            return
        self._crashes, self._stopping.size = 0, report.size
        self._stopping.work += report.work
        self._simulations += report.simulations
        self._active |= report.active
        population.take(task, report)
        self._consider(report.best)
        if report.split:
            self._keep(*report.split)

    def _consider(self, candidate: Candidate) -> bool:
        leader = self._leader
        if candidate.shortfall and (leader is None or candidate.shortfall < 0.98 * leader.shortfall):
            self._stopping.note_gain()
        is_kept = not candidate.shortfall and self._keep(candidate.design, candidate.cost)
        if is_kept or (candidate.shortfall and (leader is None or candidate.rank < leader.rank)):
            self._leader = candidate
        return is_kept

    def _keep(self, design: Design, cost: float) -> bool:
        is_gain = cost < self._best.cost - self._settings.real_gain * abs(cost)
        if (is_kept := self._best.offer(design, cost)) and is_gain:
            self._stopping.note_gain()
        return is_kept

    def _is_done(self) -> bool:
        is_least = self._best.cost == least_running_cost(self._problem)
        if self._crashes >= _MOST_CRASHES_IN_A_ROW or is_least:
            return True
        return self._stopping.is_met(has_design=self._best.design is not None)
