"""Designs with pumps, tanks and valves, against enumeration and closed forms."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest

import epaopt
from epaopt.optimization.search.scheduling.pump_groups import PumpGroup
from epaopt.report.cases import case_sheet
from epaopt.report.choices import setting_sheet
from epaopt.report.system_charts import system_charts
from tests.systems.schemes import RandomScheme, played, scheme

OPERATING = {"economics": {"criterion": "operating"}}
TIMETABLE = {"id": "P", "operate": "timetable"}
PRICES = np.array([0.05, 0.2, 0.2, 0.3, 0.2, 0.05])
PIPES = "diameter_mm,cost_per_m\n110,24\n150,42"
HILL = """[JUNCTIONS]
 A 60 0
 B 60 0
 C 10 5 Day
[RESERVOIRS]
 R 100
[PIPES]
 1 R A 500 100 130
 2 B C 2000 100 130
[VALVES]
 V A B 100 PRV 35
[PATTERNS]
 Day 0.5 1
[TIMES]
 Duration {duration}
 Pattern Timestep 12:00
 Hydraulic Timestep 12:00
 Report Timestep 12:00
[OPTIONS]
 Units LPS
"""


def bill_of(day, pumps=1):
    return np.diff(day.times) / 3600 @ (PRICES[day.times[:-1] // 14400] * day.power[:-1, -pumps:].sum(axis=1))


@pytest.mark.parametrize("seed", [2, 5])
def test_a_joint_design_is_the_optimum_by_enumeration(seed, designed, tmp_path):
    system = RandomScheme.of(seed)
    keys = system.study(tmp_path)
    result = designed(effort=0.25, seed=1, **keys)
    assert result.cost == pytest.approx(system.optimum(), rel=1e-5)

    result.write_inp("design.inp")
    checked = epaopt.check("design.inp", **{key: value for key, value in keys.items() if key != "network"})
    assert checked.holds and checked.cost == pytest.approx(result.cost)
    assert checked.to_dict()["decisions"] == result.to_dict()["decisions"]


def test_identical_pumps_get_the_best_timetable_that_their_starts_allow(designed):
    def twins(first, second):
        return scheme(
            "[PUMPS]\n Q R A HEAD K PATTERN Second", f"[PATTERNS]\n Second {second}", run=first, flow=6
        )

    once = [
        run for run in itertools.product((0, 1), repeat=6) if (np.diff(run, prepend=run[-1]) > 0).sum() <= 1
    ]
    pairs = (pair for pair in itertools.combinations_with_replacement(once, 2) if 5 <= np.sum(pair) <= 7)
    days = (played(twins(*(" ".join(map(str, run)) for run in pair))) for pair in pairs)
    least = min(
        bill_of(day, 2) for day in days if day.head[-1, -1] >= 41.999 and day.head[:, -1].min() > 40.201
    )
    pumps = [{"id": name, "operate": "timetable", "max_starts": 1} for name in "PQ"]
    result = designed(twins("1", "1"), effort=0.02, pumps=pumps, **OPERATING)
    assert result.cost == pytest.approx(least, rel=1e-5)

    charts = system_charts(result.internal)
    drawn = sum(sum(trace["x"]) for trace in charts.timetable.figure["data"] if trace["type"] == "bar")
    assert drawn == pytest.approx(24 * sum(pump["running_share"] for pump in result.to_dict()["pumps"]))
    curve, duty = charts.duties[0].figure["data"]
    assert np.interp(duty["x"], curve["x"], curve["y"]) == pytest.approx(duty["y"], abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_starts_are_shared_out_whenever_they_can_be(seed):
    runs = [
        run for run in itertools.product((0, 1), repeat=6) if (np.diff(run, prepend=run[-1]) > 0).sum() <= 1
    ]
    possible = {tuple(np.sum(three, axis=0)) for three in itertools.combinations_with_replacement(runs, 3)}
    group = PumpGroup([0, 1, 2], 2, 1)
    for counts in np.random.default_rng(seed).integers(4, size=(150, 6)).tolist():
        state = 0
        for count in counts:
            state = state if state < 0 else group.after(state, count)
        assert state < 0 or tuple(counts) in possible
        if state >= 0:
            rows = group.shared_out([(1,) * count + (0,) * (3 - count) for count in counts])
            assert np.sum(rows, axis=0).tolist() == counts and all(tuple(row) in runs for row in rows)
        else:
            assert tuple(counts) not in possible


def test_a_few_timetables_are_all_tried_which_proves_the_best(designed):
    result = designed(scheme(), pumps=[TIMETABLE], **OPERATING)
    days = (played(scheme(run=" ".join(run))) for run in itertools.product("01", repeat=6))
    least = min(bill_of(day) for day in days if day.head[-1, -1] >= 41.999 and day.head[:, -1].min() > 40.201)
    assert result.status == "optimal" and result.cost == pytest.approx(least, rel=1e-5)


def test_levels_by_the_tariff_come_near_the_least_bill(designed):
    pump = {"id": "P", "operate": "levels", "tank": "T", "times": ["04:00", "20:00"], "max_starts": 2}
    result = designed(scheme(flow=20, diameter=16), effort=0.02, pumps=[pump], **OPERATING)
    day, (row,) = played(result.internal.patched.data), result.to_dict()["decisions"]
    at_night_rate = 6 * 86.4 * 9.81 * 42 / 3600 / 0.75 * 0.05
    assert result.cost == pytest.approx(bill_of(day), rel=1e-4) and result.cost < 1.25 * at_night_rate
    assert day.head[-1, -1] >= 41.999 and not day.has_warning
    assert min(np.subtract(row["choice"]["stop_levels_m"], row["choice"]["start_levels_m"])) > 0.0999


def test_a_valve_follows_the_demand_to_keep_just_the_minimum(designed):
    valve = {"id": "V", "min_setting": "0m", "max_setting": "40m", "operate": "timetable"}
    text = HILL.format(duration=24) + "[EMITTERS]\n C 0.1\n"
    economics = {"criterion": "operating", "water_price": 2}
    result = designed(text, effort=0.02, min_pressure="55m", valves=[valve], economics=economics)
    flows = (np.array([2.5, 5]) + 0.1 * math.sqrt(55)) / 1000
    wanted = 5 + 10.667 * 2000 * flows**1.852 / 130**1.852 / 0.1**4.871
    assert result.to_dict()["decisions"][0]["choice"]["settings_m"] == pytest.approx(wanted, abs=0.01)
    assert result.cost == pytest.approx(2 * 86.4 * 0.1 * math.sqrt(55), rel=1e-4)
    times, settings = zip(*setting_sheet(result.internal).rows, strict=True)
    assert times == ("00:00", "12:00") and settings == pytest.approx(wanted, abs=0.01)
    result.write_report("report.html")
    assert "From (clock time)" in Path("report.html").read_text()


@pytest.mark.parametrize(("price", "is_built"), [(7000, True), (9000, False)])
def test_a_break_pressure_tank_is_built_if_the_lighter_class_pays_for_it(price, is_built, designed, saved):
    catalog = saved("diameter_mm,cost_per_m,pressure_class_m\n100,10,60\n100,14,100", "pipes.csv")
    site = {"id": "V", "min_setting": "0m", "max_setting": "0m", "optional": True, "price": price}
    result = designed(HILL.format(duration=0), effort=0.02, catalog=catalog, valves=[site])
    assert result.cost == pytest.approx(25_000 + min(price, 8000))
    assert result.to_dict()["decisions"][0]["choice"]["built"] == is_built
    assert not case_sheet(result.internal)  # the static head has no limits of its own to list


@pytest.mark.parametrize(
    ("fire", "is_built"), [({}, False), ({"fire_flow": "25lps", "fire_duration": "4h"}, True)]
)
def test_a_tank_is_built_only_for_the_fire_and_large_enough_to_outlast_it(fire, is_built, designed):
    text = scheme(run="1", flow=8, head=40, d2=250, d3=250).replace(" 1 A T", " 1 A B")
    tank = {
        "id": "T",
        "diameters": ["8m", "14m", "20m"],
        "price_curve": [[0, 100], [2000, 2100]],
        "optional": True,
    }
    result = designed(text, default_action="fixed", min_pressure="5m", tanks=[tank], **fire)
    choice = result.to_dict()["decisions"][0]["choice"]
    assert choice["built"] == is_built and choice["diameter_m"] == (14 if is_built else None)


def test_a_tank_beyond_its_price_curve_gets_a_warning(designed):
    tank = {"id": "T", "diameters": ["14m"], "price_curve": [[0, 0], [100, 5000]]}
    result = designed(scheme(), default_action="fixed", tanks=[tank])
    assert result.cost == 5000 and any("739 m3, beyond the end" in warning for warning in result.warnings)


def test_a_reserve_is_never_drawn_on(designed):
    free, kept = (
        designed(scheme(flow=9), pumps=[TIMETABLE], tanks=[{"id": "T", "reserve": reserve}], **OPERATING)
        for reserve in ("0m3", "190m3")
    )
    level = 40.2 + 190 / (math.pi * 36)
    assert played(free.internal.patched.data).head[:, -1].min() < level
    assert played(kept.internal.patched.data).head[:, -1].min() > level - 1e-3


def test_a_tank_that_no_timetable_keeps_up_is_named_with_the_time(designed):
    result = designed(scheme(flow=2.5, diameter=8), effort=0.02, pumps=[TIMETABLE], **OPERATING)
    worst = result.violations[0]
    assert not result.holds and (worst["limit"], worst["element"]) == ("tank_empty", "T")
    always_on = played(scheme(flow=2.5, diameter=8, run="1"))
    assert worst["time_s"] == pytest.approx(always_on.times[np.argmax(always_on.head[:, -1] < 40.201)], abs=5)


def test_check_holds_a_file_to_the_operating_rules(saved):
    def missed(text, **keys):
        return {
            miss["limit"]
            for miss in epaopt.check(saved(text), min_pressure="20m", **OPERATING, **keys).violations
        }

    assert missed(scheme(), pumps=[TIMETABLE | {"max_starts": 2}]) == set()
    assert missed(scheme(), pumps=[TIMETABLE | {"max_starts": 1}]) == {"pump_starts"}
    assert missed(scheme(flow=10), pumps=[TIMETABLE]) == {"tank_drained"}
    assert missed(scheme(flow=10), pumps=[TIMETABLE], tanks=[{"id": "T", "end": "as_today"}]) == set()
    assert missed(scheme(run="1"), pumps=[TIMETABLE]) & {"pump_dead_headed", "epanet_warning"}


def test_a_schedule_that_fails_at_one_minute_gets_a_warning(saved):
    """Over four hours EPANET keeps the pump's first flow, though it falls as the tank rises."""
    text = scheme(flow=8.6, head=40, diameter=9, run="1 1 0 0 1 1")
    fine = played(text.replace("Hydraulic Timestep 4:00", "Hydraulic Timestep 0:01"))
    assert played(text).head[-1, -1] > 42 > fine.head[-1, -1] + 0.01
    result = epaopt.check(saved(text), min_pressure="20m", pumps=[TIMETABLE], **OPERATING)
    assert result.holds and any(
        f"one minute: tank T ends {42 - fine.head[-1, -1]:.2f}" in one for one in result.warnings
    )


