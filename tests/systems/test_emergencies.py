"""Fires under a decided operation, against plain EPANET."""

import itertools

import pytest

import epaopt
from tests.systems.schemes import played, scheme
from tests.systems.test_designs import OPERATING, TIMETABLE, bill_of

FIRE = {"fire_flow": "8lps", "fire_nodes": ["C"], "fire_pressure": "14m", "min_pressure": "5m"}


def far_tank(run):
    """The pump feeds the town, and the tank floats on it through a thin pipe."""
    return scheme(run=run, d2=90, demand=1.5, flow=7, head=45).replace(" 1 A T", " 1 A B")


def pressures_in_fires(run):
    """The least in a fire at each of the day's six steps."""
    least = []
    for step in range(6):
        pattern = " ".join("1" if k == step else "0" for k in range(6))
        fire = f"[DEMANDS]\n C 1.5 Day\n C 8 Fire\n[PATTERNS]\n Fire {pattern}\n[END]"
        day = played(far_tank(run).replace("[END]", fire))
        least.append(day.pressure[list(day.times).index(14400 * step), 1:3].min())
    return least


def test_a_timetable_is_ready_for_a_fire_at_any_hour(designed):
    sound = {}
    for run in map(" ".join, itertools.product("01", repeat=6)):
        day = played(far_tank(run))
        if day.head[-1, -1] >= 41.999 and day.head[:, -1].min() > 40.201 and not day.has_warning:
            sound[run] = bill_of(day), pressures_in_fires(run)
    at_peak = min(bill for bill, least in sound.values() if least[2] > 14)
    always = min(bill for bill, least in sound.values() if min(least) > 14)
    result = designed(far_tank("1"), pumps=[TIMETABLE], **FIRE, **OPERATING)
    assert result.cost == pytest.approx(always, rel=1e-5) and always > 1.1 * at_peak


@pytest.mark.parametrize("lasting", [{}, {"fire_duration": "1h"}])
def test_check_names_the_worst_hour_for_a_fire(lasting, saved, tmp_path):
    path, least = saved(far_tank("1 0 1 1 0 1")), pressures_in_fires("1 0 1 1 0 1")
    assert epaopt.check(path, **FIRE, **lasting, **OPERATING).holds
    result = epaopt.check(path, pumps=[TIMETABLE], **FIRE, **lasting, **OPERATING)
    worst = result.violations[0]
    assert worst["time_s"] // 14400 == least.index(min(least)) == 4
    assert worst["value"] == pytest.approx(min(least), abs=0.5 if lasting else 0.01)
    result.write_case_files(tmp_path / "cases")
    (case,) = (tmp_path / "cases").glob("*fire*")
    assert played(case.read_bytes()).pressure[:, 2].min() == pytest.approx(worst["value"], abs=0.01)
