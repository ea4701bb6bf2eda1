"""Carries out one task: a chain of operators that may go a little uphill, and the best design on its way."""

from dataclasses import replace
from math import inf
from sys import maxsize
from typing import Any

import numpy as np

from epaopt.optimization.search.budget.operators import first_plan
from epaopt.optimization.search.evaluation import Evaluation, just_under
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.operators import NeighbourhoodOperators
from epaopt.optimization.search.settings import OPERATORS
from epaopt.optimization.search.splitting import split_design
from epaopt.optimization.search.starts import economic, widened
from epaopt.optimization.search.tasks import Candidate, Report, Task
from epaopt.optimization.search.verification import Verifier
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.support.garbage import cycles_freed
from epaopt.support.workers import post

_UNVERIFIED = 1e-6  # the shortfall of a design that fails only in the verdict's runs


class WorkerState:
    """What a process keeps from task to task."""

    def __init__(self, problem: Problem, *setup: Any) -> None:
        """It takes the arguments of an Evaluator."""
        self.evaluator = Evaluator(problem, *setup)
        self.verifier, self.operators = Verifier(self.evaluator), NeighbourhoodOperators(self.evaluator)

    def verified(self, now: Evaluation, mends: bool = True) -> tuple[Evaluation, Candidate]:
        """The design as a candidate; mended first, if it fails only outside the search's own runs.

        More loadings may be active afterwards, so that earlier evaluations are out of date.
        """
        shortfall = _UNVERIFIED
        if now.constraints is not self.evaluator.constraints:
            now = self.evaluator.evaluate(now.choice, now.values)
        for _ in range(self.evaluator.settings.mending_rounds if mends else 1):
            if not now.meets_limits:
                break
            if (failing := self.verifier.to_mend(now)) is None:
                shortfall = 0.0
                break
            now = self.mended(failing, most_gains=1) if mends else failing
        return now, Candidate.of(now, now.shortfall or shortfall)

    def mended(self, now: Evaluation, most_gains: int | None = None) -> Evaluation:
        """Or else the nearest to that."""
        descent = self.operators.descent
        for _ in range(2):
            descent.nearest = None
            if found := now if now.meets_limits else descent.settle(now, patience=5, most_gains=most_gains):
                return found
            nearest = descent.nearest or now
            if (now := widened(self.evaluator, nearest)) is nearest:
                break
        return nearest

    def rescheduled(self, now: Evaluation) -> Evaluation:
        """With a schedule that suits it, and then pipes and plant that suit the schedule."""
        return self.mended(self.operators.schedules.rescheduled(now), most_gains=1)

    def economic(self, values: Floats, noise: Floats | float = 1.0, widens: bool = False) -> Evaluation:
        """Sized for the shortest paths, whose lengths are scaled by the noise."""
        evaluator, forests = self.evaluator, self.operators.forests
        tree, run = forests.shortest_paths((evaluator.network.links.length + 1e-3) * noise), evaluator.largest
        drawn = (evaluator.lineariser.incidence @ run.flow.T)[evaluator.network.nodes.is_junction].sum(axis=0)
        return economic(evaluator, forests.flows(tree, run.flow[drawn.argmax()]), values, widens)


def explore(state: WorkerState, task: Task) -> Report:
    evaluator, operators, rng = (
        state.evaluator,
        state.operators,
        np.random.default_rng([task.seed, task.number]),
    )
    evaluator.begin(task.deadline, task.active)
    operators.begin(rng, task.mates)
    work, simulations, settings = evaluator.work, evaluator.simulations, evaluator.settings
    now, best = state.verified(_first(state, task, rng))
    spent, gained = np.zeros((2, len(settings.operators)))
    temperature = min(settings.warm_variables / max(len(now.choice), 1), 1.0)
    while evaluator.work - work < task.work and not evaluator.out_of_time:
        if not best.shortfall and best.cost < task.best_cost and evaluator.is_slow(now):
            post(best)
        assert task.odds is not None
        odds = task.odds * [operators.applies(name, now) for name in settings.operators]
        operator, before = int(rng.choice(len(odds), p=odds / odds.sum())), evaluator.work
        saving = evaluator.typical_gain(now.choice) or 0.003 * abs(now.cost) * bool(
            evaluator.problem.operating_rules
        )
        ceiling = now.cost + saving * temperature * rng.exponential() if now.meets_limits else inf
        operators.descent.nearest = None
        if (name := settings.operators[operator]) == "district":
            with cycles_freed():  # each district has an EPANET project and solvers of its own
                found = _improved_in_a_district(state, now, rng)
        else:
            found = operators.apply(name, now, ceiling)
        evaluator.work = max(evaluator.work, before + 1)
        spent[operator] += evaluator.work - before
        now = found or (now if now.meets_limits else operators.descent.nearest or now)
        if now.rank >= best.rank:
            continue
        now, rival = state.verified(now)
        if rival.rank < best.rank:
            gained[operator] += (
                1.0 if best.shortfall else np.log1p((best.cost - rival.cost) / (saving or 1.0))
            )
            best = rival
    return Report(
        best=best,
        split=_best_split(state, task, best) if evaluator.problem.split else None,
        active=frozenset(evaluator.constraints.loadings),
        size=evaluator.size(now),
        work=max(evaluator.work - work, 1),
        simulations=evaluator.simulations - simulations,
        spent=spent,
        gained=gained,
    )


