from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from epaopt.optimization.published import lp
from epaopt.optimization.published.linear.fixed_flow import transport_points
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.spread import Spread
from epaopt.problem.design import Design, Split
from epaopt.problem.lp_settings import LpSettings
from epaopt.problem.run import Run
from epaopt.simulation.steady import first_snapshots
from epaopt.simulation.subdivided import lumped_and_subdivided
from epaopt.support.errors import InputError
from tests.builders import problem_from, random_network
from tests.optimization.published.support import example, millimetres, solved

TABLE_III = {
    "4-1": 0.01462, "4-2": -0.00484, "4-3": -0.00484, "7-4": 0.04612, "7-5": 0.00380, "7-6": 0.00380,
    "8-7": 0.08007, "2-1": 0.01329, "3-1": 0.01329, "5-2": 0.04194, "6-3": 0.04194, "8-5": 0.06187,
    "8-6": 0.06187,
}  # fmt: skip
MAIN = """[JUNCTIONS]\nA 0 20\nB 0 50\n[RESERVOIRS]\nR 40
[PIPES]\nRA R A 100 300 0.011\nAB A B 2000 300 0.011
[OPTIONS]\nUNITS LPS\nHEADLOSS C-M\n"""


def manning_loss(flow, length, diameter):
    return 10.2366 * 0.011**2 * length * flow**2 / diameter**5.333


def test_the_flows_of_least_transport_work_are_those_of_table_iii():
    flows = solved("lp", example("life_cycle").problem)[0].details["transport_flows_m3s"]
    assert {pipe: flows[pipe] for pipe in TABLE_III} == pytest.approx(TABLE_III, abs=1e-4)


