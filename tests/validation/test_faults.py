"""Verdicts on small networks where EPANET's own answer, taken as it comes, would mislead."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import epaopt
from epaopt import pipeline
from epaopt.config.as_laid import unchanged
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design, Split
from epaopt.problem.limits import TankFloor
from epaopt.problem.options import Action
from epaopt.report.formatting import Formats
from epaopt.simulation.simulator import Simulator
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import largest_design, todays_options
from epaopt.validation.tighten import tightened
from epaopt.validation.written import Written

FAULTS = Path(__file__).parent / "faults"
LPS = "[OPTIONS]\nUNITS LPS\n"


def text_of(case):
    return (FAULTS / case / "net.inp").read_text()


@pytest.fixture
def built(tmp_path):
    def of(text, catalog=None, **settings):
        (tmp_path / "net.inp").write_text(text)
        if catalog:
            (tmp_path / "cat.csv").write_text(catalog)
            settings["catalog"] = tmp_path / "cat.csv"
        return build(open_study(tmp_path / "net.inp", {"min_pressure": "20m", **settings}))

    return of


def as_drawn(study, problem=None):
    problem, design = unchanged(problem or study.problem)
    return pipeline.judged(study.file, problem, design, pressure_driven=False).verdict


def missed(verdict):
    return {(violation.limit, violation.element) for violation in verdict.violations}


def loss(flow_lps, length, diameter_mm):
    """Hazen-Williams with C = 130."""
    return 10.6667 * length * (flow_lps / 1e3) ** 1.852 / (130**1.852 * (diameter_mm / 1e3) ** 4.871)


def test_an_empty_tank_supplies_nothing(built):
    study = built(text_of("empty_tank"))
    first = as_drawn(study).violations[0]
    assert (first.limit, first.element) == ("tank_empty", "T")
    assert first.time == pytest.approx(2 * np.pi * 2.5**2 / 0.007, abs=2)
    assert "the tank is empty" in Formats(study.problem.network).violation(first)
    for version in ("2.2", "2.3"):
        assert Simulator(study.problem, version).run(study.problem.loadings[0]).is_broken


def test_water_may_pass_through_an_empty_tank(built):
    text = (
        "[JUNCTIONS]\nA 0 2\n[RESERVOIRS]\nR 60\n[TANKS]\nT 50 0 0 4 5 0\n"
        "[PIPES]\nP1 R T 100 150 130\nP2 T B 1 1000 130\nP3 B A 100 150 130\n"
    ).replace("A 0 2", "A 0 2\nB 0 0")
    assert as_drawn(built(text + LPS)).holds


WELL = "[JUNCTIONS]\nA 0 5\nW 0 -{inflow}\nB 0 1\n[RESERVOIRS]\nR 60\n[PIPES]\nP1 R A 100 150 130\n"
WELL += "P2 {ends} 100 150 130 0 CV\nP3 W B 100 150 130\n" + LPS


@pytest.mark.parametrize(
    ("inflow", "ends", "expected"),
    [(3, "A W", {("inflow_trapped", "W")}), (0.5, "A W", set()), (3, "W A", set())],
)
def test_no_water_enters_through_a_shut_link(built, inflow, ends, expected):
    study = built(WELL.format(inflow=inflow, ends=ends))
    assert {
        fault for fault in missed(as_drawn(study)) if fault[0] != "disconnected" or not expected
    } == expected
    assert Simulator(study.problem).run(study.problem.loadings[0]).is_broken == bool(expected)


@pytest.mark.parametrize(
    ("setting", "more"),
    [
        ("0", ""),
        ("-1", ""),
        ("30", "[STATUS]\nV 0\n"),
        ("30", "[STATUS]\nV OPEN\n[CONTROLS]\nLINK V 0 AT TIME 0\n"),
    ],
)
def test_a_valve_set_to_zero_or_less_keeps_its_setting_in_a_fire(built, setting, more):
    text = text_of("valve_set_to_zero").replace("PSV 0", f"PSV {setting}").replace("[OPT", more + "[OPT")
    study = built(text, fire_flow="30lps")
    (found,) = as_drawn(study).violations
    assert (found.limit, found.value) == ("min_pressure", pytest.approx(60 - loss(35, 1000, 100), abs=0.02))
    (in_23,) = (
        Auditor(study.problem, "2.3").audit(Design(todays_options(study.problem)), apply=False).violations
    )
    assert in_23.value == pytest.approx(found.value, abs=0.01)


def test_a_valve_held_open_stays_open_in_a_fire(built):
    text = text_of("valve_set_to_zero").replace("[OPT", "[STATUS]\nV OPEN\n[OPT")
    assert as_drawn(built(text, fire_flow="30lps")).holds


def test_a_fire_flow_is_not_shed(built):
    (found,) = as_drawn(built(text_of("fire_shed_by_pda"), fire_flow="30lps")).violations
    assert found.value == pytest.approx(60 - loss(32, 500, 100), abs=0.05)


def test_a_listed_hydrant_keeps_the_pressure_in_the_fires_of_other_cases():
    study = build(open_study(FAULTS / "hydrant_on_a_knoll" / "study.toml", {}))
    found = {(one.element, one.loading) for one in as_drawn(study).violations}
    assert ("H9", "MDD+school: fire at HS") in found
    assert len({case.limits for case in study.problem.loadings if case.fire}) == 2


def test_epanets_warnings_name_the_pump_or_valve(built):
    assert as_drawn(built(text_of("pump_past_its_curve"))).warnings == (
        "EPANET warns: pump U runs past the end of its curve.",
    )
    text = (
        text_of("valve_set_to_zero").replace("PSV 0", "FCV 500").replace("[OPT", "[TIMES]\nDURATION 2\n[OPT")
    )
    assert as_drawn(built(text)).warnings == (
        "EPANET warns at 0:00:00 h: valve V is open but cannot deliver its flow.",
    )


def test_a_falling_volume_curve_is_named(built):
    assert any("volume curve V of tank T" in said for said in built(text_of("falling_volume_curve")).warnings)


@pytest.mark.parametrize("times", ["", "[TIMES]\nDURATION 3\n"])
def test_what_converges_only_at_its_own_accuracy_is_judged_there(built, times):
    study = built(times + text_of("loose_accuracy"))
    verdict = as_drawn(study)
    assert verdict.holds
    assert verdict.margin == pytest.approx(13, abs=1e-3)
    assert "ACCURACY" in verdict.warnings[0]
    simulator, base = Simulator(study.problem, "2.2"), study.problem.loadings[0]
    results = simulator.run(base) if times else simulator.rerun(base)
    assert results.fell_back
    assert not results.is_broken
    assert results.times.tolist() == ([0, 3600, 7200, 10800] if times else [0])


@pytest.mark.parametrize(("row", "hours"), [("", 1), ("REPORT TIMESTEP 0\n", 6), ("REPORT TIMESTEP 2\n", 2)])
def test_the_report_step_caps_the_hydraulic_step(built, row, hours):
    problem = built(text_of("report_step").replace("[TIMES]\n", "[TIMES]\n" + row)).problem
    assert np.diff(Simulator(problem).run(problem.loadings[0]).times).max() == 3600 * hours


def test_pressure_classes_bear_the_static_head():
    folder = FAULTS / "static_pressure"
    result = epaopt.optimize(folder / "net.inp", catalog=folder / "cat.csv", min_pressure="7m", workers=1)
    assert 649_000 < result.cost < 649_400
    assert result.status == "optimal"


CLASSES = "diameter_mm,cost_per_m,pressure_class_m\n100,10,60\n100,20,160\n"
BEHIND = "[JUNCTIONS]\nA 0 0\nB 0 5\nC 0 5\n[RESERVOIRS]\nR {head}\n[PIPES]\nP1 A B 300 100 130\n"
BEHIND += "P2 B C 300 100 130\nP3 A C 300 100 130\n{link}\n" + LPS


@pytest.mark.parametrize(
    ("head", "link", "static"),
    [
        (10, "[PUMPS]\nU R A HEAD H\n[CURVES]\nH 10 45", 70),
        (120, "P0 R D 10 100 130\n[VALVES]\nV D A 100 PRV 50", 50),
        (55, "P0 R A 10 100 130 0 CV", 55),
    ],
)
def test_the_static_head_behind_a_pump_or_valve(built, head, link, static):
    text = BEHIND.format(head=head, link=link).replace("A 0 0", "A 0 0\nD 0 0" if " D " in link else "A 0 0")
    problem = built(text, CLASSES).problem
    for version in ("2.2", "2.3"):
        results = Simulator(problem, version).run(problem.loadings[-1])
        assert not results.is_broken
        assert results.highest_head[problem.network.nodes.index["C"]] == pytest.approx(static, abs=2e-3)


def test_check_prices_a_group_in_the_class_that_it_was_given(tmp_path):
    study = FAULTS / "group_and_class" / "study.toml"
    result = epaopt.optimize(study, workers=1)
    result.write_inp(tmp_path / "out.inp")
    assert epaopt.check(study, network=tmp_path / "out.inp").cost == pytest.approx(result.cost)


def test_an_outage_of_all_pipes_closes_those_that_a_design_adds(built, tmp_path):
    text = "[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 60\n[PIPES]\nP R A 1000 100 130\n" + LPS
    study = built(text, outages="all", pipe_rules=[{"action": "parallel"}])
    design = largest_design(study.problem)
    assert study.problem.options.action[0, design.option[0]] == Action.PARALLEL
    found = pipeline.judged(study.file, study.problem, design, pressure_driven=False)
    for violations in (found.verdict.violations, Auditor(study.problem).audit(design).violations):
        assert [(one.loading, one.value) for one in violations] == [
            ("outage of the pipe beside P", pytest.approx(60 - loss(20, 1000, 100), abs=0.01))
        ]
    (again,) = as_drawn(built(found.patched.data.decode(), outages="all")).violations
    assert (again.loading, again.value) == ("outage of P_p", pytest.approx(violations[0].value, abs=1e-3))


def test_a_reservoir_must_get_its_mean_inflow(built):
    text = "[JUNCTIONS]\nA 0 0\n[RESERVOIRS]\nR 60\nS 50\n[PIPES]\nP R A 500 100 130\nQ A S 500 100 130\n"
    study, flow = built(text + "[TIMES]\nDURATION 2\n" + LPS), (10 / loss(1, 1000, 100)) ** (1 / 1.852) / 1e3
    problem = replace(study.problem, tank_floors=(TankFloor(node=2, inflow=1.1 * flow),))
    verdict = as_drawn(study, problem)
    assert missed(verdict) == {("too_little_inflow", "S")}
    assert [one.mean_inflow for one in verdict.readings.sources] == pytest.approx([-flow, flow], rel=1e-3)
    assert tightened(problem, verdict).tank_floors[0].inflow == pytest.approx(1.25 * flow, rel=2e-3)


def assert_runs_as_written(study, design):
    """In every case, the search's copy has the heads of the file that would be written."""
    written = Written(study.problem, design, inp.patch(study.file, study.problem.options, design))
    places = [written.network.nodes.index[name] for name in study.problem.network.nodes.ids]
    copy, file = Simulator(study.problem), Simulator(written.problem)
    copy.apply(design)
    heads = [copy.run(case).head for case in study.problem.loadings]
    for head, case in zip(heads, written.problem.loadings, strict=True):
        assert head == pytest.approx(file.run(case).head[:, places], abs=2e-4)
    return heads


