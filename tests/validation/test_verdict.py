import os
from dataclasses import replace

import numpy as np
import pytest

from epaopt.epanet import inp
from epaopt.problem.design import Design, Split
from epaopt.problem.loadings import Loading
from epaopt.simulation.simulator import Simulator
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import with_automatic_limits
from epaopt.validation.pressure_driven import SecondOpinion
from epaopt.validation.tighten import tightened
from epaopt.validation.verdict import judge
from tests.validation.making import (
    CASES,
    bundled,
    catalog,
    everywhere,
    made,
    verdict_on,
    with_fires,
    with_limits,
    with_outages,
)

SOLVE = sorted(path.stem for path in CASES.glob("solve_*.inp"))
LINE = """
[JUNCTIONS]
A 10 0
B 20 30
[RESERVOIRS]
R 70
[PIPES]
P1 R A 1000 300 120
P2 A B 500 300 120
[OPTIONS]
UNITS LPS
"""


def loss(length, diameter, flow=0.03):
    return 10.66672 * length * flow**1.852 / (120**1.852 * diameter**4.871)


def on_the_edge(problem, short):
    """Every stated minimum becomes what the file has today, plus `short`."""
    simulator, ground, loadings = Simulator(problem, "2.2"), problem.network.nodes.elevation, []
    for loading in problem.loadings:
        lowest = simulator.run(loading).lowest_head - ground
        edge = np.where(loading.limits.min_stated & np.isfinite(lowest), lowest + short, -np.inf)
        loadings.append(replace(loading, limits=replace(loading.limits, min_pressure=edge)))
    return replace(problem, loadings=tuple(loadings))


def opinions(problem, simulator):
    for short in (-0.002, 0.5):
        edge = on_the_edge(problem, short)
        yield SecondOpinion(Simulator(edge, "2.2"), simulator).of(edge.loadings[-1:])


def test_there_are_cases():
    assert len(SOLVE) == 29


@pytest.mark.parametrize("name", SOLVE)
def test_a_design_on_its_limits_holds_and_one_half_a_metre_short_does_not(name):
    file, problem = made(CASES / f"{name}.inp", action="fixed")
    today = everywhere(problem, 0)
    good = verdict_on(file, with_automatic_limits(on_the_edge(problem, -0.002)), today)
    assert good.violations == ()
    assert good.delivered_fraction >= 0.999
    assert good.margin == pytest.approx(0.002, abs=1e-4)
    short = on_the_edge(problem, 0.5)
    bad = verdict_on(file, short, today, pressure_driven=False)
    assert {found.limit for found in bad.violations} == {"min_pressure"}
    assert bad.violations[0].shortfall == pytest.approx(0.5, abs=1e-3)
    assert SecondOpinion(Simulator(short, "2.2"), good.simulator).of(short.loadings).violations


@pytest.mark.parametrize("simulator", ["WNTRSimulator", "EpanetSimulator"])
@pytest.mark.parametrize("case", ["own", "table", "fire", "outage"])
def test_each_simulator_tells_good_from_short_in_each_kind_of_loading(simulator, case):
    _, problem = made(CASES / "clean.inp", action="fixed")
    if case == "table":
        table = Loading(name="t", limits=problem.limits, base_demands={2: 0.2}, demand_factor=1.5)
        problem = replace(problem, loadings=(*problem.loadings, table))
    problem = with_fires(problem, 0.2, 14, ["J5"]) if case == "fire" else problem
    problem = with_outages(problem, 14, ["P2"]) if case == "outage" else problem
    good, short = opinions(problem, simulator)
    assert (good.simulator, short.simulator) == (simulator, simulator)
    assert good.violations == ()
    assert 0.98 < short.delivered_fraction < 0.999


@pytest.mark.parametrize("source", [bundled("Net3"), CASES / "solve_prv.inp", CASES / "solve_pump_speed.inp"])
def test_wntr_freezes_the_peak_as_epanet_does(source):
    _, problem = made(source, action="fixed")
    node = problem.network.nodes.ids[np.flatnonzero(problem.network.nodes.draws_water)[-1]]
    good, short = opinions(with_fires(problem, 0.03, 14, [node]), "EpanetSimulator")
    assert good.violations == ()
    assert short.violations


