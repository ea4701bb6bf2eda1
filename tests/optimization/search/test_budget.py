"""The best plan within a sum, against brute force in plain EPANET."""

import pytest

from epaopt import pipeline
from epaopt.optimization import enumeration
from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.settings import Settings
from epaopt.problem.run import Run
from tests.small_plans import Town


@pytest.mark.parametrize(("seed", "budget", "fire"), [(2, 30_000, None), (1, 22_000, 25)])
def test_the_search_and_the_enumeration_find_the_best_plan(seed, budget, fire, tmp_path):
    town, buildable = Town(seed), seed == 2
    best = town.best_plan(budget, fire, town.obeys if buildable else lambda design: True)
    assert best < town.best_plan(0, fire)
    given = {"budget": budget, "fire_flow": fire and f"{fire}lps", "buildable": buildable}
    built, problem = town.problem(tmp_path, default_action="replace", **given)
    for outcome in (
        Search(problem, Run(settings=(Settings(effort=0.1),))).solve(),
        enumeration.best_plan(problem, Run(), 1e9),
    ):
        found = pipeline.judged(built.file, problem, outcome.design, pressure_driven=False)
        assert found.verdict.holds and found.cost <= budget
        assert found.rank(problem)[:2] == pytest.approx(best, abs=0.02)


def test_a_parallel_pipe_may_be_laid_where_its_own_outage_leaves_todays_faults(tmp_path):
    given = {"default_action": "parallel", "outages": "all", "max_velocity": "0.5m/s", "budget": 30_000}
    problem = Town(2, junctions=3).problem(tmp_path, **given)[1]
    own = [case.limits for case in problem.loadings if case.closes_parallel]
    assert own and all((limits.max_velocity >= problem.limits.max_velocity).all() for limits in own)
    assert problem.limits.max_velocity.max() > 0.6


def test_fires_that_are_solved_together_count_as_they_do_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("epaopt.simulation.batch_simulator._LEAST_WORK", 0)
    town = Town(3, junctions=12, loops=4, drawn=(150, 200))
    built, problem = town.problem(tmp_path, default_action="replace", budget=60_000, fire_flow="30lps")
    outcome = Search(problem, Run(settings=(Settings(effort=0.05, many_fires=0),))).solve()
    found = pipeline.judged(built.file, problem, outcome.design, pressure_driven=False)
    assert (
        found.verdict.holds
        and found.rank(problem)[0] == int(outcome.history[-1][1]) < outcome.history[0][1] - 1
    )
