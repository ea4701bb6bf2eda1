import csv
import socket
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epaopt
from epaopt.config.study_file import open_study
from epaopt.studies import cluster, tasks
from epaopt.studies.scenarios import axes_of, neighbours, scenarios_of
from tests.builders import enumerated_optimum
from tests.studies.support import TREE, lowest_pressure, small_loops

pytestmark = pytest.mark.usefixtures("in_process")
SWEEP = "sweep net.inp --catalog prices.csv"


def test_five_pressures_give_four_designs_and_one_explained_row(command):
    ended = command(
        "sweep two_loop.inp --catalog prices.csv --vary min_pressure=20m,25m,30m,35m,60m --bound 0 "
        "--method lp -o out --json"
    )
    *possible, impossible = runs = ended.answer["runs"]
    assert ended.status == 0
    assert [run["case"] for run in runs] == [{"min_pressure": f"{p}m"} for p in (20, 25, 30, 35, 60)]
    for run, pressure in zip(possible, (20, 25, 30, 35), strict=True):
        assert lowest_pressure(run["output"]) >= pressure - 0.005
    assert [run["cost"] for run in possible] == sorted(run["cost"] for run in possible)
    assert (impossible["status"], impossible["cost"], impossible["output"]) == ("infeasible", None, None)
    assert "Node 6" in impossible["reason"] and impossible["violations"]
    assert len(list(Path("out").glob("*.inp"))) == 4
    table = pd.read_csv("out/sweep.csv")
    assert table.min_pressure_m.tolist() == [20, 25, 30, 35, 60]
    assert table.cost[:4].tolist() == [run["cost"] for run in possible]


def test_each_case_reaches_the_optimum_of_its_own_limit():
    text = small_loops(3, loops=1)
    table = epaopt.sweep("small.inp", {"min_pressure": np.array([15, 25])}, catalog="sizes.csv", bound=0)
    assert table.cost.tolist() == pytest.approx([enumerated_optimum(text, min_pressure=p) for p in (15, 25)])


def test_a_grid_runs_in_the_order_asked_and_its_values_take_effect(command):
    ended = command(f"{SWEEP} --vary min-pressure=100ft,25m --vary price_factor=1,2 --json")
    runs = ended.answer["runs"]
    assert [tuple(run["case"].values()) for run in runs] == [
        ("100ft", 1),
        ("100ft", 2),
        ("25m", 1),
        ("25m", 2),
    ]
    assert runs[1]["cost"] == 2 * runs[0]["cost"] > runs[3]["cost"] == 2 * runs[2]["cost"]
    assert pd.read_csv("net.sweep/sweep.csv").min_pressure_m[0] == pytest.approx(30.48)


@pytest.mark.parametrize(
    ("key", "looser_first"),
    [
        ("demand_factor", [0.7, 1.2]),
        ("roughness_factor", [1, 0.7]),
        ("source_rise", ["10m", "0m"]),
        ("source_heads.1", ["230m", "205m"]),
        ("max_velocity", [None, "1.2m/s"]),
        ("fire_flow", ["none", "150lps"]),
        ("split", [True, False]),
    ],
)
def test_any_setting_can_be_varied(key, looser_first):
    table = epaopt.sweep("net.inp", {key: looser_first}, bound=0, **TREE)
    assert table.holds.all() and table.cost[0] < table.cost[1]


def test_scenarios_cross_with_the_grid_of_the_study_file_and_flags_replace_both(command):
    Path("study.toml").write_text(
        'network = "net.inp"\ncatalog = "prices.csv"\nmin_pressure = "30m"\noutput = "mine.inp"\n'
        "[vary]\nsource_heads.1 = [210, 220]\n[scenarios.today]\n[scenarios.growth]\ndemand_factor = 1.3\n"
    )
    table = epaopt.sweep("study.toml")
    assert table.scenario.tolist() == ["today", "today", "growth", "growth"]
    assert table["source_heads.1_m"].tolist() == [210, 220, 210, 220]
    assert table.cost[1] < table.cost[0] < table.cost[2]
    runs = command("sweep study.toml --vary scenario=growth --json").answer["runs"]
    assert [(run["case"], run["cost"]) for run in runs] == [({"scenario": "growth"}, table.cost[2])]
    assert len(command("sweep study.toml --vary seed=4 --json").answer["runs"]) == 1
    assert not Path("mine.inp").exists()


def test_a_looser_case_never_costs_more_even_with_a_method_that_ignores_starts():
    pressures = range(17, 24)
    settings = {"catalog": "prices.csv", "method": "lp"}
    table = epaopt.sweep("two_loop.inp", {"min_pressure": pressures}, **settings)
    alone = [epaopt.optimize("two_loop.inp", min_pressure=p, **settings).cost for p in pressures]
    assert alone != sorted(alone), "rounding no longer trips lp here; pick pressures at which it does"
    assert table.cost.is_monotonic_increasing and (table.cost <= alone).all()


def test_a_case_takes_a_cheaper_design_only_if_it_holds_there():
    study = open_study("net.inp", TREE)
    dear, cheap, failing = (tasks.solve(study.with_values({"min_pressure": p})) for p in (35, 32, 20))
    loose = tasks.solve(study)
    found = tasks.validated(loose.findings, dear.findings.design)
    own = tasks.Solved.of(tasks.with_design(loose.findings, found))
    better = tasks.take_cheapest(own, [("a", failing.layout), ("b", cheap.layout), ("c", dear.layout)])
    assert better.findings.cost == cheap.findings.cost < dear.findings.cost
    assert better.findings.details == {"design_from": "b"}
    assert tasks.take_cheapest(loose, [("a", failing.layout), ("c", dear.layout)]) is None


