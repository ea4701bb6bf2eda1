"""The criteria against sums worked by hand, and each message for bad economics."""

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, PumpSection, ReservoirSection, priced
from epaopt.config.fields import validated
from epaopt.config.options import PipeRule
from epaopt.problem import objective
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design, Split
from epaopt.problem.economics import PumpPrice
from epaopt.problem.verdict import PumpDuty
from epaopt.support.errors import InputError
from tests.builders import problem_from

TEXT = """[JUNCTIONS]
A 0 0\nB 0 50\nC 0 10
[RESERVOIRS]
R 10
[PIPES]
P A B 1000 300 130
[PUMPS]
U R A HEAD K\nOWN B C HEAD K
[CURVES]
K 50 40
[OPTIONS]
UNITS LPS
"""
PUMP = {"id": "U", "price_per_kw": 500, "reserve": 1.5}
TOWER = {"id": "R", "max_head": "30m", "price_per_m": 2000}
RATES = {"tariff": 0.1, "hours": 5000, "efficiency": 0.8, "pipe_upkeep": 0.01, "pump_upkeep": 0.04}
LIFTS = HeadChoice(kind="pump", index=1, head=40, flow=0.06), HeadChoice(kind="reservoir", index=3, head=15)
DUTIES = [PumpDuty(pump=name, flow=0.01, head=50, running_share=1, mean_power=7) for name in ("U", "OWN")]
KILOWATTS = 9.81 * 0.06 * 40 / 0.8
PIPES, STATION, STORAGE = 63_500, 500 * 1.5 * KILOWATTS, 10_000
ENERGY, UPKEEP = (KILOWATTS + 7) * 5000 * 0.1, 0.01 * (PIPES + STORAGE) + 0.04 * STATION
ANNUITY = sum(1.05**-year for year in range(1, 31))


def problem_with(economics=None, pumps=(), reservoirs=(), text=TEXT, **keys):
    return priced(
        problem_from(text, **keys),
        validated(EconomicsSection, economics or {}, "", "economics"),
        [validated(PumpSection, pump, "") for pump in pumps],
        [validated(ReservoirSection, reservoir, "") for reservoir in reservoirs],
    )


@pytest.mark.parametrize(
    ("keys", "capital", "running"),
    [
        ({"criterion": "capital"}, 1, 0),
        ({"criterion": "annual", "charge_rate": 0.15}, 0.15, 1),
        ({"criterion": "annual", "life": 25}, 0.04, 1),
        ({"criterion": "annual", "interest": 0.05, "life": 30}, 1 / ANNUITY, 1),
        ({"criterion": "present_value", "interest": 0.05, "life": 30}, 1, ANNUITY),
    ],
)
def test_breakdown_in_money(keys, capital, running):
    problem, design = problem_with(RATES | keys, [PUMP], [TOWER]), Design(np.array([2, 0, 0]), choices=LIFTS)
    parts = objective.breakdown(problem, design, DUTIES)
    assert (parts.pipes, parts.pumps, parts.storage) == pytest.approx(
        capital * np.array([PIPES, STATION, STORAGE])
    )
    assert (parts.energy, parts.upkeep) == pytest.approx((running * ENERGY, running * UPKEEP))
    by_slopes = 40 * objective.head_slope(problem, 0, 40, 0.06) + 5 * objective.head_slope(problem, 1, 15, 0)
    assert objective.cost(problem, design) == pytest.approx(problem.options.cost[0, 2] + by_slopes)


def test_energy_counts_kilowatt_hours_and_no_money():
    law = {"a": 2, "b": 1, "laying": 30, "diameter_unit": "mm"}
    keys = {"criterion": "energy", "life": 50, "interest": 0.05, "embodied_energy": law}
    problem = problem_with(RATES | keys, [PUMP])
    parts = objective.breakdown(problem, Design(np.array([2, 0, 0]), choices=LIFTS[:1]), DUTIES)
    assert (parts.pipes, parts.upkeep, parts.pumps) == pytest.approx((430_000 / 50, 4300, 0))
    assert parts.energy == pytest.approx((KILOWATTS + 7) * 5000)
    assert problem.options.price[0, 2] == PIPES


