"""pymoo's genetic algorithm and differential evolution, set up as well as a careful user would.

They get what epaopt's search has: EPANET open in memory and warm-started, bulk getters, and every core.
Designs that hold rank before those that do not, which rank by their total shortfall, so there is no
penalty to tune. The first population holds the design with every pipe at its largest.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarking.problems import settings_of
from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.optimization.search.evaluator import Evaluator as Simulations
from epaopt.problem.arrays import Floats, Ints
from epaopt.support.workers import Pool

_POPULATION = 100


def evaluate(simulations: Simulations, choices: Ints) -> Floats:
    found = (simulations.evaluate(choice, np.zeros(0)) for choice in choices)
    return np.array([(one.cost, one.shortfall) for one in found])


def run_peer(name: str, folder: Path, seconds: float, seed: int, workers: int) -> list[tuple[float, float]]:
    """(seconds, cost) at each improvement."""
    from pymoo.core.evaluator import Evaluator
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination
    from pymoo.problems.static import StaticProblem

    problem = pipeline.prepared(build(open_study(folder / "network.inp", settings_of(folder))))
    top = Simulations(problem).pipes.count - 1
    # Each whole number owns a stretch of equal width, the first and the last included.
    space = Problem(n_var=len(top), n_obj=1, n_ieq_constr=1, xl=0 * top - 0.499, xu=top + 0.499)
    algorithm = _algorithm(
        name, np.vstack([top, np.random.default_rng(seed).integers(0, top + 1, (_POPULATION - 1, len(top)))])
    )
    algorithm.setup(space, termination=NoTermination(), seed=seed)
    history: list[tuple[float, float]] = []
    with Pool(workers, Simulations, problem) as pool:
        for part in range(workers):  # as for epaopt, the clock starts once the workers are up
            pool.submit(part, evaluate, top[None])
        list(iter(pool.next_done, None))
        began = time.monotonic()
        while time.monotonic() - began < seconds and (population := algorithm.ask()) is not None:
            for part, choices in enumerate(
                np.array_split(np.rint(population.get("X")).astype(int), min(workers, len(population)))
            ):
                pool.submit(part, evaluate, choices)
            parts = dict(iter(pool.next_done, None))
            cost, shortfall = np.vstack([parts[part] for part in sorted(parts)]).T
            Evaluator().eval(StaticProblem(space, F=cost[:, None], G=shortfall[:, None]), population)
            algorithm.tell(infills=population)
            best = float(cost[shortfall == 0].min(initial=np.inf))
            if best < (history[-1][1] if history else np.inf):
                history.append((time.monotonic() - began, best))
    return history


def _algorithm(name: str, first: Ints) -> Any:
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM
    from pymoo.operators.repair.rounding import RoundingRepair

    if name == "de":
        return DE(_POPULATION, sampling=first.astype(float))
    whole = {
        "prob": 1.0,
        "eta": 3.0,
        "vtype": float,
        "repair": RoundingRepair(),
    }  # pymoo's advice for integers
    return GA(_POPULATION, first, crossover=SBX(**whole), mutation=PM(**whole))