def test_methods_do_not_share_designs():
    table = epaopt.sweep("net.inp", {"method": ["auto", "velocity"]}, **TREE)
    assert table.cost[1] == epaopt.optimize("net.inp", method="velocity", **TREE).cost > table.cost[0]


def test_every_other_case_starts_from_those_beside_it():
    study = open_study("net.inp", TREE)
    axes = axes_of(study, {"min_pressure": "20,25", "demand_factor": "1,2,3"}, False)
    assert neighbours(scenarios_of(study, axes)) == [[], [4, 0, 2], [], [0, 4], [], [2, 4]]


def test_a_failed_case_is_a_row(command):
    ended = command("sweep two_loop.inp --catalog prices.csv --min-pressure 30m --vary method=ohgl,lp --json")
    failed, solved = ended.answer["runs"]
    assert (ended.status, failed["status"], solved["status"]) == (0, "error", "feasible")
    assert "does not apply" in failed["reason"] and "The run failed for scenario 'method=" in ended.err


def test_without_any_design_the_exit_status_is_1(command):
    ended = command(f"{SWEEP} --vary min_pressure=70m,80m")
    assert (
        ended.status == 1 and "0 of 2 scenarios" in ended.out and "min_pressure=80m: No design" in ended.out
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--min-pressure 30m", "nothing to vary"),
        ("--vary min_pressure", "not KEY=A,B"),
        ("--vary min_pressure=30m,,35m", "lacks a value"),
        ("--vary budget=50,000,100,000", "Write 50,000 as 50000"),
        ("--vary min_presure=30m", "min_pressure"),
        ("--vary min_pressure=30m,banana", "banana"),
        ("--vary min_pressure=30m --vary min-pressure=35m", "twice"),
        ("--vary demand_factor=1,-1 --min-pressure 30m", "demand_factor"),
        ("--vary demand_factor=1,2", "No minimum pressure"),
        ("--vary catalog=prices.csv,gone.csv --min-pressure 30m", "gone.csv does not exist"),
        ("--vary output=a,b", "cannot be varied"),
        ("--vary scenario=dry", "no scenario"),
        ("--vary min_pressure=30m --resilience 3", "one at a time"),
        ("--vary min_pressure=30m -o net.inp", "is a file"),
        ("--vary min_pressure=30m --table prices.csv", "overwrite the input"),
        ("--vary min_pressure=30m -o out --table out/sweep.csv", "another name"),
        ("--resilience many", "Ask for 2"),
        ("--alternatives 3 --method lp", "needs the method auto"),
    ],
)
def test_bad_input_is_refused(command, flags, said):
    ended = command(f"{SWEEP} {flags} --json")
    assert ended.status == 2 and said in " ".join(ended.answer["errors"])


def test_names_stay_text_and_inside_the_folder():
    names = ["=1+1", "../../up", "CON", "a", "A"]
    table = epaopt.sweep("net.inp", scenarios={name: {} for name in names}, output="out", **TREE)
    assert table.case.tolist() == names
    assert {Path(path).parent for path in table.output} == {Path("out")}
    assert len({path.casefold() for path in table.output}) == 5
    with Path("out/sweep.csv").open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["scenario"] == "'=1+1"


def test_objects_go_in_and_come_out_and_nothing_is_printed(capfd, folder):
    import wntr

    model, steps = wntr.network.WaterNetworkModel("net.inp"), []
    before, files, vary = model.to_dict(), set(folder.iterdir()), {"min_pressure": ["25m", "30m"]}
    table = epaopt.sweep(model, vary, catalog=pd.read_csv("prices.csv"), results=True, progress=steps.append)
    assert model.to_dict() == before and set(folder.iterdir()) == files
    assert capfd.readouterr() == ("", "")
    assert [step.fraction for step in steps] == sorted(step.fraction for step in steps)
    assert (steps[0].fraction, steps[-1].fraction) == (0, 1)
    toolkit = table.result[1].to_epyt()
    try:
        assert epaopt.sweep(toolkit, vary, catalog="prices.csv").cost.tolist() == pytest.approx(table.cost)
    finally:
        toolkit.unload()


@pytest.mark.parametrize(
    ("has_dask", "said"), [(False, "epaopt[cluster]"), (True, "No Dask scheduler answers")]
)
def test_a_cluster_out_of_reach_is_bad_input(command, monkeypatch, has_dask, said):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    if not has_dask:
        monkeypatch.setitem(sys.modules, "distributed", None)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        ended = command(
            f"{SWEEP} --vary min_pressure=30m --scheduler tcp://127.0.0.1:{deaf.getsockname()[1]}"
        )
    assert ended.status == 2 and said in ended.err


def test_a_sweep_writes_its_table_and_report(command):
    ended = command(f"{SWEEP} --vary min_pressure=30m,70m --table cases.xlsx --report cases.html")
    assert ended.status == 0 and len(pd.read_excel("cases.xlsx")) == 2
    assert "70m" in Path("cases.html").read_text(encoding="utf-8")
