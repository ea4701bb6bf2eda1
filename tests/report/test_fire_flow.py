"""The fire table in each command and each output; and each reading with its own case."""

import shutil

import pandas as pd
import pytest

import epaopt
from epaopt.simulation.laws import area
from epaopt.simulation.simulator import Simulator
from tests.builders import NETWORKS, packaged
from tests.commands import call
from tests.report.support import embedded

NET3 = {"min_pressure": "35psi", "fire_flow": "2500gpm", "default_action": "fixed"}
TOWN = {"catalog": NETWORKS / "town_catalog.csv", "min_pressure": "25m", "fire_flow": "30lps", "workers": 1}


@pytest.fixture(scope="module")
def net3():
    return epaopt.check(packaged("Net3"), **NET3)


@pytest.fixture(scope="module")
def town():
    return epaopt.optimize(NETWORKS / "town.inp", **TOWN, time_limit=1, bound=0, split=True)


def test_the_command_prints_every_hydrant_and_fails_if_one_does(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(packaged("Net3"), ".")
    ended = call(capfd, "fireflow Net3.inp --fire-flow 2500gpm --table t.xlsx --report r.html")
    assert ended.status == 1 and ended.out.startswith("Net3.inp: 9 of 59 hydrants fail.")
    assert (ended.out.count("FAILS"), ended.out.count("passes")) == (9, 50)
    sheet = pd.read_excel("t.xlsx", dtype={"Hydrant": str}).set_index("Hydrant")
    assert len(sheet) == 59 and sheet["Available (GPM)"]["15"] == pytest.approx(664, abs=1)
    [drawn], _ = embedded(tmp_path / "r.html")
    assert [len(part["members"]) for part in drawn["layers"][0]["nodes"]][-1] == 9
    assert call(capfd, "fireflow Net3.inp --fire-flow 500gpm").status == 0
    ended = call(capfd, "fireflow Net3.inp --fire-nodes 15 --json")
    [row] = ended.answer["hydrants"]
    assert ended.status == 0 and (row["node"], row["case"], row["limited_by"]) == ("15", "base", "15")
    assert row["needed_flow_m3_s"] is row["residual_pressure_m"] is row["passes"] is None


def test_check_has_the_same_table_and_it_agrees_with_the_verdict(net3):
    pd.testing.assert_frame_equal(net3.hydrants, epaopt.fire_flow(packaged("Net3"), **NET3))
    failed = {miss["loading"].removeprefix("fire at ") for miss in net3.violations}
    assert failed == set(net3.hydrants.query("not passes").node)
    assert (
        net3.summary().startswith("Net3.inp: 9 of 59 hydrants fail, and")
        and net3.summary().count("FAILS") == 9
    )


def test_the_map_marks_a_hydrant_whose_fire_fails_elsewhere(net3, tmp_path):
    net3.write_report(tmp_path / "r.html")
    [drawn], _ = embedded(tmp_path / "r.html")
    marks = {drawn["node"]["ids"][int(at)]: text for at, text in drawn["node"]["faults"].items()}
    assert "node 15 down to 5.54 psi" in marks["145"] and "node 15 down to 13" in marks["149"]


def test_each_reading_has_its_own_case(net3):
    nodes, cases = (
        net3.nodes.dropna(subset="margin_m"),
        {one.name: one for one in net3.internal.problem.loadings},
    )
    assert (nodes.pressure_m - nodes.required_pressure_m).tolist() == pytest.approx(nodes.margin_m.tolist())
    assert (nodes.loading != nodes.lowest_loading).sum() > 30
    simulator, network = Simulator(net3.internal.problem, "2.2"), net3.internal.problem.network
    runs = {name: simulator.run(case) for name, case in cases.items()}

    def at(table, loading, time, element):
        return getattr(runs[loading], table)[runs[loading].times.tolist().index(time), element]

    for node, row in nodes.iterrows():
        for reading in ("", "lowest_", "highest_"):
            head = at("head", row[f"{reading}loading"], row[f"{reading}time_s"], node)
            assert head - row.elevation_m == pytest.approx(row[f"{reading}pressure_m"], abs=1e-3)
    for row in net3.pipes.itertuples():
        flow = at("flow", row.velocity_loading, row.velocity_time_s, network.links.index[row.pipe])
        assert abs(flow) / area(row.diameter_mm / 1e3) == pytest.approx(row.max_velocity_m_s, abs=1e-3)


def test_the_summary_lists_each_case_s_limits():
    cases = [
        {"name": "night", "demand_factor": 0.3, "max_pressure": "71m"},
        {"name": "market", "fire_flow": "60lps", "fire_nodes": ["Market"], "max_velocity": "3m/s"},
    ]
    result = epaopt.check(
        NETWORKS / "town.inp", min_pressure=25, cases=cases, outages="P2", outage_pressure=12
    )
    lines = {" ".join(line.split()) for line in result.summary().splitlines()}
    assert {"Base case 25", "night 25 71", "market, 1 fire 60 14 3", "Base case, 1 outage 12"} <= lines


def test_a_design_has_the_table_before_and_after(town, tmp_path):
    answer = town.to_dict()
    town.write_inp(tmp_path / "design.inp")
    for rows, network in (
        (answer["hydrants"], tmp_path / "design.inp"),
        (answer["before"]["hydrants"], NETWORKS / "town.inp"),
    ):
        pd.testing.assert_frame_equal(pd.DataFrame(rows), epaopt.fire_flow(network, **TOWN))
    assert town.hydrants.passes.all() and town.hydrants.available_flow_m3_s.min() < 0.031
    checked = epaopt.check(tmp_path / "design.inp", original=NETWORKS / "town.inp", **TOWN).to_dict()
    assert checked["before"]["hydrants"] == answer["before"]["hydrants"]
    town.write_table(tmp_path / "t.xlsx")
    assert "Before (L/s)" in pd.read_excel(tmp_path / "t.xlsx", "Fire flow")


def test_a_fire_that_governs_has_its_price(tmp_path):
    """On a line of split pipes the LP is exact, so the price is the slope of the optimum."""
    text = (
        "[JUNCTIONS]\nA 10 2\nB 20 2\n[RESERVOIRS]\nR 60\n[PIPES]\nP1 R A 900 200 120\nP2 A B 700 200 120\n"
    )
    (tmp_path / "line.inp").write_text(text + "[OPTIONS]\nUNITS LPS\n")
    lower, higher = (
        epaopt.optimize(tmp_path / "line.inp", **TOWN, split=True, fire_pressure=pressure)
        for pressure in (14, 14.1)
    )
    row = lower.binding.iloc[0]
    assert (row.node, row.loading) == ("B", "fire at B")
    assert row.price_per_m == pytest.approx((higher.cost - lower.cost) / 0.1, rel=0.02)


def test_a_fire_that_lasts_is_designed_for(tmp_path):
    text = "[JUNCTIONS]\nA 0 2\n[TANKS]\nT 20 8 0.5 9 6 0\n[PIPES]\nP T A 600 200 120\n[OPTIONS]\nUNITS LPS\n"
    (tmp_path / "tower.inp").write_text(text)
    settings = {**TOWN, "min_pressure": 20, "fire_flow": 20, "fire_pressure": 20, "time_limit": 1}
    instant, lasting = (
        epaopt.optimize(tmp_path / "tower.inp", **settings, fire_duration=d) for d in (None, "2h")
    )
    assert instant.status == lasting.status == "optimal" and lasting.cost > instant.cost
    assert lasting.hydrants.passes.all() and "at 2:00 h" in lasting.summary()
