"""The default method: exact where the flows are known, and otherwise the search."""

from dataclasses import replace

from epaopt.optimization import lifts, operation
from epaopt.optimization.search.steady import Search
from epaopt.optimization.tree import method as tree
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Run
from epaopt.simulation.steady import first_snapshots, is_steady


def unfit(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> Outcome:
    if tree.unfit(problem):
        return _search(problem, run)
    exact = tree.solve(problem, run)
    if exact.infeasible or exact.interrupted or _is_proved(exact):
        return exact
    found = _search(problem, replace(run, starts=(exact.design, *run.starts)) if exact.design else run)
    if exact.design and not (found.design and _last_cost(found) <= _last_cost(exact)):
        found = replace(
            exact, runners_up=(found.design,) if found.design else (), interrupted=found.interrupted
        )
    return replace(found, lower_bound=exact.lower_bound, simulations=found.simulations + exact.simulations)


def _last_cost(outcome: Outcome) -> float:
    return outcome.history[-1][1] if outcome.history else float("inf")


def _is_proved(outcome: Outcome) -> bool:
    if outcome.design is None or outcome.lower_bound is None:
        return False
    return _last_cost(outcome) - outcome.lower_bound <= OPTIMAL_GAP * abs(outcome.lower_bound)


def _search(problem: Problem, run: Run) -> Outcome:
    return lifts.solve(problem, run, _size_pipes) if problem.heads else _size_pipes(problem, run)


def _size_pipes(problem: Problem, run: Run) -> Outcome:
    if is_steady(problem):
        return Search(problem, first_snapshots(problem), run).solve()
    return operation.solve(problem, run)
