from dataclasses import replace

import pytest

from epaopt.optimization import auto, enumeration
from epaopt.problem.run import Run
from tests.builders import enumerated_optimum, problem_from, random_network


@pytest.mark.parametrize("seed", range(3))
def test_it_proves_the_optimum_that_plain_epanet_gives(seed):
    text = random_network(seed, junctions=4, loops=1, sources=1 + seed % 2)
    problem, optimum = problem_from(text, max_velocity=1.5), enumerated_optimum(text, max_velocity=1.5)
    outcome = auto.solve(problem, Run())
    assert outcome.history[-1][1] == pytest.approx(optimum) == outcome.lower_bound
    below = enumeration.solve(problem, Run(), 1e9, ceiling=optimum)
    assert below.design is None and not below.infeasible and below.lower_bound == pytest.approx(optimum)


def test_it_claims_no_more_than_it_has_tried():
    problem = problem_from(text := random_network(1, junctions=4, loops=1))
    late = enumeration.solve(problem, Run(time_limit=-1), 1e9)
    assert late.design is None and not late.infeasible and late.lower_bound < enumerated_optimum(text)
    vetoed = enumeration.solve(problem, Run(accepts=lambda design: False), 1e9)
    assert not vetoed.infeasible and vetoed.lower_bound == pytest.approx(enumerated_optimum(text))
    assert enumeration.solve(problem, Run(), 100) is None
    assert enumeration.solve(replace(problem, split=True), Run(), 1e9) is None
