"""No output replaces a file that the user did not name, and no old output passes for a new one."""

from pathlib import Path

import pytest

import epaopt
from epaopt import InputError
from tests.pipeline.plain import write


@pytest.fixture(autouse=True)
def network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(
        junctions="A 0 5;B 0 5",
        reservoirs="R 50",
        pipes="P R A 500 300 130;Q A B 500 300 130",
        coordinates="R 0 0;A 1 0;B 2 1",
    )


def test_a_shapefile_replaces_only_its_own_layers():
    Path("town_nodes.shp").write_text("mine")
    with pytest.raises(InputError, match=r"town_nodes\.shp"):
        epaopt.check("net.inp", min_pressure="20m", table="town.shp")
    assert Path("town_nodes.shp").read_text() == "mine"
    epaopt.fire_flow("net.inp", table="plan.shp", crs="EPSG:27700")
    assert Path("plan_hydrants.dbf").exists() and Path("plan.prj").exists()
    epaopt.check("net.inp", min_pressure="20m", table="plan.shp")
    assert Path("plan_nodes.shp").exists() and not [*Path().glob("plan_hydrants*"), *Path().glob("*.prj")]


def test_a_gui_project_and_the_inputs_of_scenarios_are_safe():
    Path("other.csv").write_text("diameter_mm,cost_per_m\n300,9\n")
    Path("study.toml").write_text('network="net.inp"\nmin_pressure=20\n[scenarios.x]\ncatalog="other.csv"\n')
    with pytest.raises(InputError, match="would overwrite the input"):
        epaopt.check("study.toml", table="other.csv")
    with pytest.raises(InputError, match="EPANET project"):
        epaopt.check("study.toml").write_inp("project.net")


def test_case_files_of_an_earlier_run_go_unless_they_were_changed():
    epaopt.fire_flow("net.inp", fire_flow="10lps", case_files="cases")
    Path("cases/mine.inp").write_text("mine")
    epaopt.fire_flow("net.inp", fire_flow="20lps", fire_nodes="A", case_files="cases")
    assert {"fire_at_A", "mine"} == {file.stem for file in Path("cases").glob("*.inp")} - {"base"}


def test_a_run_without_a_design_says_that_the_output_is_old():
    Path("out.inp").write_text("old")
    result = epaopt.optimize("net.inp", min_pressure="60m", output="out.inp", workers=1)
    assert any("out.inp is from an earlier one" in warning for warning in result.warnings)
