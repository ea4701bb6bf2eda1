"""`tag:` wherever nodes or pipes are listed, growth by tag, and hydrants with flows of their own."""

import numpy as np
import pandas as pd
import pytest

import epaopt
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from tests.plain_epanet import PlainEpanet

TOWN = """[JUNCTIONS]
A 0 5
B 0 4 ; north
C 0 9
H1 0
H2 0 0
[RESERVOIRS]
R 50
[PIPES]
P1 R A 500 200 120
P2 A H1 500 200 120
P3 H1 B 500 200 120
P4 B H2 500 200 120
P5 H2 C 500 200 120
P6 C A 500 200 120
[DEMANDS]
C 1
C 2 twice
[PATTERNS]
twice 2
[TAGS]
NODE B NORTH
NODE C North
NODE H1 HYDRANT
NODE H2 HYDRANT
NODE R WORKS
LINK P2 OLD
LINK P3 OLD
[OPTIONS]
UNITS LPS
"""
A, B, C, H1, H2 = range(5)


@pytest.fixture
def town(tmp_path):
    (tmp_path / "town.inp").write_text(TOWN)
    return tmp_path / "town.inp"


@pytest.fixture
def built(town):
    return lambda **settings: build(open_study(town, {"min_pressure": 20, **settings}))


def fires(built):
    return {case.fire.node: round(1e3 * case.fire.flow) for case in built.problem.loadings if case.fire}


def test_tags_choose_hydrants_and_outages(built):
    found = built(fire_flow=10, fire_nodes="tag:hydrant,H1,A", outages="tag:OLD,P2")
    assert list(fires(found)) == [H1, H2, A]
    assert [case.outage for case in found.problem.loadings if case.outage is not None] == [1, 2]
    assert found.problem.loadings[1].limits.min_stated[[H1, H2]].all()


def test_an_id_overrides_its_tag_in_any_order(built):
    limits = pd.DataFrame({"node": ["B", "tag:NORTH"], "min_pressure_m": [31, 25]})
    loadings = pd.DataFrame({"loading": "x", "node": ["tag:NORTH", "C"], "demand_lps": [7, 8]})
    case = {"name": "fair", "demands": {"C": 2, "tag:NORTH": 3}}
    own, table, fair = built(node_limits=limits, loadings=loadings, cases=[case]).problem.loadings
    assert own.limits.min_pressure[[A, B, C]].tolist() == [20, 31, 25]
    assert table.base_demands == pytest.approx({B: 0.007, C: 0.008}, rel=1e-4)
    assert fair.base_demands == pytest.approx({B: 0.003, C: 0.002}, rel=1e-4)


def test_tags_choose_pipes_and_reservoirs(built, town):
    table = pd.DataFrame({"pipe": ["P3", "tag:OLD"], "action": ["parallel", "fixed"]})
    assert [rule.action for rule in built(pipes=table).rules.values()][:4] == [
        "size",
        "fixed",
        "parallel",
        "size",
    ]
    rules = built(pipe_rules=[{"pipes": ["tag:OLD"], "action": "fixed"}]).rules
    assert [link for link, rule in rules.items() if rule.action == "fixed"] == [1, 2]
    assert built(source_heads={"tag:WORKS": 61}).problem.network.nodes.elevation[-1] == 61
    assert built(lpg={"candidates": {"tag:OLD": ["100mm"]}}).settings[0].candidates.keys() == {1, 2}
    evaluator = epaopt.Evaluator(town, min_pressure=20)
    assert evaluator.evaluate({"tag:OLD": 100}).cost == evaluator.evaluate({"P2": 100, "P3": 100}).cost


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"fire_flow": 9, "fire_nodes": "tag:HYDRNT"},
            "fire_nodes: no junction has the tag 'HYDRNT'. Did you",
        ),
        ({"outages": "tag:NORTH"}, "outages: no pipe has the tag 'NORTH'"),
        ({"demand_factors": {"tag:WORKS": 2}}, "demand_factors: no junction has the tag 'WORKS'"),
        ({"demand_factors": "B"}, "tag:NORTH=1.3"),
        ({"demand_factors": {"B": -1}}, "demand_factors"),
        ({"fire_duration": "2h"}, "fire_duration is given without a fire"),
        ({"fire_flow": 9, "fire_duration": "2s"}, "Write from 1min"),
        ({"fire_flow": 9, "max_fire_flow": 0}, "max_fire_flow: '0.0' is too low"),
        ({"hydrants": pd.DataFrame({"node": ["H1", "H2"], "fire_flow_lps": [9, None]})}, "for node H2"),
        ({"hydrants": pd.DataFrame({"node": ["H1"], "fire_flow_lps": [-9]})}, "is negative"),
    ],
)
def test_bad_input_is_named(built, settings, message):
    with pytest.raises(epaopt.InputError, match=message):
        built(**settings)


