"""Pump heads and reservoir heads as decisions."""

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, PumpSection, ReservoirSection, priced
from epaopt.epanet import inp
from tests.builders import problem_from
from tests.optimization.published.support import each_model, solved, written

RISING_MAIN = """[JUNCTIONS]\nA 0 0\nB {ground} 80\n[RESERVOIRS]\nR 5\n[PIPES]\nAB A B 3000 300 130
[PUMPS]\nP R A HEAD C\n[CURVES]\nC 80 50\n[OPTIONS]\nUNITS LPS\n"""
SIZES = {mm: 900 * (mm / 1000) ** 1.5 for mm in range(150, 452, 2)}
KILOWATTS = 9.81 * 0.08 / 0.75  # per metre of head


def loss(diameter):
    return 10.66672 * 3000 * (0.08 / 130) ** 1.852 / diameter**4.871


def pumped(ground=20, sizes=SIZES, economics=None, **pump):
    problem = problem_from(RISING_MAIN.format(ground=ground), sizes)
    return priced(problem, economics, [PumpSection(id="P", **pump)])


def best_diameter(per_metre_of_head):
    """d/dD of 900 L D^1.5 + c h(D) = 0."""
    return (4.871 * per_metre_of_head * loss(1.0) / (1.5 * 900 * 3000)) ** (1 / 6.371)


@pytest.mark.parametrize(("method", "solver"), [("lp", "cbc"), ("lpg", "glpk"), ("ilp", "highs")])
def test_the_pump_head_matches_the_closed_form(method, solver):
    problem = pumped(price_per_kw=5000)
    outcome, cost = solved(method, problem, solver=solver)
    diameter = best_diameter(5000 * KILOWATTS)
    head = 35 + loss(diameter)
    assert outcome.design.heads[0].head == pytest.approx(head, abs=0.02 * loss(diameter))
    assert cost == pytest.approx(900 * 3000 * diameter**1.5 + 5000 * KILOWATTS * head, rel=1e-4)
    file = inp.parse(RISING_MAIN.format(ground=20).encode(), "main.inp", check_engine=False)
    assert written(file, problem, outcome.design)[0]["B"] == pytest.approx(20, abs=2e-3)


def test_energy_over_the_years_widens_the_pipe_as_the_closed_form_says():
    economics = EconomicsSection(
        criterion="annual", tariff=0.1, hours=5000, charge_rate=0.08, pipe_upkeep=0.02
    )
    outcome, _ = solved("lp", problem := pumped(economics=economics, price_per_kw=1000))
    diameter = best_diameter(KILOWATTS * (0.1 * 5000 + 0.08 * 1000) / 0.1)
    assert outcome.design.blend(problem.options.diameter)[0] == pytest.approx(diameter, abs=1.1e-3)


@pytest.mark.parametrize(
    ("pump", "price"),
    [
        ({"price_per_kw": 30_000, "price_exponent": 0.6}, lambda kw: 30_000 * kw**0.6),
        (
            {"price_curve": [(30, 2e5), (45, 3.5e5), (200, 9e5)]},
            lambda kw: np.interp(kw, (30, 45, 200), (2e5, 3.5e5, 9e5)),
        ),
    ],
)
def test_a_price_curve_is_followed_by_iteration(pump, price):
    diameters, prices = np.array(list(SIZES.items())).T
    best = (3000 * prices + price(KILOWATTS * (35 + loss(diameters / 1e3)))).min()
    assert solved("lpg", pumped(**pump))[1] == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize(
    ("pump", "split"), [({"price_per_kw": 50_000}, True), ({"price_curve": [(0, 4e5), (100, 4.1e5)]}, False)]
)
def test_a_pump_that_does_not_pay_is_left_out(pump, split):
    outcome, cost = solved("lpg", pumped(ground=-30, **pump), split=split)
    assert outcome.design.heads[0].head == 0
    assert cost == pytest.approx(3000 * 900 * (loss(1.0) / 15) ** (1.5 / 4.871), rel=1e-4 if split else 0.015)


@each_model
def test_the_reservoir_rises_to_the_closed_form(method):
    text = "[JUNCTIONS]\nB 20 80\n[RESERVOIRS]\nR 30\n[PIPES]\nAB R B 3000 300 130\n[OPTIONS]\nUNITS LPS\n"
    tower = ReservoirSection(id="R", max_head="100m", price_per_m=4000)
    outcome, _ = solved(method, priced(problem_from(text, SIZES), None, (), [tower]))
    assert outcome.design.heads[0].head - 40 == pytest.approx(loss(best_diameter(4000)), rel=0.02)


def test_moshnins_cheapest_factor_gives_the_economic_diameter():
    outcome, _ = solved("moshnin", pumped(price_per_kw=5000))
    assert outcome.details["price_exponent"] == 1.5
    assert outcome.details["continuous_diameters_m"]["AB"] == pytest.approx(
        best_diameter(5000 * KILOWATTS), rel=0.025
    )


@each_model
def test_a_booster_lifts_only_the_high_zone(method):
    text = """[JUNCTIONS]\nA 0 60\nS 0 0\nT 0 0\nB 45 5\n[RESERVOIRS]\nR 5\n[PIPES]\nSA S A 1000 300 130
TB T B 500 300 130\n[PUMPS]\nP R S HEAD C\nQ A T HEAD C\n[CURVES]\nC 80 50\n[OPTIONS]\nUNITS LPS\n"""
    pumps = [PumpSection(id=name, price_per_kw=3000) for name in "PQ"]
    problem = priced(problem_from(text), None, pumps)
    design = solved(method, problem)[0].design
    pressures, _ = written(inp.parse(text.encode(), "zones.inp", check_engine=False), problem, design)
    assert [pressures["A"], pressures["B"]] == pytest.approx([20, 20], abs=5e-3)
    assert design.heads[1].head > 45
