"""Tries every design of a small problem, cheapest first. It judges them as the verdict does, so it proves."""

from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from epaopt.optimization import support
from epaopt.optimization.incumbent import Best
from epaopt.problem import objective
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.construction import laid_sizes
from epaopt.problem.decisions.base import Choice
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.simulation.billing import water_lost
from epaopt.simulation.pumps import pump_duties
from epaopt.validation.audit import Auditor
from epaopt.validation.construction import breaches
from epaopt.validation.shortfalls import plan_rank

_STAGE = "Trying every design"
_SUPPORTED = (
    (support.STEADY_PIPES - support.features(Problem="split"))
    | support.PUMPS_AND_VALVES
    | support.PERIOD
    | support.FIRES
    | support.OUTAGES
    | support.CONSTRUCTION
    | support.OPTIONAL_PIPES
    | support.features(Network="has_controls has_leakage", Nodes="switches emitter", Links="switched")
    | support.features(Fire="duration", Loading="fire_at_any_time")
    | support.features(Problem="operating_rules", Economics="bill_weight water_weight")
)


def solve(problem: Problem, run: Run, most_steps: float, ceiling: float = np.inf) -> Outcome | None:
    """Among the designs that cost less than the ceiling; None if they take more hydraulic steps than so many.

    Where none meets the limits, the ceiling is the lower bound.
    """
    if not most_steps or support.unsupported(replace(problem, decisions=()), _SUPPORTED):
        return None
    if (plants := _every_plant(problem, most_steps)) is None:
        return None
    prices = [objective.cost(problem, Design(0 * problem.options.count, choices=plant)) for plant in plants]
    extra = np.array(prices) - objective.cost(problem, Design(0 * problem.options.count))
    owner, is_free = _groups(problem)
    running = objective.least_running_cost(problem)
    most_capital = ceiling - running
    if (listed := _cheaper_than(problem, owner, is_free, extra, most_capital, most_steps)) is None:
        return None
    judge, choice = _Judge(problem), np.zeros(len(is_free), int)
    if len(listed[0]) * judge.steps() > most_steps:
        return None
    best = Best(problem, run, _STAGE)
    least = ceiling  # of those that meet the limits, even if the run does not accept them
    with best.interruptible():
        for number, (capital, free) in enumerate(zip(*listed, strict=True)):
            if capital + running >= best.cost or run.time_left < 0:
                best.raise_bound(min(least, capital + running) if np.isfinite(running) else None)
                break
            choice[is_free] = free[1:]
            if (cost := judge.cost(design := Design(choice[owner], choices=plants[free[0]]))) < ceiling:
                least = min(least, cost)
                best.offer(design, cost)
            if not number % 256:
                run.report(Progress(stage=_STAGE, fraction=number / len(listed[0])))
        else:
            best.raise_bound(least)
    return best.outcome(simulations=judge.runs)


def _every_plant(problem: Problem, most: float) -> list[tuple[Choice, ...]] | None:
    """Every way to make the other decisions; None if one is from an interval, or they are too many."""
    domains = [decision.domain for decision in problem.decisions]
    if problem.heads or any(((one.low < one.high) & ~one.whole).any() for one in domains):
        return None
    ranges = [
        [np.arange(low, high + 0.5) for low, high in zip(one.low, one.high, strict=True)] for one in domains
    ]
    if prod(len(numbers) for one in ranges for numbers in one) > most / 4:
        return None
    pairs = zip(problem.decisions, ranges, strict=True)
    return list(product(*([one.choice(np.array(value)) for value in product(*own)] for one, own in pairs)))