@pytest.mark.usefixtures("in_process")
def test_a_sweep_sets_a_valve(saved):
    path = saved(HILL.format(duration=0))
    catalog = saved("diameter_mm,cost_per_m\n80,7\n100,10", "pipes.csv")
    table = epaopt.sweep(path, vary={"valve_settings.V": ["2m", "30m"]}, catalog=catalog, min_pressure="46m")
    assert list(table.cost) == [23_500, 17_500]


def test_a_bypass_that_went_with_the_old_controls_is_named(designed):
    controls = "\n".join(f"LINK {link} CLOSED IF NODE T ABOVE 4.9" for link in ("P", "4"))
    text = scheme("[PIPES]\n 4 B C 500 100 130", f"[CONTROLS]\n{controls}")
    result = designed(text, pumps=[TIMETABLE], **OPERATING)
    assert any("switches link 4 together with pump P" in warning for warning in result.warnings)


def test_a_pump_that_controls_switch_gets_a_head_and_pays_by_the_meter(designed):
    controls = "[CONTROLS]\nLINK P OPEN IF NODE T BELOW 2.2\nLINK P CLOSED IF NODE T ABOVE 4"
    text = scheme(controls).replace(" PATTERN Run", "")
    pump = {"id": "P", "min_head": "30m", "max_head": "60m", "price_per_kw": 500}
    economics = {"criterion": "annual", "charge_rate": 0.1}
    result = designed(text, effort=0.02, default_action="fixed", pumps=[pump], economics=economics)
    data = result.internal.patched.data
    assert controls.encode() in data and played(data).head[-1, -1] >= 41.999
    assert result.to_dict()["breakdown"]["energy"] == pytest.approx(365 * bill_of(played(data)), rel=1e-4)


