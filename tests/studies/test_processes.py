"""Real child processes, and a real Dask scheduler with two workers on loopback."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import epaopt
from epaopt.studies.cluster import _portable
from epaopt.studies.runners import Failure, runner_for
from tests.studies.support import lowest_pressure, small_loops

VARY = {"min_pressure": [*range(20, 35), 90]}
PRICES = {"catalog": "prices.csv"}
SAME = ["case", "status", "cost", "min_pressure_margin_m", "simulations", "reason"]
LOCAL = "--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"
PATIENCE = 300  # seconds; only a hang comes near it


def wait_for(condition):
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end
        time.sleep(0.02)
    return found


def started(stack, *arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", *arguments], stderr=subprocess.DEVNULL, **options)
    stack.enter_context(process)
    stack.callback(process.kill)
    return process


def test_results_do_not_depend_on_the_workers(request):
    small_loops(5, loops=1)
    vary, settings = {"min_pressure": [14, 18, 22]}, {"catalog": "sizes.csv", "bound": 0}
    on_two = epaopt.sweep("small.inp", vary, workers=2, **settings)
    request.getfixturevalue("in_process")
    assert on_two.holds.all() and on_two[SAME].equals(epaopt.sweep("small.inp", vary, **settings)[SAME])


def test_a_process_that_dies_costs_one_answer(monkeypatch):
    monkeypatch.setattr("epaopt.studies.runners.warm_up", dict)
    with runner_for(1, None, 2) as runner:
        runner.submit("dies", os._exit, 3)
        runner.submit("lives", abs, -2)
        answers = list(runner.answers(lambda: None))
    assert sorted(answers) == [
        ("dies", Failure(("The scenario was lost: its process ended with code 3.",))),
        ("lives", 2),
    ]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_keeps_the_finished_cases():
    pressures = ",".join(str(20 + k / 10) for k in range(150))
    flags = f"sweep net.inp --catalog prices.csv --vary min_pressure={pressures} --workers 1 -o out --json"
    with ExitStack() as stack:
        process = started(
            stack,
            "epaopt",
            *flags.split(),
            stdout=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        wait_for(lambda: len(list(Path("out").glob("*.inp"))) >= 2)
        process.send_signal(signal.SIGINT)
        answer = json.loads(process.communicate(timeout=PATIENCE)[0])
    finished = [run for run in answer["runs"] if run["status"] != "not_run"]
    assert process.returncode == 130 and answer["interrupted"] and 2 <= len(finished) < 150
    assert {Path(run["output"]) for run in finished} == set(Path("out").glob("*.inp"))


def test_a_cluster_that_loses_a_worker_loses_no_case_and_doubles_none(folder, command, in_process):
    distributed = pytest.importorskip("distributed")
    elsewhere = folder / "elsewhere"  # the inputs have relative paths, so the workers cannot open them
    elsewhere.mkdir()
    with ExitStack() as stack:
        started(stack, "dask", *f"scheduler {LOCAL} --port 0 --scheduler-file at.json".split(), cwd=elsewhere)
        address = wait_for(lambda: _address_in(elsewhere / "at.json"))
        flags = f"worker {address} {LOCAL} --nthreads 1 --no-nanny --local-directory . --name"
        workers = [started(stack, "dask", *flags.split(), f"w{k}", cwd=elsewhere) for k in range(2)]
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=PATIENCE)
        names = {at: worker["name"] for at, worker in client.scheduler_info()["workers"].items()}
        killed = []

        def kill_a_busy_worker(progress):
            busy = [names[at] for at, tasks in client.processing().items() if tasks]
            if progress.fraction > 0 and busy and not killed:
                killed.append(progress.fraction)
                workers[int(busy[0][1:])].kill()

        table = epaopt.sweep(
            "net.inp", VARY, scheduler=client, output="out", progress=kill_a_busy_worker, **PRICES
        )
        assert killed[0] < 1 and len(client.nthreads()) == 1
        ended = command(
            f"sweep net.inp --catalog prices.csv --vary min_pressure=30 --scheduler {address} --json"
        )
        client.run(exec, "import epaopt.studies.cluster as c; c.__version__ = '0.1'")
        with pytest.raises(epaopt.InputError, match="is missing on the Dask worker tcp:"):
            epaopt.sweep("net.inp", VARY, scheduler=client, **PRICES)
    assert table[SAME].equals(epaopt.sweep("net.inp", VARY, **PRICES)[SAME])
    assert len(list(Path("out").glob("*.inp"))) == 15 and lowest_pressure(table.output[14]) > 33.995
    assert ended.answer["runs"][0]["cost"] == table.cost[10]
    with pytest.raises(epaopt.InputError, match="open and synchronous"):
        epaopt.sweep("net.inp", VARY, scheduler=client, **PRICES)


def test_a_scheduler_without_epaopt_is_one_error(folder, command):
    pytest.importorskip("distributed")
    (folder / "bare.py").write_text(
        "import runpy, sys\nsys.modules['epaopt'] = None\nrunpy.run_module('dask', run_name='__main__')"
    )
    with ExitStack() as stack:
        started(stack, "bare", *f"scheduler {LOCAL} --port 0 --scheduler-file at.json".split())
        address = wait_for(lambda: _address_in(folder / "at.json"))
        ended = command(f"sweep net.inp --vary min_pressure=25,30 --scheduler {address} -o out --json")
    [error] = ended.answer["errors"]
    assert (ended.status, (folder / "out").exists()) == (2, False)
    assert "The Dask scheduler cannot import epaopt" in error


def test_paths_travel_between_windows_and_linux():
    data = _portable({"read from": Path("a", "net.inp")})
    assert pickle.loads(data) == {"read from": Path("a", "net.inp")}
    assert type(Path()).__name__.encode() not in data


def _address_in(path):
    try:
        return json.loads(path.read_text())["address"]
    except (OSError, ValueError):
        return None