def best_plan(problem: Problem, run: Run, most_steps: float) -> Outcome | None:
    """Among all designs within the budget; None if they take more hydraulic steps than so many.

    No plan that does as well costs less, so its cost is the lower bound.
    """
    budget, (owner, is_free) = problem.budget, _groups(problem)
    if budget is None or not most_steps or support.unsupported(problem, _SUPPORTED | support.BUDGET):
        return None
    ceiling = budget.amount * (1 + 1e-8) + 1e-9
    if (listed := _cheaper_than(problem, owner, is_free, np.zeros(1), ceiling, most_steps)) is None:
        return None
    judge, choice, wanted = _Judge(problem), np.zeros(len(is_free), int), problem.with_limits(budget.wanted)
    if len(listed[0]) * judge.steps() * (1 + len(problem.loadings) / 2) > most_steps:
        return None
    auditor, plans = Auditor(wanted), list[tuple[tuple[int, float, float], Design]]()
    for number, free in enumerate(listed[1][:, 1:]):
        choice[is_free] = free
        if run.time_left < 0 and number:
            return None
        if budget.allows(cost := judge.cost(design := Design(choice[owner]))):
            missed = (
                miss for check in auditor.checks(design) for miss in check.violations(auditor.tolerance)
            )
            plans.append((plan_rank(wanted, missed, cost), design))
        if not number % 64:
            run.report(Progress(stage=_STAGE, fraction=number / len(listed[0])))
    if not plans:
        return Outcome(design=None, infeasible=True, simulations=judge.runs)
    (rank, best), *others = sorted(plans, key=lambda plan: plan[0])[:5]
    runners_up = tuple(design for _, design in others)
    return Outcome(design=best, runners_up=runners_up, lower_bound=rank[-1], simulations=judge.runs)


def _groups(problem: Problem) -> tuple[Ints, Bools]:
    """Each link's group, and which groups have a choice."""
    leaders, owner = np.unique(problem.options.group, return_inverse=True)
    return owner, problem.options.count[leaders] > 1


def _cheaper_than(
    problem: Problem, owner: Ints, is_free: Bools, plants: Floats, ceiling: float, most: float
) -> tuple[Floats, Ints] | None:
    """Their capital, cheapest first; and their place in `plants`, then the options of the free groups."""
    options, cost = problem.options, np.zeros((len(is_free), problem.options.cost.shape[1]))
    np.add.at(cost, owner, np.where(options.offered, options.cost, np.inf))
    cheapest = cost.min(axis=1, keepdims=True)
    totals, choices = cheapest.sum() + plants, np.arange(len(plants))[:, None]
    most_sizes = problem.construction.max_sizes if problem.construction else None
    sizes = laid_sizes(problem.catalog, options)[np.unique(options.group)][is_free]
    for k, added in enumerate((cost - cheapest)[is_free]):
        is_open = totals[:, None] + added < ceiling - 1e-9 * abs(totals[:1, None])
        if most_sizes:
            is_open &= _sizes_with(sizes[np.arange(k), choices[:, 1:]], sizes[k]) <= most_sizes
        parent, option = np.nonzero(is_open)
        if len(parent) > most:
            return None
        totals, choices = totals[parent] + added[option], np.column_stack([choices[parent], option])
    order = np.argsort(totals, kind="stable")
    return totals[order], choices[order]


def _sizes_with(laid: Floats, offered: Floats) -> Ints:
    """For each row of sizes laid and each size on offer, how many sizes that makes; 0 is no size."""
    count = (np.diff(np.sort(laid, axis=1), prepend=0) > 0).sum(axis=1)
    return np.asarray(count[:, None] + ((laid[:, :, None] != offered).all(axis=1) & (offered > 0)))


class _Judge:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.runs = problem, 0
        self._auditor, self._as_saved = Auditor(problem), Auditor(problem, accuracy=None)
        self._loadings = list(problem.loadings)  # the last to fail comes first

    def steps(self) -> float:
        """What a design takes, in hydraulic steps of a small network. Most fail in one loading or two."""
        if (size := 1 + len(self._problem.network.links) / 100) > 100:
            return np.inf
        steps = len(self._auditor.simulator.run(self._problem.loadings[0]).times)
        return (3 + steps) * size * min(len(self._loadings), 2)

    def cost(self, design: Design) -> float:
        """Infinite if it misses a limit."""
        auditor, problem, runs = self._auditor, self._problem, {}
        auditor.simulator.apply(design)
        self.runs += 1
        for place, loading in enumerate(self._loadings):
            runs[loading] = auditor.simulator.run(loading)
            if any(auditor.check(design, loading, runs[loading]).misses(auditor.tolerance)):
                self._loadings.insert(0, self._loadings.pop(place))
                return np.inf
        if any(breaches(problem, design)) or not self._as_saved.holds(design):
            return np.inf
        ordinary = [runs[loading] for loading in problem.loadings if not loading.is_emergency]
        return objective.cost(
            problem, design, pump_duties(problem.network, ordinary), water_lost(ordinary[0])
        )
