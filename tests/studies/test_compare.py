from pathlib import Path

import pytest

import epaopt
from epaopt import cli
from epaopt.optimization import NAMES
from epaopt.optimization.published import lpg
from tests.studies.support import TREE, lowest_pressure, small_loops

pytestmark = pytest.mark.usefixtures("in_process")


def test_every_method_is_a_run_with_a_design_or_a_reason(command):
    small_loops(1, loops=1)
    ended = command("compare small.inp --catalog sizes.csv --min-pressure 20m --bound 0 -o out --json")
    runs = {run["method"]: run for run in ended.answer["runs"]}
    assert ended.status == 0 and tuple(runs) == NAMES
    assert all(run["case"] == {"method": name} for name, run in runs.items())
    for name in ("auto", "lp", "lpg", "ilp"):
        assert runs[name]["cost"] >= runs["auto"]["cost"] and lowest_pressure(runs[name]["output"]) > 19.995
    for name in ("ohgl", "sogh", "annual-cost"):
        assert runs[name]["status"] == "not_applicable" and runs[name]["cost"] is None
    assert "loop" in runs["ohgl"]["reason"] and Path("out/compare.csv").exists()


def test_a_method_that_raises_is_a_row_among_the_figures_of_the_others(monkeypatch, folder, capfd):
    monkeypatch.setattr(lpg, "solve", lambda problem, run: 1 / 0)
    files = set(folder.iterdir())
    assert (
        cli.run(
            [
                "compare",
                "net.inp",
                "--catalog",
                "prices.csv",
                "--min-pressure",
                "30m",
                "--report",
                "compare.html",
            ]
        )
        == 0
    )
    text = capfd.readouterr().out
    table = {cells[0]: cells[1:] for cells in map(str.split, text.split("\n\n")[1].splitlines())}
    assert {"Cost", "Margin", "Simulations", "Time"} <= set(table["Method"])
    assert table["velocity"][1] == f"{epaopt.optimize('net.inp', method='velocity', **TREE).cost:,.0f}"
    assert table["lpg"] == ["error"] and "ZeroDivisionError" in text and "annual-cost: Does not apply" in text
    assert set(folder.iterdir()) - files == {folder / "compare.html"}


def test_a_problem_that_no_method_can_read_is_bad_input(command):
    ended = command("compare net.inp --catalog prices.csv")
    assert ended.status == 2 and "No minimum pressure" in ended.err
