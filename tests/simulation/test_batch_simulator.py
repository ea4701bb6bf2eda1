import numpy as np
import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.problem.design import Design
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.simulator import Simulator
from epaopt.validation.automatic_limits import with_automatic_limits
from tests.builders import packaged


@pytest.fixture(scope="module")
def problem():
    cases = [{"name": "summer", "demand_factor": 1.5, "fire_flow": "700gpm"}]
    settings = {"min_pressure": "20psi", "fire_flow": "500gpm", "cases": cases}
    return build(open_study(packaged("ky3"), settings)).problem


def test_batches_follow_the_design_and_the_case(problem):
    batched, plain = BatchSimulator(problem), Simulator(problem)
    for design in (None, Design(problem.options.count - 1), Design(problem.options.count // 2)):
        for simulator in (batched, plain) if design else ():
            simulator.apply(design)
        assert batched.run_in_batch(problem.loadings[0]) is None
        for loading in problem.loadings[1::45]:
            found, true = batched.run_in_batch(loading), plain.run(loading)
            assert found.head == pytest.approx(true.head, abs=1e-3)
            assert np.array_equal(found.shut, true.shut) and found.is_broken == true.is_broken


def test_fires_share_the_limits_that_are_the_same(problem):
    limits = [case.limits for case in with_automatic_limits(problem, no_worse_than_today=True).loadings]
    contents = {one.min_pressure.tobytes() for one in limits[1:]}
    assert 1 < len(contents) == len(set(limits[1:])) == len({id(one.min_pressure) for one in limits[1:]})
    assert len({id(one.max_velocity) for one in limits}) == 1