@pytest.mark.parametrize("exponent", [1.3, 2.0, 3.5])
def test_any_exponent_agrees_with_a_general_minimiser(exponent):
    problem = problem_from(random_network(3, junctions=7, loops=3, sources=2))
    links, nodes = problem.network.links, problem.network.nodes
    junctions = np.arange(nodes.junction_count)[:, None]
    inflow = 1.0 * (links.end == junctions) - (links.start == junctions)
    best = minimize(
        lambda flow: links.length @ np.abs(flow / 30) ** exponent / 1e2,
        np.ones(len(links)),
        constraints={
            "type": "eq",
            "fun": lambda flow: inflow @ flow - 1e3 * nodes.base_demand[nodes.is_junction],
        },
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    assert 1e3 * transport_points(MethodRun(problem, Run()), exponent)[0].flow == pytest.approx(
        best.x, abs=0.02
    )


def test_the_criterion_is_in_the_papers_order_and_the_lp_loses_the_least_energy():
    problem = example("life_cycle").problem
    runs = [solved(method, problem) for method in ("lp", "moshnin", "velocity")]
    energy = [outcome.details["specific_energy_kwh_m3"] for outcome, _ in runs]
    assert runs[0][1] < runs[1][1] < runs[2][1]
    assert energy[0] < min(energy[1:])


def test_a_main_is_split_where_the_head_just_suffices_with_its_energy_and_ideal_line():
    problem = problem_from(MAIN, {200: 50, 300: 100}, min_pressure=20)
    outcome, _ = solved("lp", problem, split=True, settings=(LpSettings(price_exponent=1.5),))
    first = manning_loss(0.07, 100, 0.3)
    wide, narrow = manning_loss(0.05, 2000, 0.3), manning_loss(0.05, 2000, 0.2)
    assert millimetres(problem, outcome.design) == {"RA": [300], "AB": [300, 200]}
    assert outcome.design.splits[1].share == pytest.approx((20 - first - wide) / (narrow - wide), abs=1e-4)
    energy = 0.002725 * (0.07 * first + 0.05 * (20 - first)) / 0.07
    assert outcome.details["specific_energy_kwh_m3"] == pytest.approx(energy, rel=1e-4)
    line = outcome.details["grade_line"]
    assert [(point["node"], point["distance_m"]) for point in line] == [("R", 0), ("A", 100), ("B", 2100)]
    ideal = 40 - 20 * (1 - (2000 / 2100) ** (2 * 1.5 / 6.833 + 1))
    assert [point["ideal_head_m"] for point in line] == pytest.approx([40, ideal, 20], abs=1e-3)


def test_the_price_of_a_metre_is_that_of_the_length_which_wins_it():
    problem = problem_from(MAIN, {200: 50, 300: 100}, min_pressure=20)
    prices = lp.head_prices(problem, Design(np.array([1, 1])))
    metre = 2000 * 50 / (manning_loss(0.05, 2000, 0.2) - manning_loss(0.05, 2000, 0.3))
    assert prices == pytest.approx([0, metre, 0], rel=1e-4)


@pytest.mark.parametrize(("limit", "value"), [("_MOST_PRICED_COLUMNS", 3), ("_SECONDS_FOR_PRICES", 0.0)])
def test_prices_that_would_hold_up_a_report_are_left_unknown(limit, value, monkeypatch):
    monkeypatch.setattr(lp, limit, value)
    problem = problem_from(MAIN, {200: 50, 300: 100}, min_pressure=20)
    assert np.isnan(lp.head_prices(problem, Design(np.array([1, 1])))).all()


@pytest.mark.parametrize(
    "keys", [{"economic_velocity": ["0.3m/s", "1.1m/s"]}, {"economic_factor": [0.2, 3.0]}]
)
def test_candidates_come_from_economic_velocities_or_the_factor_e(keys):
    built = example("life_cycle", lp=keys)
    outcome, _ = solved("lp", built.problem, settings=built.settings)
    sizes, flows = millimetres(built.problem, outcome.design), outcome.details["transport_flows_m3s"]
    for pipe in TABLE_III:
        diameter, flow = np.array(sizes[pipe]) / 1e3, abs(flows[pipe])
        if "economic_factor" in keys:
            assert ((diameter**6.6 >= 0.2 * 0.23 * flow**2) & (diameter**6.6 <= 3.0 * 0.23 * flow**2)).all()
        else:
            assert (
                (flow / (np.pi / 4 * diameter**2) >= 0.3) & (flow / (np.pi / 4 * diameter**2) <= 1.1)
            ).all()
    assert sizes != millimetres(built.problem, solved("lp", built.problem)[0].design)


@pytest.mark.parametrize("recovery", [0.0, 1.1])
def test_the_loss_with_spread_outflow_is_that_of_the_corrected_equations(recovery):
    job = MethodRun(problem_from(MAIN, {200: 50, 300: 100}), Run())
    loss = Spread(job, {1: 0.04}, recovery).losses(transport_points(job))[0][1, 0]
    theta, plain = 0.04 / 0.07, manning_loss(0.05, 2000, 0.2)
    big_theta = 4 * (theta**2 - 3 * theta + 3) / (3 * (2 - theta) ** 2)
    friction = plain / 2000 * 0.2 * 2 * 9.81456 / (0.05 / (np.pi / 4 * 0.2**2)) ** 2
    omega = 4 * recovery * 0.2 * theta / (friction * (2 - theta))
    assert loss == pytest.approx(plain / 2000 * (big_theta * 2000 - omega), rel=1e-4)


def spread_loss(share):
    """Of AB with 70 L/s in and 30 out, its last `share` in 200 mm."""
    middle = 0.03 + 0.04 * share
    cubes = (0.07**3 - middle**3) / 0.3**5.333 + (middle**3 - 0.03**3) / 0.2**5.333
    return manning_loss(1, 2000, 1) * cubes / (3 * 0.04)


def test_the_subdivided_copy_agrees_with_the_integral():
    problem = problem_from(MAIN, {200: 50, 300: 100})
    design = Design(np.array([1, 1]), {1: Split(0, 0.4)})
    _, heads = lumped_and_subdivided(problem, first_snapshots(problem)[0], design, np.array([0, 0.04]))
    assert heads[0] - heads[1] == pytest.approx(spread_loss(0.4), rel=1e-3)


@pytest.mark.parametrize("split", [False, True])
def test_a_design_holds_with_the_outflow_spread_where_the_lumped_one_would_not(split):
    least = 40 - manning_loss(0.07, 100, 0.2) - manning_loss(0.05, 2000, 0.2) - 0.1
    problem = problem_from(MAIN, {200: 50, 300: 100}, min_pressure=least)
    lumped, _ = solved("lp", problem, split=split)
    assert millimetres(problem, lumped.design) == {"RA": [200], "AB": [200]}
    outcome, _ = solved("lp", problem, split=split, settings=(LpSettings(spread_outflow={1: 0.04}),))
    share = outcome.design.splits[1].share if 1 in outcome.design.splits else 1 - outcome.design.option[1]
    first = outcome.design.blend(manning_loss(0.07, 100, problem.options.diameter))[0]
    assert 40 - first - spread_loss(share) >= least - 0.01
    assert outcome.details["confirmed_by_simulation"] is True


def test_the_papers_spread_case_holds_subdivided_and_recovery_is_marked_unconfirmed():
    built = example("life_cycle_spread")
    settings = Run(settings=built.settings).setting(LpSettings)
    outcome, _ = solved("lp", built.problem, settings=(settings,))
    outflow = np.array([settings.spread_outflow.get(link, 0.0) for link in range(14)])
    lumped, heads = lumped_and_subdivided(
        built.problem, first_snapshots(built.problem)[0], outcome.design, outflow
    )
    assert 124 - 1e-4 <= np.minimum(heads, lumped.head)[:8].min() <= 124.06
    regained, _ = solved("lp", built.problem, settings=(replace(settings, pressure_recovery=1.0),))
    assert regained.details["lp_cost"] < outcome.details["lp_cost"]
    assert regained.details["confirmed_by_simulation"] is False
    assert "not confirmed by simulation" in regained.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spread_outflow": "400lps"}, "would need"),
        ({"spread_outflow": {"Station": "1lps"}}, "pump or a valve"),
        ({"pressure_recovery": True}, "Give spread_outflow"),
        ({"economic_factor": [1, 2], "economic_velocity": ["1m/s", "2m/s"]}, "Keep one"),
        ({"transport_exponent": 1}, "transport_exponent"),
    ],
)
def test_bad_settings_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        example("life_cycle", lp=keys)
