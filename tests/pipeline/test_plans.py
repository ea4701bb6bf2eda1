"""Rules, margins, budgets and projects as a user meets them."""

import openpyxl
import pandas as pd
import pytest

import epaopt
from epaopt.cli import run
from epaopt.pipeline import partial_plans
from tests.small_plans import CATALOG

# A 300 mm main, and from it three streets of two 100 mm pipes. The end of each is short of 30 m.
STREETS = """[JUNCTIONS]
M 0 0
N 0 0
O 0 0
A1 0 0
A2 5 14
B1 0 0
B2 0 15
C1 0 0
C2 12 9
[RESERVOIRS]
R 50
[PIPES]
RM R M 100 300 120
MN M N 100 300 120
NO N O 100 300 120
A M A1 600 100 120
AA A1 A2 500 100 120
B N B1 300 100 120
BB B1 B2 250 100 120
C O C1 60 100 120
CC C1 C2 400 100 120
[OPTIONS]
UNITS LPS
[END]
"""
SETTINGS = {"catalog": CATALOG, "min_pressure": "30m", "workers": 1, "bound": 0}
REHAB = SETTINGS | {"default_action": "fixed", "currency": "KES"}
REHAB["pipe_rules"] = [{"max_present_diameter": "100mm", "action": "replace", "max_diameter": "150mm"}]
LIGHT = REHAB | {"demand_factor": 0.5, "min_pressure": "5m"}  # no node is short


@pytest.fixture
def streets(tmp_path):
    (tmp_path / "streets.inp").write_text(STREETS)
    return tmp_path / "streets.inp"


def with_sizes(path, **sizes):
    rows = [line.split() for line in STREETS.splitlines()]
    rows = [[*row[:4], str(sizes.get(row[0], row[4])), row[5]] if len(row) == 6 else row for row in rows]
    (changed := path.with_name("changed.inp")).write_text("\n".join(map(" ".join, rows)))
    return changed


def test_check_reports_each_breach_of_the_rules(streets):
    design = with_sizes(streets, A=150, AA=200, B=150, C=150)
    assert epaopt.check(design, **SETTINGS).holds
    found = epaopt.check(design, **SETTINGS, buildable=True, max_sizes=3).violations
    assert [(miss["limit"], miss["pipe"], miss["value"], miss["required"]) for miss in found] == [
        ("max_sizes", None, 4, 3),
        ("telescoping", "AA", 0.2, 0.15),
        ("min_stretch", "C", 60, 100),
    ]
    assert (
        found[1]["message"]
        == "Pipe AA: it is 200 mm, but its widest path to a supply narrows to 150 mm in pipe A"
    )
    assert "4 sizes are laid (100 mm, 150 mm, 200 mm and 300 mm)" in found[0]["message"]
    fixed = [{"pipes": ["A", "C"], "action": "fixed"}]
    assert epaopt.check(design, **SETTINGS, buildable=True, pipe_rules=fixed).holds


def test_the_summary_says_what_the_rules_cost(streets):
    free, kept = (epaopt.optimize(streets, **REHAB, buildable=rules) for rules in (False, True))
    assert (
        kept.status == "optimal"
        and kept.to_dict()["cost_of_rules"] == kept.cost - free.cost == (400 + 50) * 41
    )  # CC follows C, and B stands in for BB
    assert "18,450 KES (" in kept.summary()
    with pytest.raises(epaopt.InputError, match="--no-split"):
        epaopt.optimize(streets, **SETTINGS, buildable=True, split=True)
    with pytest.raises(epaopt.InputError, match="rules of construction"):
        epaopt.optimize(streets, **SETTINGS, max_sizes=2, method="ilp")