def test_nothing_is_printed_or_left_and_the_working_folder_is_not_touched(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    os.utime(tmp_path, (1, 1))
    for name, simulator in (("clean", "WNTRSimulator"), ("solve_darcy_weisbach", "EpanetSimulator")):
        file, problem = made(CASES / f"{name}.inp")
        assert verdict_on(file, problem, everywhere(problem, 99)).simulator == simulator
    assert tmp_path.stat().st_mtime == 1
    assert capfd.readouterr() == ("", "")


def test_the_bytes_are_judged_and_not_the_design():
    file, problem = made(LINE)
    small = inp.patch(file, problem.options, everywhere(problem, 0))
    assert not judge(problem, everywhere(problem, 99), small, pressure_driven=False).holds


def test_each_limit_against_the_closed_form():
    file, problem = made(
        LINE,
        45,
        catalog((150, 400), pressure_class=50),
        max_velocity=1.5,
        min_velocity=0.5,
        max_gradient=0.01,
    )
    problem = with_limits(
        problem, max_pressure=np.array([55, np.inf, np.inf]), max_stated=np.array([True, False, False])
    )
    design, at_a = Design(np.array([1, 0])), 60 - loss(1000, 0.4)
    expected = {
        ("min_pressure", "B"): at_a - 10 - loss(500, 0.15),
        ("max_pressure", "A"): at_a,
        ("min_velocity", "P1"): 0.03 / (np.pi * 0.2**2),
        ("max_velocity", "P2"): 0.03 / (np.pi * 0.075**2),
        ("max_headloss", "P2"): loss(1, 0.15),
        ("pressure_class", "P1"): at_a,
        ("pressure_class", "P2"): at_a,
    }
    for judged in (verdict_on(file, problem, design), Auditor(problem).audit(design)):
        found = {(miss.limit, miss.element): miss.value for miss in judged.violations}
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_audit_in_memory_agrees_with_the_written_file(seed):
    rng = np.random.default_rng(seed)
    name = ["clean", "solve_controls", "solve_check_valve"][seed % 3]
    file, problem = made(CASES / f"{name}.inp", action="size" if seed % 2 else "parallel", max_velocity=0.6)
    problem = with_automatic_limits(with_outages(with_fires(problem, 0.05, 30), 30))
    option = rng.integers(problem.options.count // 3, problem.options.count)
    design = Design(option, {1: Split(3, 0.4), 4: Split(9, 0.7)} if seed % 2 else {})
    audit, verdict = Auditor(problem).audit(design), verdict_on(file, problem, design, pressure_driven=False)
    for column in ("lowest_pressure", "highest_pressure", "margin", "highest_velocity", "highest_gradient"):
        assert getattr(audit.readings, column) == pytest.approx(getattr(verdict.readings, column), abs=2e-3)
    assert {miss.loading for miss in audit.violations} == {miss.loading for miss in verdict.violations}


def test_a_demand_cut_off_by_a_control_is_named_with_its_time():
    file, problem = made(LINE + "[TIMES]\nDURATION 4\n[CONTROLS]\nLINK P2 CLOSED AT TIME 2\n")
    (miss,) = verdict_on(file, problem, everywhere(problem, 99)).violations
    assert (miss.limit, miss.element, miss.time) == ("disconnected", "B", 7200)
    assert miss.required == pytest.approx(0.03, rel=1e-4)


def test_limits_lapse_behind_an_outage_unless_a_twin_still_feeds():
    file, problem = made(LINE, 40, action="parallel")
    problem = with_outages(problem, 40)
    assert verdict_on(file, problem, everywhere(problem, 0)).holds
    twin = Design(np.array([0, 2]))
    for judged in (verdict_on(file, problem, twin), Auditor(problem).audit(twin)):
        (miss,) = judged.violations
        assert miss.loading == "outage of P2"
        assert miss.value == pytest.approx(50 - loss(1000, 0.3) - loss(500, 0.1), abs=0.01)


@pytest.mark.parametrize("name", ["solve_check_valve", "solve_pbv", "solve_pump_2_point"])
def test_an_outage_that_cuts_off_every_demand_is_no_fault(name):
    file, problem = made(CASES / f"{name}.inp")
    assert verdict_on(file, with_outages(problem, 25, ["P1"]), everywhere(problem, 99)).holds


def test_a_fire_burns_on_top_of_the_peak():
    text = LINE.replace("B 20 30", "B 20 30 day") + "[PATTERNS]\nday 1 2 0.5\n[TIMES]\nDURATION 3\n"
    file, problem = made(text, action="fixed")
    verdict = verdict_on(file, with_fires(problem, 0.04, 45), everywhere(problem, 0))
    assert (verdict.loading, verdict.time, verdict.critical_node) == ("fire at B", 3600, "B")
    assert verdict.margin == pytest.approx(5 - loss(1500, 0.3, 0.1), abs=1e-3)


def test_a_run_that_does_not_converge_at_the_files_own_trials_fails():
    text = (CASES / "clean.inp").read_text().replace("[END]", "") + "[OPTIONS]\nTRIALS 1\nUNBALANCED STOP\n"
    file, problem = made(text)
    assert verdict_on(file, problem, everywhere(problem, 99)).violations[0].limit == "unbalanced"


def test_pump_duty_is_what_the_curve_and_the_efficiency_give():
    text = LINE.replace("P1 R A 1000 300 120", "") + "[PUMPS]\nU R A HEAD c\n[CURVES]\nc 30 40\n"
    _, problem = made(text)
    (duty,) = Auditor(problem).audit(everywhere(problem, 99)).readings.pumps
    assert (duty.flow, duty.head, duty.running_share) == pytest.approx((0.03, 40, 1), rel=1e-3)
    assert duty.mean_power == pytest.approx(9.81 * 0.03 * 40 / 0.75, rel=2e-3)


def test_tightening_moves_only_what_failed_and_by_more_than_the_miss():
    file, problem = made(LINE, 45, max_velocity=1.5)
    verdict = verdict_on(file, problem, Design(np.array([10, 3])), pressure_driven=False)
    short, limits = (
        {miss.limit: miss.shortfall for miss in verdict.violations},
        tightened(problem, verdict).limits,
    )
    assert 45 + short["min_pressure"] < limits.min_pressure[1] < 45 + 2 * short["min_pressure"]
    assert limits.max_velocity[0] == 1.5
    assert limits.max_velocity[1] < 1.5 - short["max_velocity"]