def test_the_second_piece_of_a_split_pipe_leaks_too(built):
    text = "[JUNCTIONS]\nA 5 2\nB 20 2\n[RESERVOIRS]\nR 60\n[PIPES]\nP R A 900 100 130\nQ A B 900 100 130\n"
    study = built(text + "[LEAKAGE]\nP 8 0.1\nQ 12 0.05\n" + LPS, "diameter_mm,cost_per_m\n80,1\n100,2\n")
    assert_runs_as_written(study, Design(np.array([1, 1]), {0: Split(0, 0.3), 1: Split(0, 0.6)}))


def test_a_chosen_pump_keeps_its_pattern(built):
    text = BEHIND.format(
        head=10, link="[PUMPS]\nU R A HEAD H PATTERN S\n[CURVES]\nH 10 45\n[PATTERNS]\nS 0.8"
    )
    study = built(text, fire_flow="2lps", pumps=[{"id": "U", "max_head": "60m", "price_per_kw": 100}])
    design = replace(
        largest_design(study.problem), choices=(HeadChoice(kind="pump", index=3, head=60, flow=0.01),)
    )
    base, fire, _ = assert_runs_as_written(study, design)
    for head, flow in ((base, 1.0), (fire, 1.2)):
        assert head[0, 0] == pytest.approx(10 + 0.8**2 * 80 - 20 * flow**2, abs=0.01)


def test_a_chosen_reservoir_head_keeps_its_pattern_in_a_fire():
    study = build(open_study(FAULTS / "head_pattern_in_a_fire" / "study.toml", {}))
    for head in assert_runs_as_written(study, largest_design(study.problem)):
        assert head[0, -1] == pytest.approx(0.8 * 90)


def test_an_evaluator_refuses_what_does_not_converge_at_the_files_own_settings(tmp_path):
    text = BEHIND.format(head=60, link="P0 R A 10 100 130") + "TRIALS 1\n"
    (tmp_path / "net.inp").write_text(text)
    evaluator = epaopt.Evaluator(tmp_path / "net.inp", min_pressure="20m")
    found = evaluator.evaluate({})
    assert found.min_pressure_margin_m > 0
    assert (found.holds, evaluator.result({}).holds) == (False, False)