def test_margin_and_surge_add_to_the_limits_and_are_shown_apart(streets):
    catalog = pd.DataFrame({"diameter_mm": [100, 300], "cost_per_m": [26, 116], "PN": [6, 10]})
    given = {"catalog": catalog, "fire_flow": "1lps", "fire_nodes": "C2", "fire_pressure": "26m"}
    result = epaopt.check(streets, **given, min_pressure="20m", margin="3m", surge="15m")
    said = {(miss["element"], miss["loading"]): miss["message"] for miss in result.violations}
    assert said["A2", "base"].endswith("short of its minimum of 20 m plus a margin of 3 m")
    assert said["C2", "fire at C2"].endswith("short of its minimum of 26 m plus a margin of 3 m")
    assert said["A", "static head"].endswith("above its class of 61.21 m less a surge of 15 m")
    assert "min pressure 20m" in result.summary() and "100 mm PN6" in result.summary()


def test_projects_are_ranked_and_each_is_needed_for_what_returns_without_it(streets, tmp_path):
    result = epaopt.optimize(streets, **REHAB, table=tmp_path / "plan.xlsx", report=tmp_path / "plan.html")
    projects = result.to_dict()["projects"]
    assert [(one["pipes"], one["cost"]) for one in projects] == [
        (["C"], 2460),
        (["BB"], 10250),
        (["A", "AA"], 45100),
    ]
    for project in projects:
        others = {pipe: 150 for one in projects if one is not project for pipe in one["pipes"]}
        (returns,), (needed,) = (
            epaopt.check(with_sizes(streets, **others), **REHAB).violations,
            project["needed_for"],
        )
        assert (needed["node"], needed["value"]) == (
            returns["node"],
            pytest.approx(returns["value"], abs=1e-3),
        )
    assert "1. 2,460 KES for pipe C: pressure at C2" in result.summary()
    assert [row[1] for row in openpyxl.load_workbook(tmp_path / "plan.xlsx")["Projects"].values][1:] == [
        "C",
        "BB",
        "A and AA",
    ]
    header, *rows = openpyxl.load_workbook(tmp_path / "plan.xlsx").worksheets[0].values
    assert {row[0]: row[header.index("Project")] for row in rows} == {"C": 1, "BB": 2, "A": 3, "AA": 3}
    assert result.table("projects").equals(result.projects)
    assert "2: 10,250 KES" in (tmp_path / "plan.html").read_text(encoding="utf-8")


def test_skipping_the_fires_that_a_project_cannot_sway_loses_none(streets, monkeypatch):
    def needs():
        result = epaopt.optimize(
            streets, **REHAB, fire_flow="8lps", fire_nodes="A1,B2,C2,O", fire_pressure="20m"
        )
        return [[(miss["node"], miss["loading"]) for miss in one] for one in result.projects.needed_for]

    every = needs()
    monkeypatch.setattr(partial_plans, "_MANY_FIRES", 0)
    assert len(every) == 3 and needs() == every


def test_a_budget_mends_what_it_can_and_check_agrees(streets, tmp_path):
    plan = epaopt.optimize(streets, **REHAB, budget=14_000, output=tmp_path / "plan.inp")
    assert plan.holds and plan.unmet == ["A2"] and plan.cost == 12_710 and plan.status == "optimal"
    assert plan.to_dict()["mended"] == ["B2", "C2"] and "leaves 1 node short" in plan.summary()
    again = epaopt.check(tmp_path / "plan.inp", original=streets, **REHAB, budget=14_000)
    assert again.holds and again.unmet == ["A2"]
    over = epaopt.check(tmp_path / "plan.inp", original=streets, **REHAB, budget=12_000)
    assert [miss["limit"] for miss in over.violations] == ["budget"]
    worse = epaopt.check(with_sizes(streets, RM=100), original=streets, **REHAB, budget=14_000)
    assert "A2" in {miss["node"] for miss in worse.violations}


def test_check_holds_the_outage_of_an_added_pipe_to_todays_values(streets, tmp_path):
    rules = [{"pipes": ["C"], "action": "parallel"}]
    given = REHAB | {"pipe_rules": rules, "outages": "all", "max_velocity": "1.5m/s", "budget": 2000}
    added = STREETS.replace("[OPTIONS]", "C_p O C1 60 100 120\n[OPTIONS]")
    (tmp_path / "plan.inp").write_text(added)
    checked = epaopt.check(tmp_path / "plan.inp", original=streets, **given)
    assert checked.holds and checked.cost == 1560
    assert "outage of C_p" in {miss["loading"] for miss in checked.to_dict()["unmet_violations"]}


