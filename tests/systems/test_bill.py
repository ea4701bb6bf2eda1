"""Energy is billed as in EPANET's own energy report."""

import numpy as np
import pytest

import epaopt
from tests.builders import NETWORKS
from tests.systems.schemes import energy_report, played, scheme

TOWN = (NETWORKS / "pumped_town.inp").read_text()
LATE = "[TIMES]\nPattern Start 7:00\nStart ClockTime 3 pm\nDuration 60:00\n[END]"
OWN_PRICES = "[ENERGY]\nPump Assist Price 2.5\nPump Duty Pattern Day\nDemand Charge 3\n[END]"


@pytest.mark.parametrize(
    "text",
    [TOWN, TOWN.replace("[END]", LATE), TOWN.replace("[END]", OWN_PRICES), TOWN.replace("24:00", "0")],
    ids=["as drawn", "late start", "own prices", "steady"],
)
def test_check_shows_the_bill_of_epanets_report(text, saved, tmp_path):
    result = epaopt.check(saved(text), min_pressure="20m", default_action="fixed")
    costs, charge = energy_report(text.encode(), tmp_path)
    answer = result.to_dict()
    assert [pump["energy_cost_per_day"] for pump in answer["pumps"]] == pytest.approx(costs, rel=1e-3)
    assert answer["demand_charge_per_day"] == pytest.approx(charge, rel=1e-3)
    assert answer["bill_per_day"] == pytest.approx(sum(costs) + charge, rel=1e-3) and sum(costs) > 50
    assert "Energy bill" in result.summary() and "Water lost" in result.summary()


def test_each_criterion_counts_the_bill_and_the_water_lost(saved):
    path, day = saved(TOWN), played(TOWN)
    lost = np.diff(day.times) @ (day.pressure[:-1, [7, 8]] ** 1.1 @ [0.04, 0.03]) / 1000
    weights = {"operating": 1, "annual": 365, "present_value": 3650}
    for criterion, weight in weights.items():
        economics = {"criterion": criterion, "charge_rate": 0.1, "water_price": 0.4}
        answer = epaopt.check(path, min_pressure="20m", default_action="fixed", economics=economics).to_dict()
        assert answer["water_lost_m3_per_day"] == pytest.approx(lost, rel=1e-4)
        assert answer["cost"] == pytest.approx(weight * (answer["bill_per_day"] + 0.4 * lost), rel=1e-4)


def test_leaking_pipes_count_as_lost_water(saved):
    text = scheme("[LEAKAGE]\n 2 30 0\n 3 30 0", run="1 1 1 0 1 0")
    answer = epaopt.check(saved(text), min_pressure="10m", default_action="fixed").to_dict()
    supplied = -86400 * sum(source["mean_inflow_m3_s"] for source in answer["sources"])
    assert answer["water_lost_m3_per_day"] == pytest.approx(supplied - 6 * 86.4, rel=1e-2)
    assert answer["water_lost_m3_per_day"] > 100
