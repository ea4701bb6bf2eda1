"""What `auto` does first on a network without loops: the exact optimum, with its proof where there is one."""

import numpy as np

from epaopt.optimization.incumbent import shortened
from epaopt.optimization.tree import emitters, exact
from epaopt.optimization.tree.layout import tree_for, tree_of
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.support.errors import SimulationError

_SHARE_OF_TIME = 0.6  # the general search has the rest, if no proof comes


def unfit(problem: Problem) -> str | None:
    tree = tree_of(problem)
    if isinstance(tree, str):
        return tree
    if problem.network.has_fixed_demands:
        return exact.unfit(problem)
    if (problem.options.group != np.arange(len(problem.options.group))).any():
        return "it has both emitters and groups of pipes"
    return emitters.unfit(problem)


def solve(problem: Problem, run: Run) -> Outcome:
    """An Outcome with no design that is not `infeasible` leaves the problem to the general search."""
    run = shortened(run, _SHARE_OF_TIME)
    try:
        if problem.network.has_fixed_demands:
            cases = exact.cases_of(problem)
            return exact.solve(cases, run) if cases else Outcome(design=None)
        return emitters.solve(problem, tree_for(problem), run)
    except SimulationError:
        return Outcome(design=None)
    except KeyboardInterrupt:
        return Outcome(design=None, interrupted=True)
