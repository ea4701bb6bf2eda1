"""The search, the verdict and `check` agree, on random systems of every kind."""

import numpy as np
import pytest

import epaopt
from epaopt import pipeline
from epaopt.optimization.search.worker import WorkerState
from epaopt.problem.design import Design
from epaopt.validation.automatic_limits import todays_options
from tests.optimization.search.support import NO_VALUES, search
from tests.small_systems import saved


def test_the_search_and_the_verdict_agree_on_every_design(tmp_path):
    verdicts = []
    for seed in range(150, 180):
        _, _, built, problem = saved(tmp_path, seed)
        state, rng = WorkerState(problem), np.random.default_rng(seed)
        for _ in range(6):
            choice = rng.integers(state.evaluator.pipes.count, size=(2, len(state.evaluator.pipes))).max(
                axis=0
            )
            state.evaluator.begin(np.inf)
            found = state.verified(state.evaluator.evaluate(choice, NO_VALUES), mends=False)[1]
            judged = pipeline.judged(built.file, problem, Design(state.evaluator.pipes.option(choice)), False)
            verdicts.append(judged.verdict.holds)
            assert (not found.shortfall) == judged.verdict.holds, (seed, choice)
            assert found.cost == pytest.approx(judged.cost)
    assert 0.2 < np.mean(verdicts) < 0.8


@pytest.mark.parametrize("seed", [1, 3, 4, 6, 8, 157])
def test_check_prices_a_design_as_optimize_did(seed, tmp_path):
    path, settings, _, _ = saved(tmp_path, seed)
    result = epaopt.optimize(path, **settings)
    result.write_inp(tmp_path / "design.inp")
    checked = epaopt.check(tmp_path / "design.inp", original=path, **settings)
    assert checked.holds and checked.cost == pytest.approx(result.cost)


def test_a_steady_file_costs_the_same_with_a_duration(tmp_path):
    """Without a tank, whose limit differs between the two."""
    pairs = [[saved(tmp_path, seed, duration=hours)[3] for hours in (0, 1)] for seed in range(8)]
    pairs = [pair for pair in pairs if not pair[0].tank_floors]
    assert len(pairs) >= 3
    for pair in pairs:
        steady, period = (search(problem, 0.1).history[-1][1] for problem in pair)
        assert steady == pytest.approx(period)


def test_no_result_is_dearer_than_an_input_that_meets_the_limits(tmp_path):
    compared = 0
    for seed in range(30):
        _, _, built, problem = saved(tmp_path, seed)
        today = pipeline.judged(built.file, problem, Design(todays_options(problem)), False)
        if today.verdict.holds:
            compared += 1
            assert search(problem, time_limit=0).history[-1][1] <= today.cost * (1 + 1e-9)
    assert compared >= 5