def _improved_in_a_district(
    state: WorkerState, now: Evaluation, rng: np.random.Generator
) -> Evaluation | None:
    """A task on the district's own problem. What it gains is then mended in the whole network, if need be."""
    evaluator, settings = state.evaluator, state.evaluator.settings
    evaluator.work += OPERATORS["district"]
    if (district := state.operators.district(now)) is None:
        return None
    part = WorkerState(district.problem, evaluator.solver.solver, replace(settings, districts_from=maxsize))
    start = Candidate.of(part.evaluator.evaluate(now.choice[district.variables], now.values), inf)
    odds = np.array([1 / OPERATORS[name] for name in settings.operators])
    task = Task(number=0, seed=int(rng.integers(2**31)), trajectory=0, kind="improve", parent=start)
    report = explore(part, replace(task, odds=odds, work=settings.district_work, deadline=evaluator.deadline))
    evaluator.simulations += report.simulations
    if report.best.shortfall or report.best.cost >= start.cost:
        return None
    choice = now.choice.copy()
    choice[district.variables] = report.best.choice
    if (found := evaluator.evaluate(choice, now.values)).meets_limits:
        return found
    centre = int(found.constraints.node[found.margin.argmin()])
    return state.operators.descent.settle(
        found, just_under(now.cost), centre=centre, shunned=now, most_gains=1
    )


def _first(state: WorkerState, task: Task, rng: np.random.Generator) -> Evaluation:
    evaluator, operators, decisions = state.evaluator, state.operators, state.evaluator.decisions
    if evaluator.score and task.kind != "improve":
        choice = task.parent.choice if task.parent else evaluator.pipes.cost.argmin(axis=1)
        return first_plan(operators.descent, evaluator.evaluate(choice, decisions.present))
    if task.kind != "improve" and decisions.scheduled:
        return state.mended(operators.schedules.replanned(_first_system(state, task, rng), steps=8))
    if task.parent is None:
        values = (
            decisions.perturbed(decisions.present, rng)
            if task.noise and len(decisions)
            else decisions.present
        )
        now = state.economic(values, rng.lognormal(0, task.noise, len(evaluator.links)))
    else:
        now = evaluator.evaluate(task.parent.choice, task.parent.values)
    if task.kind != "improve":
        found = (
            operators.from_flows(now, task.exchanges, task.steps or (6 if task.exchanges else 30))
            or operators.descent.nearest
            or now
        )
        now = min(now, found, key=lambda either: either.rank)
    for before, after in task.gains:
        now = operators.transplant(now, after, before != after, now.cost if now.meets_limits else inf) or now
    return state.rescheduled(now) if decisions.scheduled and not now.meets_limits else state.mended(now)


def _first_system(state: WorkerState, task: Task, rng: np.random.Generator) -> Evaluation:
    """Any pumps, tanks and valves, and pipes for the flows that they give."""
    evaluator, decisions = state.evaluator, state.evaluator.decisions
    if task.parent is not None:
        return evaluator.evaluate(task.parent.choice, task.parent.values)
    values = decisions.scattered(decisions.present, rng) if task.noise else decisions.safest
    largest = evaluator.evaluate(evaluator.pipes.count - 1, values)
    if not len(evaluator.pipes):
        return largest
    largest = state.operators.schedules.rescheduled(largest, is_lenient=True)
    return economic(evaluator, largest.highest_flow, largest.values, widens=True)


def _best_split(state: WorkerState, task: Task, best: Candidate) -> tuple[Design, float] | None:
    evaluator, relaxed, found = state.evaluator, state.operators.best_relaxation, None
    origins: list[tuple[Evaluation | Candidate, Floats]] = (
        [(relaxed.evaluation, relaxed.position)] if relaxed else []
    )
    if task.kind != "improve" or task.parent is None or best.distance(task.parent):
        origins.append((best, evaluator.pipes.vertex_of(best.choice).astype(float)))
    for origin, position in origins:
        near, ceiling = (
            evaluator.evaluate(origin.choice, origin.values),
            found[1] if found else task.best_cost,
        )
        found = split_design(evaluator, state.verifier, near, position, ceiling) or found
    return found
