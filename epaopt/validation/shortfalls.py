"""Which nodes and hydrants a design leaves short. A plan within a budget is ranked by that."""

from collections.abc import Iterable

from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Violation

_DECIMALS = 3  # of a metre: plans whose shortfalls agree so far are ranked by their cost


def shortfalls(problem: Problem, violations: Iterable[Violation]) -> dict[str, float]:
    """By ID, the worst miss of a stated minimum pressure, largest first. A fire's is its hydrant's."""
    ids, found = problem.network.nodes.ids, dict[str, float]()
    hydrants = {case.name: ids[case.fire.node] for case in problem.loadings if case.fire}
    low = {ids[node] for node in problem.budget.low_nodes} if problem.budget else set()
    for miss in violations:
        if miss.limit in ("min_pressure", "disconnected"):
            name = miss.element if miss.element in low else hydrants.get(miss.loading, miss.element)
            found[name] = max(found.get(name, 0.0), miss.shortfall * (miss.limit == "min_pressure"))
    return dict(sorted(found.items(), key=lambda entry: -entry[1]))


def plan_rank(problem: Problem, unmet: Iterable[Violation], cost: float) -> tuple[int, float, float]:
    """The lowest is best. Where nothing is unmet, that is the cheapest."""
    short = shortfalls(problem, unmet)
    return len(short), round(sum(short.values()), _DECIMALS), cost