def test_tagged_hydrants_that_all_skips_are_pointed_out(built):
    assert any("--fire-nodes tag:HYDRANT" in warning for warning in built(fire_flow=10).warnings)
    assert not any("tag:" in warning for warning in built(fire_flow=10, fire_nodes="H1").warnings)


def test_each_hydrant_may_have_its_own_flow(built):
    table = pd.DataFrame({"Hydrant": ["H2", "tag:HYDRANT"], "Needed fire flow (L/s)": [60, 30]})
    assert fires(built(hydrants=table)) == {H1: 30, H2: 60}
    assert fires(built(hydrants=table, fire_flow=10)) == {A: 10, B: 10, C: 10, H1: 30, H2: 60}
    assert fires(built(hydrants=table, fire_flow=10, fire_nodes="H2,A")) == {H2: 60, A: 10}


def test_growth_is_written_into_the_design_and_counts_once(town):
    design, settings = town.with_name("design.inp"), {"min_pressure": 20, "default_action": "fixed"}
    settings["demand_factors"] = "tag:NORTH=1.5,B=2"
    epaopt.optimize(town, **settings, output=design, workers=1)
    epanet = PlainEpanet(design)
    epanet.run()
    assert epanet.flows[0] == pytest.approx(0.005 + 2 * 0.004 + 1.5 * 0.005, rel=1e-4)
    assert b"B 0 8 ; north" in design.read_bytes()
    again = epaopt.check(design, original=town, **settings).internal.problem.network
    assert np.array_equal(again.nodes.base_demand, inp.read(design).network.nodes.base_demand)
    assert any("come on top" in warning for warning in epaopt.check(design, **settings).warnings)


def test_a_case_grows_on_top_of_the_study_and_its_fires_on_both(town):
    case = {"name": "later", "demand_factors": {"tag:NORTH": 3}, "fire_flow": 20, "fire_nodes": ["H1"]}
    found = epaopt.fire_flow(town, demand_factors={"B": 2}, cases=[case], fire_flow=20, fire_nodes="H1")
    for row, (b, c) in zip(found.itertuples(), ((24, 3), (8, 1)), strict=True):
        town.write_text(TOWN.replace("B 0 4", f"B 0 {b}").replace("C 1\nC 2", f"C {c}\nC {2 * c}"))
        assert row.residual_pressure_m == pytest.approx(PlainEpanet(town).run(("H1", 0.02))[0][H1], abs=2e-3)


@pytest.mark.usefixtures("in_process")
def test_a_sweep_varies_a_tag_s_growth_and_resumes_only_the_same(town, tmp_path):
    settings = {"min_pressure": 20, "fire_flow": 20, "fire_nodes": "tag:HYDRANT", "default_action": "fixed"}

    def swept(**more):
        vary = {"demand_factors.tag:NORTH": [1, 2]}
        return epaopt.sweep(town, vary, output=tmp_path / "out", **settings, **more)

    first = swept()
    assert first.min_pressure_margin_m[0] > first.min_pressure_margin_m[1]
    assert swept().resumed.all() and not swept(fire_duration="1h").resumed.any()
    with pytest.raises(epaopt.InputError, match="case_files"):
        swept(case_files=tmp_path / "cases")


@pytest.mark.parametrize(("method", "loop"), [("auto", False), ("auto", True), ("lp", True)])
def test_methods_design_for_a_case_s_growth_as_for_its_demands(method, loop, town):
    town.write_text(TOWN if loop else TOWN.replace("P6 C A 500 200 120\n", ""))
    grown, stated = (
        epaopt.optimize(town, min_pressure=20, cases=[{"name": "later", **case}], method=method, workers=1)
        for case in ({"demand_factors": {"B": 9}}, {"demands": {"B": 36}})
    )
    assert grown.internal.verdict.loading == "later" and grown.status == stated.status
    assert grown.cost == pytest.approx(stated.cost)
    assert (grown.lower_bound or 0) == pytest.approx(stated.lower_bound or 0, rel=1e-3)
