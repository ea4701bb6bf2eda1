"""The default method: exact where the flows are known, and otherwise the search."""

from dataclasses import replace

from epaopt.hydraulics.steady import first_snapshots, is_steady
from epaopt.methods import tree
from epaopt.methods.search.steady import Search
from epaopt.problem import pricing
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Run


def unfit(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> Outcome:
    if not problem.lifts:
        return _size_pipes(problem, run)
    from epaopt.methods import lifts

    return lifts.solve(problem, run, _size_pipes)


def _size_pipes(problem: Problem, run: Run) -> Outcome:
    if problem.lifts or tree.unfit(problem):
        return _search(problem, run)
    exact = tree.solve(problem, run)
    if exact.infeasible or exact.interrupted or _is_proved(problem, exact):
        return exact
    found = _search(problem, replace(run, starts=(exact.design, *run.starts)) if exact.design else run)
    return replace(found, lower_bound=exact.lower_bound, simulations=found.simulations + exact.simulations)


def _is_proved(problem: Problem, outcome: Outcome) -> bool:
    if outcome.design is None or outcome.lower_bound is None:
        return False
    cost = pricing.cost(problem, outcome.design)
    return cost - outcome.lower_bound <= OPTIMAL_GAP * abs(cost)


def _search(problem: Problem, run: Run) -> Outcome:
    if is_steady(problem):
        return Search(problem, first_snapshots(problem), run).solve()
    from epaopt.methods import operation

    return operation.solve(problem, run)
