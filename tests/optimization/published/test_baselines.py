import numpy as np
import pytest

from epaopt.problem.lp_settings import MoshninSettings, VelocitySettings
from epaopt.simulation.laws import pipe_loss
from tests.builders import problem_from
from tests.optimization.published.support import example, millimetres, solved

LINE = """[JUNCTIONS]\nA 0 40\nB 0 31.4\n[RESERVOIRS]\nR 40\n[PIPES]\nRA R A 900 300 130\nAB A B 900 300 130
[OPTIONS]\nUNITS LPS\n"""
SIZES = {100: 20, 150: 35, 200: 50, 250: 70, 300: 95, 400: 150}


def test_velocity_sizes_for_the_economic_velocity_and_lowers_it_only_if_it_must():
    problem = problem_from(LINE, SIZES, min_pressure=20)
    outcome, _ = solved("velocity", problem)
    assert millimetres(problem, outcome.design) == {"RA": [300], "AB": [200]}
    assert outcome.details["velocity_m_s"] == 1
    fast, _ = solved("velocity", problem, settings=(VelocitySettings(velocity=4.0),))
    assert 1 < fast.details["velocity_m_s"] < 4


def test_moshnins_diameters_follow_equation_40_at_flows_that_balance_them():
    problem = example("two_loop").problem
    outcome, _ = solved(
        "moshnin", problem, settings=(MoshninSettings(economic_factor=0.3, price_exponent=1.5),)
    )
    diameter = np.array(list(outcome.details["continuous_diameters_m"].values()))
    flow = np.sqrt(diameter**6.371 / (outcome.details["economic_factor"] * 1120 / 3600))
    loss = pipe_loss(problem.network, flow, 1000, diameter, 130)[0]
    assert outcome.details["economic_factor"] == 0.3
    assert 3600 * (flow[1] + flow[2]) == pytest.approx(1020, rel=2e-3)
    assert loss[1] + loss[6] == pytest.approx(loss[2] + loss[3], rel=0.01)


@pytest.mark.parametrize("method", ["velocity", "moshnin"])
def test_where_the_rule_cannot_hold_the_repair_is_declared(method):
    text = LINE.replace("A 0 40", "A -20 40")
    outcome, _ = solved(method, problem_from(text, SIZES, min_pressure=17, max_pressure=38.5))
    assert outcome.details["repaired"] and "repaired" in outcome.warnings[0]
