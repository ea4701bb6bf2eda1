"""Ctrl-C at each stage of a command, and the progress that is shown until then."""

import json
import subprocess
import sys

import pytest

from epaopt import Result, check, fire_flow
from epaopt.problem.run import Progress
from epaopt.report.progress import _Standing
from tests.epanet.inp.support import CASES

LIMITS = "net.inp --catalog prices.csv --min-pressure 30m"
# As a compiled module does, the import turns whatever stops it into an ImportError.
_DURING_IMPORT = """import signal, sys
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("initialization failed") from None
sys.meta_path.insert(0, Finder())
from epaopt.cli import main
main()"""


def press(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("command", "module"), [("check", "typer"), ("optimize", "numpy"), ("fireflow", "numpy")]
)
def test_ctrl_c_during_start_up_is_acknowledged_and_answered(folder, command, module):
    line = [sys.executable, "-c", _DURING_IMPORT.format(module=module), command, *LIMITS.split(), "--json"]
    ended = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert (ended.returncode, json.loads(ended.stdout)["interrupted"]) == (130, True)
    assert [said.split()[0] for said in ended.stderr.splitlines()] == ["Stopping.", "Interrupted."]


@pytest.mark.parametrize("command", ["optimize", "check", "fireflow --fire-flow 9000L/s"])
def test_ctrl_c_while_writing_names_the_older_report(epaopt, folder, monkeypatch, command):
    monkeypatch.setattr(Result, "write_report", press)
    (folder / "old.html").write_text("earlier")
    ended = epaopt(f"{command} {LIMITS} --table new.csv --report old.html --json")
    assert ended.status == 130 and (folder / "new.csv").exists()
    assert "writing of old.html. What is in old.html may be from an earlier run." in ended.err
    if "fire" in command:
        assert ended.answer["status"] == "infeasible" and ended.answer["hydrants"]


def test_a_second_ctrl_c_says_what_was_written(epaopt, folder, monkeypatch):
    monkeypatch.setattr("epaopt.pipeline.optimizing.cost_driver", press)
    monkeypatch.setattr(Result, "write_report", press)
    ended = epaopt(f"optimize {LIMITS} -o out.inp --report new.html")
    assert ended.status == 130
    assert "The design is in out.inp. Ctrl-C stopped the writing of new.html.\n" in ended.err


def test_ctrl_c_while_a_sweep_is_written_keeps_its_table(epaopt, folder, monkeypatch, in_process):
    monkeypatch.setattr("epaopt.report.html.write_study_report", press)
    ended = epaopt(f"sweep {LIMITS} --vary demand_factor=1,1.1 --report new.html")
    assert ended.status == 130 and "Ctrl-C stopped the writing of new.html." in ended.out


def shares(steps, stage):
    return [step.fraction for step in steps if step.stage == stage]


def test_check_tells_the_share_of_the_period():
    steps = []
    check(CASES / "solve_controls.inp", min_pressure="1m", progress=steps.append)
    told = shares(steps, "Simulating")
    assert len(told) > 3 and told == sorted(told) and told[-1] == 1
    assert _Standing().after(Progress(stage="Simulating", fraction=0.437)) == "43%"


def test_fireflow_tells_the_share_of_the_hydrants():
    steps = []
    settings = {"fire_flow": "10L/s", "fire_duration": "1h", "progress": steps.append}
    count = len(fire_flow(CASES / "solve_controls.inp", **settings))
    assert shares(steps, "Finding the available flows") == [done / count for done in range(count)] != [0]
