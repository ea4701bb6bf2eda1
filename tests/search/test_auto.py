import pytest

from epaopt.hydraulics.steady import first_snapshots
from epaopt.methods import auto
from epaopt.methods.search.steady import Search
from epaopt.problem import pricing
from epaopt.problem.run import Run
from tests.builders import enumerated_optimum, problem_from, random_network

LIMITS = [{}, {"max_velocity": 1.1}, {"max_pressure": 44.0}]


def search(problem, effort=0.4, **settings):
    return Search(problem, first_snapshots(problem), Run(**settings), effort).solve()


@pytest.mark.parametrize("seed", range(18))
def test_auto_finds_the_enumerated_optimum_of_a_looped_network(seed):
    law, limits = ("H-W", "D-W", "C-M")[seed % 3], LIMITS[seed // 3 % 3]
    text = random_network(seed, junctions=5, loops=2, sources=1 + seed % 2, law=law, minor_loss=seed % 4)
    problem, optimum = problem_from(text, **limits), enumerated_optimum(text, **limits)
    outcome = auto.solve(problem, Run(seed=seed))
    if optimum is None:
        assert outcome.design is None and outcome.nearest is not None
    else:
        assert pricing.cost(problem, outcome.design) == pytest.approx(optimum)