def test_a_budget_too_small_returns_todays_network(streets, tmp_path):
    plan = epaopt.optimize(streets, **REHAB, budget=1000, output=tmp_path / "plan.inp")
    assert plan.cost == 0 and plan.unmet == ["A2", "B2", "C2"]
    assert "too small for any improvement, so this is today's network" in plan.summary()
    assert (tmp_path / "plan.inp").read_text() == STREETS
    assert "No pipe is changed" in plan.summary() and "at most 57,810 KES" in plan.summary()
    too_fast = epaopt.optimize(streets, **LIGHT, max_velocity="0.5m/s", budget=30_000)
    assert "no plan that meets every limit was found within the budget" in too_fast.summary()
    with pytest.raises(epaopt.InputError, match="--default-action replace"):
        epaopt.optimize(streets, **SETTINGS, budget=1000)


@pytest.mark.usefixtures("in_process")
def test_a_sweep_of_budgets_gives_the_curve(streets, tmp_path):
    table = epaopt.sweep(
        streets, vary={"budget": [0, 3000, 14_000, 1e5]}, **REHAB, report=tmp_path / "curve.html"
    )
    assert list(table.mended) == [0, 1, 2, 3] and list(table.cost) == [0, 2460, 12_710, 57_810]
    page = (tmp_path / "curve.html").read_text(encoding="utf-8")
    assert "Hydrants and nodes mended against money" in page
    assert not any(part in page for part in ("Over the lowest", "Cost, lowest", "Cost against budget"))


@pytest.mark.usefixtures("in_process")
def test_a_sweep_prints_the_warnings_of_its_scenarios_once(streets, capsys):
    given = ["--min-pressure", "20m", "--workers", "1", "--bound", "0", "-o", str(streets.with_name("out"))]
    assert run(["sweep", str(streets), "--vary", "demand_factor=1,1.1", *given]) == 0
    assert capsys.readouterr().out.count("Warning: No catalogue was given") == 1


def test_replace_or_parallel_needs_no_price_for_cleaning(streets):
    rules = [
        {"pipes": ["A", "B", "C"], "action": "replace_or_parallel"},
        {"pipes": ["AA"], "action": "replace"},
    ]
    result = epaopt.optimize(streets, **REHAB | {"pipe_rules": rules})
    assert {"new", "parallel"} <= set(result.pipes.action) and result.status == "optimal"


def test_tables_come_in_the_units_of_the_file(tmp_path):
    text = "[JUNCTIONS]\nJ 100 500\n[RESERVOIRS]\nR 250\n[PIPES]\nP R J 1000 8 120\n[END]\n"
    (tmp_path / "us.inp").write_text(text)
    result = epaopt.check(tmp_path / "us.inp", min_pressure="35psi", fire_flow="1000gpm")
    pipe, node, hydrant = (result.table(name).iloc[0] for name in ("pipes", "nodes", "hydrants"))
    assert (pipe.diameter_in, pipe.length_ft, node.elevation_ft, node.required_pressure_psi) == (
        8,
        1000,
        100,
        20,
    )
    assert pipe.max_velocity_ft_s == pytest.approx(1500 / 448.831 / 0.34907, rel=1e-3)
    assert hydrant.needed_flow_gpm == pytest.approx(1000) and result.table("pipes", "SI").equals(result.pipes)


def test_a_budget_keeps_the_reserve_of_a_tank_though_today_does_not(tmp_path):
    text = """[JUNCTIONS]\nA 0 20\n[RESERVOIRS]\nR 50\n[TANKS]\nT 40 4 0 8 8\n[PIPES]
RA R A 1000 100 120\nAT A T 100 200 120\n[TIMES]\nDURATION 3\n[OPTIONS]\nUNITS LPS\n[END]\n"""
    (path := tmp_path / "tank.inp").write_text(text)
    given = SETTINGS | {
        "default_action": "replace",
        "tanks": [{"id": "T", "reserve": "100m3", "end": "as_today"}],
    }
    assert "tank_reserve" in {miss["limit"] for miss in epaopt.check(path, **given).violations}
    assert epaopt.optimize(path, **given, budget=50_000).cost == 41_000
    too_little = epaopt.optimize(path, **given, budget=1000)
    assert too_little.status == "infeasible" and "the limits within the budget" in too_little.summary()