def test_a_negative_tariff_is_searched_to_the_end(designed):
    def paid(run):
        return scheme(run=run).replace("Price 0.05 0.2 0.2 0.3 0.2 0.05", "Price 0.1 0.2 -0.9 -0.8 0.2 -0.7")

    prices, bills = np.array([0.1, 0.2, -0.9, -0.8, 0.2, -0.7]), []
    for day in (played(paid(" ".join(run))) for run in itertools.product("01", repeat=6)):
        is_pumping = (day.flow[:-1, -1] > 0.01) | (day.power[:-1, -1] == 0)
        if day.head[-1, -1] >= 41.999 and day.head[:, -1].min() > 40.201 and not day.has_warning:
            bill = np.diff(day.times) / 3600 @ (prices[day.times[:-1] // 14400] * day.power[:-1, -1])
            bills += [bill] * bool(is_pumping.all())
    result = designed(paid("1 0 1 0 0 1"), pumps=[TIMETABLE], **OPERATING)
    assert result.cost == pytest.approx(min(bills), rel=1e-5) and result.cost < 0
    assert result.status == "optimal"


def test_a_tank_is_left_out_though_the_pump_then_lifts_higher(designed, saved):
    text = scheme(run="1", flow=8, head=45, floor=35, diameter=25).replace(" 1 A T", " 1 A B")
    without = played(text.replace("[END]", "[STATUS]\n 2 Closed\n[END]"))
    assert without.head[:, 0].max() > played(text).head[:, 0].max() + 10 and without.pressure[:, 2].min() > 20
    tank = {"id": "T", "price_curve": [[0, 50_000]], "optional": True}
    result = designed(text, catalog=saved(PIPES, "pipes.csv"), tanks=[tank])
    assert not result.to_dict()["decisions"][0]["choice"]["built"]


@pytest.mark.parametrize(
    "keys",
    [
        {"tanks": [{"id": "T", "diameters": ["12m", "20m"], "price_curve": [[0, 0], [2000, 9000]]}]},
        {"valves": [{"id": "V", "min_setting": "9m", "max_setting": "30m", "optional": True, "price": 5}]},
    ],
)
def test_the_criterion_operating_buys_nothing(keys, designed):
    with pytest.raises(epaopt.InputError, match="counts no capital, so it cannot choose"):
        designed(scheme("[VALVES]\n V B C 100 PRV 30"), **keys, **OPERATING)


@pytest.mark.parametrize(("hours", "run", "starts"), [(36, "1 0 1 0 0 1", 2), (28, "1 0 1 0 1 0", 3)])
def test_starts_are_counted_over_whole_days(hours, run, starts, saved):
    path = saved(scheme(run=run).replace("Duration 24:00", f"Duration {hours}:00"))
    for most in (starts - 1, starts):
        pumps = [{"id": "P", "max_starts": most}]
        missed = epaopt.check(path, min_pressure="20m", pumps=pumps, **OPERATING).violations
        assert any(miss["limit"] == "pump_starts" for miss in missed) == (most < starts)


def test_an_outage_that_empties_a_tank_gets_a_warning(designed):
    tank = {"id": "T", "diameters": ["12m"], "price_curve": [[0, 100]]}
    result = designed(scheme(), default_action="fixed", tanks=[tank], outages=["1"])
    left = math.pi * 36 * 1.8 - 6 * 14.4 * (0.4 + 0.9)  # m3 after two steps of the pattern
    minutes = round(left / (6 * 1.5 * 0.06) - 0.49)
    (said,) = (one for one in result.warnings if "runs empty" in one)
    assert f"tank T runs empty {8 + minutes // 60}:{minutes % 60:02}" in said and "nodes B and C" in said


def test_levels_say_that_they_drop_a_speed(designed):
    text = scheme(flow=14, head=48).replace("PATTERN Run", "SPEED 0.9")
    result = designed(text, effort=0.02, pumps=[{"id": "P", "operate": "levels"}], **OPERATING)
    assert any("replaces the speed of 0.9" in one for one in result.warnings)
    assert any("pump P runs at full speed" in one for one in result.warnings)


def test_a_miss_is_timed_from_the_start_and_by_the_clock(saved):
    text = scheme("[TIMES]\nStart ClockTime 6 am", flow=10)
    said = " ".join(epaopt.check(saved(text), min_pressure="20m", pumps=[TIMETABLE]).summary().split())
    level = played(text).head[-1, -1] - 40
    assert f"at 24:00 h (06:00 by the clock): the tank ends at a level of {level:.2f} m" in said


def test_an_unknown_id_is_told_with_its_study_file(saved):
    saved(scheme())
    study = saved('network = "net.inp"\n[[pumps]]\nid = "Q"\noperate = "levels"', "job.toml")
    with pytest.raises(epaopt.InputError, match=r"job\.toml: pumps: 'Q' is not a pump"):
        epaopt.check(study)
