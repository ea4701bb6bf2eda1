"""The command, for those who go on in the EPANET GUI."""

import numpy as np
import pytest

import epaopt as package
from epaopt import pipeline
from tests.epanet.gui.importer import imported
from tests.epanet.inp.support import run

OPTIMIZE = "optimize net.inp --catalog prices.csv --min-pressure 30m"


def add(folder, sections):
    path = folder / "net.inp"
    path.write_text(path.read_text().replace("[END]", f"{sections}\n[END]"))


def test_a_scenario_file_turns_the_project_into_the_design(epaopt, folder):
    (folder / "net.toml").write_text('network = "net.inp"\nroughness_factor = 0.9\n')
    line = "optimize net.toml --catalog prices.csv --min-pressure 30m"
    ended = epaopt(f"{line} -o design.SCN --json")
    epaopt(f"{line} -o design.inp")
    assert (ended.status, ended.answer["output"]) == (0, "design.SCN")
    project = imported((folder / "net.inp").read_bytes(), (folder / "design.SCN").read_bytes())
    np.testing.assert_array_equal(run(project), run((folder / "design.inp").read_bytes()))


def test_a_design_that_holds_more_is_refused_but_not_lost(epaopt, folder):
    (folder / "design.inp").write_text("mine")
    ended = epaopt(f"{OPTIMIZE} --split -o design.scn --report design.html")
    assert (ended.status, (folder / "design.scn").exists()) == (2, False)
    assert all(part in ended.err for part in ("cannot hold", "new junction", "_j", "now in design (2).inp"))
    assert (folder / "design.inp").read_text() == "mine" and (folder / "design.html").exists()
    assert package.check("design (2).inp", min_pressure="30m").holds


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"output": "a.scn", "demand_factor": 1.2}, "cannot hold a change to the setting Demand Multiplier"),
        ({"output": "a.scn", "source_rise": "5m"}, "cannot hold a change to reservoir 1"),
        ({"output": "town.net"}, "in .scn for a scenario file"),
    ],
)
def test_what_can_be_foreseen_is_refused_before_the_search(epaopt, folder, monkeypatch, settings, message):
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: pytest.fail("the search began"))
    with pytest.raises(package.InputError, match=message):
        package.optimize("net.inp", min_pressure="30m", **settings)
    (folder / "net.toml").write_text("".join(f"{key} = {value!r}\n" for key, value in settings.items()))
    assert message in epaopt("optimize net.toml --network net.inp --min-pressure 30m").err


def test_a_difference_in_the_given_file_is_told_once(epaopt, folder):
    add(folder, "[ROUGHNESS]\n1 90")
    for line in (OPTIMIZE, "check net.inp --min-pressure 30m"):
        [warning] = [said for said in epaopt(f"{line} --json").answer["warnings"] if "GUI" in said]
        assert warning.startswith("net.inp, line ")


def test_a_difference_that_the_design_brings_is_told(epaopt, folder):
    add(folder, "[ROUGHNESS]\n1 130")
    (folder / "pvc.csv").write_text("diameter_mm,cost_per_m,roughness\n500,100,150\n600,150,150\n")
    ended = epaopt("optimize net.inp --catalog pvc.csv --min-pressure 30m -o out.inp --json")
    [warning] = [said for said in ended.answer["warnings"] if "GUI" in said]
    assert warning.startswith("out.inp, line ") and warning in ended.err
