"""The default method: exact where the flows are known or the designs are few, and otherwise the search."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from epaopt.optimization import enumeration
from epaopt.optimization.incumbent import shortened
from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.settings import Settings
from epaopt.optimization.tree import method as tree
from epaopt.problem.budget import Budget
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.validation.construction import breaches


def unfit(problem: Problem) -> str | None:
    return None


def solve(problem: Problem, run: Run) -> Outcome:
    if problem.budget:
        return _within_budget(problem, problem.budget, run)
    return _with_rules(problem, run) if problem.construction else _solved(problem, run)


def _within_budget(problem: Problem, budget: Budget, run: Run) -> Outcome:
    """Where the budget pays for every limit, the best plan is the cheapest design."""
    settings, whole = run.setting(Settings), replace(problem.with_limits(budget.wanted), budget=None)
    first = solve(whole, _aside(run, settings.free_shares[0]))
    run, is_affordable = _after(first, run), budget.allows(_last_cost(first))
    if is_affordable:
        return first if _is_proved(first) or first.interrupted else _joined(solve(whole, run), first)
    settings = replace(settings, slow_size=inf)  # what serves a slow network only cheapens a design
    run = replace(run, settings=(settings, *run.settings), report=_without_costs(run, None))
    found = enumeration.best_plan(problem, run, settings.most_enumerated[0]) or Search(problem, run).solve()
    return replace(
        found,
        history=(),  # of scores
        simulations=first.simulations + found.simulations,
        details={"cost_of_all": _last_cost(first)} if first.design else {},
        interrupted=first.interrupted or found.interrupted,
    )


def _with_rules(problem: Problem, run: Run) -> Outcome:
    """The problem without its rules of construction gives a start, a bound, and a measure of their cost."""
    free, (first_share, last_share) = replace(problem, construction=None), run.setting(Settings).free_shares
    first = _solved(free, _aside(run, first_share))
    if first.infeasible:
        return first
    obeys = first.design and not any(breaches(problem, first.design))
    found = first if obeys else replace(first, design=None, runners_up=(), history=())
    if not (obeys and (first.interrupted or _is_proved(first))):
        rest = _after(first, run if _is_proved(first) else shortened(run, 1 - last_share))
        found = _joined(_solved(problem, rest), found)
    if found.design is None or found.interrupted:
        return found
    least = min(_last_cost(first), _last_cost(found))
    if not _is_proved(first):  # so that the rules do not seem free, for having had the longer search
        again = replace(_aside(run, last_share), time_limit=run.time_limit, starts=(found.design,))
        last = Search(free, again).solve()
        least, found = min(least, _last_cost(last)), replace(found, interrupted=last.interrupted)
        if _last_cost(last) < _last_cost(found) and last.design and not any(breaches(problem, last.design)):
            found = _joined(found, last)
    return replace(found, details=found.details | {"cost_without_rules": least})


def _aside(run: Run, share: float) -> Run:
    """For a problem that is not the one asked, so that its designs are neither judged nor shown."""
    settings = run.setting(Settings)
    settings = replace(settings, effort=2 * share * settings.effort)
    report = _without_costs(run, "Searching, for comparison")
    return replace(shortened(run, share), settings=(settings, *run.settings), accepts=None, report=report)


def _without_costs(run: Run, stage: str | None) -> Callable[[Progress], None]:
    return lambda progress: run.report(Progress(stage=stage or progress.stage, fraction=progress.fraction))


def _after(first: Outcome, run: Run) -> Run:
    """It starts from that design; after Ctrl-C it has time only for its first designs."""
    run = replace(run, starts=(first.design, *run.starts)) if first.design else run
    return replace(run, time_limit=run.elapsed) if first.interrupted else run


def _solved(problem: Problem, run: Run) -> Outcome:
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
        infeasible=(exact.infeasible or found.infeasible) and best.design is None,
        simulations=found.simulations + exact.simulations,
        interrupted=found.interrupted or exact.interrupted,
    )


def _last_cost(outcome: Outcome) -> float:
    return outcome.history[-1][1] if outcome.history else inf


def _is_proved(outcome: Outcome) -> bool:
    if outcome.design is None or outcome.lower_bound is None:
        return False
    return _last_cost(outcome) - outcome.lower_bound <= OPTIMAL_GAP * abs(outcome.lower_bound)
