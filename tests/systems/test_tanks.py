"""Optional tanks, and what is said of how a design uses its storage."""

import math
import re

import numpy as np
import pytest

import epaopt
from tests.systems.schemes import played, scheme
from tests.systems.test_designs import OPERATING, PIPES, PRICES, TIMETABLE

FLOATING = scheme(run="1", flow=8, head=40, d2=250, d3=250).replace(" 1 A T", " 1 A B")
OPTIONAL = {"id": "T", "diameters": ["14m"], "price_curve": [[0, 1000]], "optional": True}
FIRE = {"fire_flow": "25lps", "fire_nodes": ["C"], "min_pressure": "5m"}
SHUT_OFF = (
    FLOATING.replace("600 250 130", "600 250 130 0 Closed"),
    FLOATING.replace("[END]", "[STATUS]\n 2 Closed\n[END]"),
)


@pytest.mark.parametrize("effort", [None, 0.02])
@pytest.mark.parametrize("text", SHUT_OFF, ids=["in its row", "by its status"])
def test_a_tank_that_is_drawn_shut_off_can_be_built(text, effort, designed):
    keys = {"default_action": "fixed", "tanks": [OPTIONAL], **FIRE}
    result = designed(text, effort, **keys)
    assert result.cost == 1000 and np.abs(played(result.internal.patched.data).flow[:, 1]).max() > 1
    result.write_inp("design.inp")
    assert epaopt.check("design.inp", **keys).holds and not epaopt.check("net.inp", **keys).holds


@pytest.mark.parametrize("effort", [None, 0.02])
@pytest.mark.parametrize("text", [FLOATING, SHUT_OFF[1]], ids=["open", "closed"])
@pytest.mark.parametrize("is_built", [False, True])
def test_a_tanks_pipe_is_bought_only_with_it(is_built, text, effort, designed, saved):
    keys = {"catalog": saved("diameter_mm,cost_per_m\n250,10", "pipes.csv"), "tanks": [OPTIONAL]}
    keys |= FIRE if is_built else {"min_pressure": "5m"}
    result = designed(text, effort, **keys)
    assert result.cost == 10 * (900 + 500) + is_built * (1000 + 10 * 600)
    assert result.to_dict()["decisions"][0]["choice"]["built"] == is_built
    result.write_inp("design.inp")
    checked = epaopt.check("design.inp", **keys)
    assert checked.holds and checked.cost == result.cost


def test_closed_pipes_that_are_bought_are_named(designed, saved):
    text = FLOATING.replace("[END]", "[PIPES]\n 4 T C 100 150 130\n[END]")
    result = designed(text, catalog=saved(PIPES, "pipes.csv"), tanks=[OPTIONAL], min_pressure="5m")
    assert any("The cost includes pipes 2 and 4, closed" in one for one in result.warnings)


def test_a_wider_tank_may_lose_no_more_water_than_todays(designed):
    text, tank = scheme(flow=10), {"id": "T", "diameters": ["24m"], "end": "as_today"}
    economics = {"criterion": "annual", "charge_rate": 0.1}
    today = math.pi * 36 * (42.05 - played(text).head[-1, -1])
    result = designed(text, default_action="fixed", pumps=[TIMETABLE], tanks=[tank], economics=economics)
    assert 0 < math.pi * 144 * (42 - played(result.internal.patched.data).head[-1, -1]) < today + 0.5


def test_a_timetable_that_fails_later_in_the_week_gets_a_warning(saved):
    text = scheme(flow=10)
    week = played(text.replace("Duration 24:00", "Duration 168:00"))
    empty = int(week.times[np.argmax(week.head[:, -1] < 40.201)])
    keys = {"min_pressure": "20m", "pumps": [TIMETABLE], "tanks": [{"id": "T", "end": "as_today"}]}
    result = epaopt.check(saved(text), **keys, **OPERATING)
    assert result.holds and empty > 86400
    assert any(f"for a week: tank T runs empty {empty // 3600}:" in one for one in result.warnings)


def test_levels_that_cost_more_over_a_week_get_a_warning(saved):
    controls = "[CONTROLS]\nLINK P OPEN IF NODE T BELOW 2\nLINK P CLOSED IF NODE T ABOVE 4.5"
    text = scheme(controls, flow=30, diameter=17).replace(" PATTERN Run", "")
    week = played(text.replace("Duration 24:00", "Duration 168:00"))
    bill = np.diff(week.times) / 3600 @ (PRICES[week.times[:-1] // 14400 % 6] * week.power[:-1, -1]) / 7
    result = epaopt.check(
        saved(text), min_pressure="20m", pumps=[{"id": "P", "operate": "levels"}], **OPERATING
    )
    (said,) = (one for one in result.warnings if "for a week" in one)
    assert float(re.search(r"averages ([\d.]+)", said)[1]) == pytest.approx(bill, abs=0.01)


@pytest.mark.parametrize("tanks", [[], [{"id": "T", "reserve": "0m3"}]])
def test_a_nearly_empty_tank_gets_a_warning_unless_a_reserve_is_stated(tanks, designed):
    result = designed(
        scheme(flow=14, diameter=10).replace(" 0.2 5 ", " 0.2 14 "),
        pumps=[TIMETABLE],
        tanks=tanks,
        **OPERATING,
    )
    assert played(result.internal.patched.data).head[:, -1].min() < 40.2 + 1.38
    assert any("Tank T falls until only" in one for one in result.warnings) == (not tanks)


@pytest.mark.parametrize("limit", [{}, {"max_starts": 3}])
def test_many_more_starts_get_a_warning_unless_they_are_limited(limit, designed):
    text = scheme(run="1").replace("Price 0.05 0.2 0.2 0.3 0.2 0.05", "Price 0.05 0.3")
    result = designed(text.replace(" 2 0.2 5 ", " 2 0.2 9 "), pumps=[TIMETABLE | limit], **OPERATING)
    assert any("starts 3 times a day, against 0 today" in one for one in result.warnings) == (not limit)
