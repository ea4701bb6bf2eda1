"""The search alone finds the optimum that enumeration proves."""

from pathlib import Path

import pytest

import epaopt
from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.optimization import enumeration
from epaopt.problem.run import Run
from tests.optimization.search.support import search
from tests.small_systems import saved

FAULTS, OTHER_FAULTS = Path(__file__).parent / "faults", Path(__file__).parents[2] / "validation" / "faults"
OPTIMA = {  # by enumeration, or with a head or a pressure control, the least known
    FAULTS / "min_velocity_1": (171_093, {}),
    FAULTS / "min_velocity_2": (244_652, {}),
    FAULTS / "pump_and_tank": (311_503, {}),
    FAULTS / "outages": (99_110, {}),
    FAULTS / "group_over_a_day": (238_451, {}),
    FAULTS / "energy_in_one_period": (93_226, {}),
    FAULTS / "pressure_control": (140_000, {"min_pressure": "48.5m", "catalog": "cat.csv"}),
    OTHER_FAULTS / "report_step": (
        13_000,
        {"min_pressure": "30m", "catalog": "cat.csv", "pipes": "pipes.csv"},
    ),
    OTHER_FAULTS / "head_pattern_in_a_fire": (6_044, {}),
}


@pytest.mark.parametrize("folder", OPTIMA, ids=lambda folder: folder.name)
def test_problems_that_mislead_a_linear_model(folder, monkeypatch):
    monkeypatch.chdir(folder)
    optimum, settings = OPTIMA[folder]
    built = build(open_study("net.inp" if settings else "study.toml", settings))
    problem = pipeline.prepared(built)
    found = pipeline.judged(built.file, problem, search(problem).design, pressure_driven=False)
    assert found.verdict.holds
    assert found.cost <= optimum + 1


@pytest.mark.parametrize("seed", (20, 22, 23, 24, 116, 134, 157, 197))
def test_random_systems(seed, tmp_path):
    problem = saved(tmp_path, seed)[3]
    proved, found = enumeration.solve(problem, Run(), 1e9), search(problem)
    assert (found.design is None) == proved.infeasible
    assert proved.infeasible or found.history[-1][1] == pytest.approx(proved.lower_bound)


def test_a_design_on_which_the_simulators_disagree_gives_way_to_the_cheapest_that_passes(monkeypatch):
    monkeypatch.chdir(FAULTS / "pressure_control")
    result = epaopt.optimize("net.inp", catalog="cat.csv", min_pressure="48.5m", workers=1, bound=0)
    assert result.holds and result.cost == pytest.approx(140_000)
