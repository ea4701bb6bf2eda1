"""The search alone, without the enumeration that small problems would otherwise get."""

import numpy as np

from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.settings import Settings
from epaopt.problem.run import Run

NO_VALUES = np.zeros(0)


def search(problem, effort=1.0, **run):
    return Search(problem, Run(settings=(Settings(effort=effort),), **run)).solve()
