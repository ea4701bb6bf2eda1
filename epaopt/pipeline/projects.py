"""The changed pipes as contracts that can be let one by one, and what each is needed for."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from epaopt.pipeline.partial_plans import PartialPlans, new_routes
from epaopt.problem.arrays import Ints
from epaopt.problem.design import Design
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict, Violation
from epaopt.validation.shortfalls import shortfalls

_MOST_WORK = 5e6  # links solved, up to which each step of the order is simulated
_RUN_SIZE = 300  # links that take as long as one more hydraulic step
_MOST_LISTED = 1000
_WORSE = 0.005  # m


@dataclass(frozen=True, kw_only=True)
class Project:
    links: tuple[int, ...]
    cost: float  # capital
    needed_for: tuple[Violation, ...]  # they return if it alone is left out
    eases: tuple[str, ...] = ()  # nodes and hydrants that a budget leaves short, but less so for this project


def projects(problem: Problem, design: Design, verdict: Verdict, today: Verdict | None) -> list[Project]:
    """In the order that mends most for the money. `today` is the verdict on the file, in every case."""
    groups, price = _touching(problem, design), design.blend(problem.options.price)
    if len(groups) != 1 or design.choices or new_routes(problem).any():
        today = None  # it is not the design without its one project
    plans, found = PartialPlans(problem, design, groups), []
    unmet, short = {*map(_key, verdict.unmet)}, shortfalls(problem, verdict.unmet)
    for k, links in enumerate(groups):
        missed = today.violations if today else plans.without(k)
        worse = shortfalls(problem, missed) if short else {}
        project = Project(
            links=tuple(links.tolist()),
            cost=float(price[links].sum()),
            needed_for=_worst([miss for miss in missed if _key(miss) not in unmet]),
            eases=tuple(name for name, now in short.items() if worse.get(name, 0.0) > now + _WORSE),
        )
        found.append(project)
    return [found[k] for k in _order(problem, plans, found, len(verdict.readings.times))]


def _worst(violations: list[Violation]) -> tuple[Violation, ...]:
    """Of very many, the first ones, and the first in each other case."""
    firsts = {miss.loading: at for at, miss in reversed(list(enumerate(violations)))}
    return tuple(
        miss for at, miss in enumerate(violations) if at < _MOST_LISTED or firsts[miss.loading] == at
    )


def _touching(problem: Problem, design: Design) -> list[Ints]:
    """The pipes of a group are one decision, and so one project. So is a new network, across its pumps."""
    links, options, count = problem.network.links, problem.options, len(problem.network.nodes)
    changed = np.flatnonzero(~np.isin(chosen(options.action, design.option), (Action.KEEP, Action.OMIT)))
    start = links.start[changed]
    ends = np.tile(start, 2), np.append(links.end[changed], links.start[options.group[changed]])
    if new_routes(problem)[links.is_pipe].all():
        ends = links.start, links.end
    graph = sp.csr_matrix((np.ones(len(ends[0])), ends), shape=(count, count))
    part = connected_components(graph, directed=False)[1][start]
    return [changed[part == label] for label in dict.fromkeys(part.tolist())]


def _order(problem: Problem, plans: PartialPlans, found: list[Project], steps: int) -> list[int]:
    """Each mends most for its money once those before it are built; with very many, once all others are."""
    costs = [project.cost or 1e-9 for project in found]
    worth = [len(_failing(problem, one.needed_for)) + 1e-3 * len(one.eases) for one in found]
    left, done = sorted(range(len(found)), key=lambda k: -worth[k] / costs[k]), list[int]()
    affordable = _MOST_WORK / (len(problem.network.links) + _RUN_SIZE) / (1 + len(found) ** 2 / 2)
    if len(found) < 2 or affordable < steps:
        return left
    missed = plans.with_only([], problem.loadings)
    names = {miss.loading for miss in missed}
    cases = [case for case in problem.loadings if case.name in names]
    if affordable < steps + sum(1 if case.fire else steps for case in cases):
        return left
    now = today = _failing(problem, missed)
    while len(left) > 1:
        after = {k: _failing(problem, plans.with_only([*done, k], cases)) for k in left}
        done.append(max(left, key=lambda k: [gain / costs[k] for gain in _gains(now, after[k], today)]))
        left.remove(done[-1])
        now = after[done[-1]]
    return done + left


def _failing(problem: Problem, violations: Iterable[Violation]) -> dict[str, float]:
    """The nodes and hydrants that are short, and each other limit that is missed, with by how much."""
    violations = list(violations)
    others = (miss for miss in violations if miss.limit not in ("min_pressure", "disconnected", "suction"))
    return shortfalls(problem, violations) | {f"{one.limit} {one.element}": one.shortfall for one in others}


def _gains(before: dict[str, float], after: dict[str, float], today: dict[str, float]) -> tuple[int, float]:
    """How many are mended, and the shares of today's shortfalls that are made up."""
    shares = ((before.get(key, 0.0) - after.get(key, 0.0)) / (miss or 1.0) for key, miss in today.items())
    return len(before) - len(after), sum(shares)


def _key(miss: Violation) -> tuple[str, str, str]:
    return miss.limit, miss.element, miss.loading