def test_a_stated_lift_cost_is_per_flow_and_head():
    problem = problem_with({"criterion": "annual", "charge_rate": 0.1, "lift_cost": 1120}, [{"id": "U"}])
    assert objective.head_cost(problem, 0, 40, 0.06) == pytest.approx(1120 * 40 * 0.06)


def test_a_price_law_prices_what_is_laid_in_its_own_units():
    law = {"a": 2.36, "b": 1.09, "laying": 3, "diameter_unit": "in", "per": "ft"}
    rules = {"P": PipeRule(action="parallel_or_clean", clean_price=9, clean_roughness=140)}
    problem = problem_with({"pipe_price": law}, sizes={254: 1}, rules=rules)
    per_metre = (2.36 * 10**1.09 + 3) / 0.3048
    assert problem.options.cost[0] == pytest.approx([0, 9000, 1000 * per_metre])
    assert problem.catalog.sizes[0].price == pytest.approx(per_metre)


def test_a_split_pipe_is_priced_by_length():
    design = Design(np.array([3, 0, 0]), {0: Split(2, 0.25)})
    assert objective.cost(problem_with(), design) == pytest.approx(750 * 116 + 250 * 63.5)


def test_pump_price_curves():
    curve = PumpPrice(points=((10, 1000), (30, 2000)))
    assert [curve(power) for power in (0, 5, 20, 50)] == pytest.approx([0, 500, 1500, 3000])
    assert [PumpPrice(points=((0, 700), (10, 900)))(power) for power in (0, 5)] == [0, 800]
    assert PumpPrice(coefficient=100, exponent=0.5)(16) == 400


ANNUAL = {"criterion": "annual", "charge_rate": 0.1, "tariff": 0.1}
EMBODIED = {"criterion": "energy", "life": 40, "embodied_energy": {"a": 1, "diameter_unit": "mm"}}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"economics": {"tarif": 1}}, "tariff"),
        ({"economics": {"tariff": 0.1}}, "Set economics.criterion"),
        ({"economics": ANNUAL | {"tariff": -1}}, "tariff"),
        ({"economics": ANNUAL | {"tariff": float("nan")}}, "tariff"),
        ({"economics": ANNUAL | {"efficiency": 75}}, "efficiency"),
        ({"economics": ANNUAL | {"lift_cost": 5}}, "stands for tariff and hours"),
        ({"economics": ANNUAL | {"life": 5}}, "stands for interest and life"),
        ({"economics": {"criterion": "annual", "interest": 0.05}}, "Give economics.charge_rate"),
        ({"economics": {"criterion": "annual", "life": 9}, "pumps": [PUMP]}, "Give economics.tariff"),
        ({"economics": {"criterion": "energy", "life": 9}}, "embodied_energy"),
        ({"economics": {"pipe_price": {"a": 1}}}, "diameter_unit"),
        ({"economics": EMBODIED, "reservoirs": [TOWER]}, "cannot count"),
        ({"pumps": [{"id": "own"}]}, "Did you mean 'OWN'"),
        ({"pumps": [{"id": "P"}]}, "not a pump"),
        ({"pumps": [PUMP, PUMP]}, "more than once"),
        ({"pumps": [PUMP | {"min_head": "-1m"}]}, "negative"),
        ({"pumps": [PUMP | {"min_head": "50m", "max_head": "100ft"}]}, "no range"),
        ({"pumps": [PUMP | {"price_curve": [[1, 1], [2, 2]]}]}, "two prices"),
        ({"pumps": [{"id": "U", "price_curve": [[2, 1], [1, 2]]}]}, "rising power"),
        ({"pumps": [{"id": "U", "price_exponent": 0.7}]}, "no price"),
        ({"reservoirs": [TOWER | {"id": "A"}]}, "not a reservoir"),
        ({"reservoirs": [TOWER | {"max_head": "5m"}]}, "no range"),
    ],
)
def test_bad_economics_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        problem_with(**arguments)
