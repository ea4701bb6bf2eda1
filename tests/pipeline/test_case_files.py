"""Each case file, run in plain EPANET, gives epaopt's figure."""

from pathlib import Path

import pandas as pd
import pytest

import epaopt
from epaopt.api import fire_flow_result
from epaopt.problem.units import PSI
from tests.builders import CASES, NETWORKS, packaged
from tests.plain_epanet import PlainEpanet


def assert_repeated(result):
    """Returns the names of the cases."""
    rows, findings = result.to_dict()["case_files"], result.internal
    hydrants = {hydrant.loading: hydrant for hydrant in findings.fire_table.hydrants}
    for row in rows:
        epanet = PlainEpanet(Path(row["file"]))
        pressures = epanet.run()
        if row["node"] is not None:
            assert pressures[row["time_s"]][epanet.node(row["node"])] == pytest.approx(
                row["pressure_m"], abs=2e-3
            )
        if hydrant := hydrants.get(row["loading"]):
            burning = [
                step for time, step in pressures.items() if time >= hydrant.time or len(pressures) == 1
            ]
            for node, figure in (
                (hydrant.node, hydrant.residual),
                (hydrant.critical_node, hydrant.critical_pressure),
            ):
                assert min(step[epanet.node(node)] for step in burning) == pytest.approx(figure, abs=2e-3)
    return [row["loading"] for row in rows]


@pytest.mark.parametrize("duration", [None, "90min"])
def test_net3(duration, tmp_path):
    cases = [
        {"name": "night", "demand_factor": 0.3, "demands": {"10": "50gpm", "15": "9gpm"}},
        {
            "name": "dry/hot",
            "demand_factors": {"123": 1.2},
            "fire_flow": "300gpm",
            "fire_nodes": ["119", "117"],
        },
    ]
    hydrants = "15,143,141,145,139,147,101"
    settings = {"min_pressure": "30psi", "fire_flow": "1500gpm", "fire_nodes": hydrants, "cases": cases}
    settings |= {
        "outages": "123,173,151,60,330,20,40",
        "fire_duration": duration,
        "case_files": tmp_path / "cases",
    }
    result = epaopt.check(packaged("Net3"), **settings)
    names = assert_repeated(result)
    assert names[:4] == ["base", "night", "fire at 15", "fire at 143"] and len(names) == 2 + 5 + 1 + 5
    assert result.internal.verdict.loading in names
    assert len(pd.read_csv(tmp_path / "cases" / "cases.csv")) == len(list((tmp_path / "cases").glob("*.inp")))


@pytest.mark.parametrize("duration", [None, "2h"])
@pytest.mark.parametrize(
    "name",
    [
        *(
            "solve_controls",
            "solve_rules",
            "solve_pda",
            "solve_prv",
            "solve_fcv",
            "solve_gpv",
            "solve_pump_speed",
        ),
        *("solve_reservoir_head_pattern", "solve_tank_only", "same_pattern_start", "same_demand_categories"),
        *("same_demand_multiplier", "same_default_pattern", "same_section_order", "same_cp1251"),
    ],
)
def test_every_kind_of_file(name, duration, tmp_path):
    source = tmp_path / "net.inp"
    source.write_bytes((CASES / f"{name}.inp").read_bytes())
    settings = {"fire_flow": "25lps", "fire_duration": duration, "case_files": tmp_path / "cases"}
    result = fire_flow_result(source, None, False, settings)
    if name == "same_cp1251":  # whose IDs the plain runner cannot spell
        assert all(PlainEpanet(Path(row["file"])).run() for row in result.to_dict()["case_files"])
    else:
        assert len(assert_repeated(result)) == 6


def test_the_files_of_a_design_have_its_pipes(tmp_path):
    settings = {"min_pressure": "25m", "fire_flow": "20lps", "default_action": "parallel", "outages": "all"}
    settings |= {
        "catalog": NETWORKS / "town_catalog.csv",
        "outage_pressure": "5m",
        "no_worse_than_today": True,
    }
    result = epaopt.optimize(
        NETWORKS / "town.inp", **settings, case_files=tmp_path, time_limit=1, workers=1, bound=0
    )
    assert result.cost > 0 and len(assert_repeated(result)) == 11


def test_without_a_needed_flow_the_available_is_drawn(tmp_path):
    result = fire_flow_result(NETWORKS / "subdivision.inp", None, False, {"case_files": tmp_path})
    rows = result.to_dict()["case_files"][1:]
    assert len(rows) == 5
    for row in rows:
        epanet = PlainEpanet(Path(row["file"]))
        assert epanet.run()[0][epanet.node(row["node"])] == pytest.approx(20 * PSI, abs=0.02)


def test_no_file_of_the_user_s_is_replaced(tmp_path):
    for _ in range(2):
        epaopt.fire_flow(NETWORKS / "town.inp", case_files=tmp_path)
    (tmp_path / "base.inp").write_text("mine")
    with pytest.raises(epaopt.InputError, match=r"base\.inp was not written by epaopt"):
        epaopt.fire_flow(NETWORKS / "town.inp", case_files=tmp_path)
    with pytest.raises(epaopt.InputError, match="is a file"):
        epaopt.fire_flow(NETWORKS / "town.inp", case_files=tmp_path / "base.inp")
    assert (tmp_path / "base.inp").read_text() == "mine"
