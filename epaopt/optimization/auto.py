"""The default method: exact where the flows are known or the designs are few, and otherwise the search."""

from dataclasses import replace

from epaopt.optimization import enumeration
from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.settings import Settings
from epaopt.optimization.tree import method as tree
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Run


def unfit(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> Outcome:
    at_once, after_search = run.setting(Settings).most_enumerated
    exact = enumeration.solve(problem, run, at_once) if tree.unfit(problem) else tree.solve(problem, run)
    if exact and (exact.infeasible or exact.interrupted or _is_proved(exact)):
        return exact
    start = (exact.design,) if exact and exact.design else ()
    found = _joined(Search(problem, replace(run, starts=(*start, *run.starts))).solve(), exact)
    if found.interrupted or run.time_left <= 0:
        return found
    return _joined(found, enumeration.solve(problem, run, after_search, _last_cost(found)))


def _joined(found: Outcome, exact: Outcome | None) -> Outcome:
    """The cheaper design, with the higher bound."""
    if exact is None:
        return found
    bounds = [bound for bound in (found.lower_bound, exact.lower_bound) if bound is not None]
    best = found
    if _last_cost(exact) < _last_cost(found):
        history = tuple(step for step in found.history if step[0] < exact.history[0][0]) + exact.history
        best = replace(exact, runners_up=(found.design,) if found.design else (), history=history)
    return replace(
        best,
        lower_bound=max(bounds, default=None),
        infeasible=exact.infeasible and best.design is None,
        simulations=found.simulations + exact.simulations,
        interrupted=found.interrupted or exact.interrupted,
    )


def _last_cost(outcome: Outcome) -> float:
    return outcome.history[-1][1] if outcome.history else float("inf")


def _is_proved(outcome: Outcome) -> bool:
    if outcome.design is None or outcome.lower_bound is None:
        return False
    return _last_cost(outcome) - outcome.lower_bound <= OPTIMAL_GAP * abs(outcome.lower_bound)