def test_a_pipe_that_is_yet_to_be_laid_is_needed_for_supply(streets):
    rules = [{"pipes": ["CC"], "action": "size"}, {"pipes": ["BB"], "action": "replace"}]
    (project,) = epaopt.optimize(streets, **LIGHT | {"pipe_rules": rules}).to_dict()["projects"]
    assert [(miss["limit"], miss["node"]) for miss in project["needed_for"]] == [("disconnected", "C2")]
    new = epaopt.optimize(streets, **SETTINGS, default_action="optional")
    (project,) = new.to_dict()["projects"]
    assert {(miss["limit"], miss["node"]) for miss in project["needed_for"]} == {
        ("disconnected", node) for node in ("A2", "B2", "C2")
    }
    assert "Projects" not in new.summary()


def test_a_hydrant_that_either_of_two_projects_would_mend_is_named(tmp_path):
    text = """[JUNCTIONS]\nM 0 0\nN 0 0\nA 0 0\nB 0 0\nH 0 0\n[RESERVOIRS]\nR 50\n[PIPES]
RM R M 10 300 120\nRN R N 10 300 120\nMA M A 500 100 120\nNB N B 500 100 120
AH A H 500 100 120\nBH B H 500 100 120\n[OPTIONS]\nUNITS LPS\n[END]\n"""
    (path := tmp_path / "ring.inp").write_text(text)
    hydrants = pd.DataFrame({"node": ["A", "B", "H"], "fire_flow_lps": [55, 55, 30]})
    given = REHAB | {"pipe_rules": [{"pipes": ["MA", "NB"], "action": "replace"}], "fire_pressure": "14m"}
    said = epaopt.optimize(path, **given, hydrants=hydrants).summary()
    assert "pipe MA: fire flow at A\n" in said and "They also mend hydrant H," in said


def test_a_class_is_breached_once_and_one_that_is_unknown_is_told(streets):
    catalog = pd.DataFrame({"diameter_mm": [100], "cost_per_m": [26], "PN": [4]})
    checked = epaopt.check(streets, catalog=catalog, min_pressure="1m", fire_flow="1lps", fire_nodes="A1,B1")
    (line,) = (
        line
        for line in checked.summary().splitlines()
        if line.startswith(("  Pipe B:", "  Pipe B ", "  Pipe B,"))
    )
    assert line.endswith("also in 3 other cases")
    assert "No pressure class was checked for pipes RM, MN and NO" in " ".join(checked.warnings)


def test_a_hydrant_behind_a_narrow_new_pipe_is_pointed_out(streets):
    catalog = pd.DataFrame({"diameter_mm": [80, 100, 300], "cost_per_m": [20, 26, 116]})
    given = LIGHT | {"catalog": catalog, "pipe_rules": [{"pipes": ["C"], "action": "size"}]}
    given |= {"fire_flow": "1lps", "fire_nodes": "B1,C2", "fire_pressure": "1m"}
    assert (
        "Every path to hydrant C2 has a new pipe under 100 mm" in epaopt.optimize(streets, **given).summary()
    )
    assert "Every path" not in epaopt.optimize(streets, **given, min_diameter="100mm").summary()
    with pytest.raises(epaopt.InputError, match="below its min_diameter"):
        epaopt.optimize(streets, **given, min_diameter="400mm")


@pytest.mark.parametrize(
    ("listed", "shown", "warns"),
    [("KES", "USD", True), ("€", "USD", True), ("€", "eur", False), ("$", "USD", False)],
)
def test_another_currency_than_the_lists_is_not_a_conversion(listed, shown, warns, streets):
    catalog = CATALOG.rename(columns={"cost_per_m": f"cost {listed} per m"})
    said = epaopt.check(streets, catalog=catalog, currency=shown).warnings
    assert any("nothing was converted" in warning for warning in said) == warns
