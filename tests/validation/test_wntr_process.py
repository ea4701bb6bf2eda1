import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import epaopt
from epaopt.epanet import inp
from epaopt.epanet.toolkit import output_file
from epaopt.support.background import checkpoint, in_background
from epaopt.support.errors import SimulationError
from epaopt.support.workers import Pool
from epaopt.validation.delivery import Delivery
from epaopt.validation.wntr_process import wntr_process
from epaopt.validation.wntr_runs import WntrRun, begin
from tests.epanet.inp.support import CASES
from tests.validation.making import made


def test_one_child_serves_one_task_after_another_and_survives_an_error():
    with wntr_process() as process:
        first = process.begin(os.getpid)()
        with pytest.raises(SimulationError, match="ValueError"):
            process.begin(int, "x")()
    with wntr_process() as process:
        assert process.begin(os.getpid)() == first != os.getpid()


@pytest.mark.skipif(sys.platform == "win32", reason="waits for a process by its ID")
def test_a_child_that_was_killed_while_idle_is_replaced():
    with wntr_process() as process:
        first = process.begin(os.getpid)()
        os.kill(first, signal.SIGKILL)
        os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
        assert process.begin(os.getpid)() != first


def die_until(marks, count):
    marks.write_text(marks.read_text() + "x")
    return os._exit(9) if len(marks.read_text()) <= count else "lived"


def test_a_child_that_dies_at_its_task_is_started_again_once(tmp_path):
    (marks := tmp_path / "marks").touch()
    with wntr_process() as process:
        assert process.begin(die_until, marks, 1)() == "lived"
        with pytest.raises(SimulationError, match="code 9"):
            process.begin(die_until, marks, 99)()
    assert marks.read_text() == "xxxx"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks")
def test_a_fork_leaves_the_child_of_its_parent_alone():
    script = """import os, sys
from epaopt.validation.wntr_process import wntr_process
with wntr_process() as process:
    first = process.begin(os.getpid)()
    wait = process.begin(os.getpid)
    if not os.fork():
        sys.exit()
    assert os.wait()[1] == 0 and wait() == first
if not os.fork():
    sys.exit()
assert os.wait()[1] == 0
with wntr_process() as process:
    assert process.begin(os.getpid)() == first"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_run_begun_early_is_taken_over_only_by_the_same_run(monkeypatch):
    submitted, submit = [], Pool.submit
    monkeypatch.setattr(Pool, "submit", lambda *given: (submitted.append(given), submit(*given)))
    _, problem = made(CASES / "solve_controls.inp", action="fixed")
    nobody = np.zeros(len(problem.network.nodes), bool)
    case = WntrRun(
        network=problem.network, loading=problem.loadings[0], isolated=nobody, frozen=None, rule_step=0
    )
    with wntr_process():
        begin(case, "EpanetSimulator")
        begin(replace(case, loading=replace(case.loading, name="again")), "EpanetSimulator")()
        assert len(submitted) == 1
        begin(case, "EpanetSimulator")
        begin(replace(case, to_the_last_trial=True), "EpanetSimulator")()
        assert len(submitted) == 3
    submitted.clear()
    epaopt.check(CASES / "solve_controls.inp", min_pressure="1m")
    assert len(submitted) == 1


def test_the_worst_of_a_run_is_the_same_in_blocks_as_whole():
    times, random = np.arange(50) * 300, np.random.default_rng(0)
    pressure, wanted = random.uniform(5, 25, (50, 4)) + np.array([0, 0, 0, 20]), random.uniform(1, 2, (50, 4))
    fraction, delivery = np.sqrt(np.minimum(pressure / 20, 1)), Delivery(pressure[0])
    for rows in np.array_split(np.arange(50), 7):
        delivery.add_pressures(times[rows], pressure[rows])
        delivery.add_demands(times[rows], 20 - pressure[rows], (fraction * wanted)[rows], wanted[rows])
    worst = pressure.argmin(axis=0)
    assert delivery.pressure.tolist() == pressure.min(axis=0).tolist()
    assert delivery.fraction == pytest.approx(fraction.min(axis=0))
    assert delivery.pressure_time.tolist() == times[worst].tolist()
    assert delivery.fraction_time[:3].tolist() == times[worst[:3]].tolist()
    assert delivery.wanted[:3].tolist() == wanted[worst[:3], range(3)].tolist()


def test_work_in_the_background_ends_with_the_block():
    def endless():
        while True:
            checkpoint()

    with pytest.raises(KeyboardInterrupt), in_background(endless):
        raise KeyboardInterrupt
    with in_background(lambda: 7) as result:
        assert result() == 7


def test_the_output_is_read_as_wntr_reads_it(tmp_path, monkeypatch):
    import wntr

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output_file, "_BLOCK_BYTES", 2000)
    model = inp.load_model(inp.read(CASES / "solve_controls.inp").network)
    model.options.time.duration = 37_000
    expected = wntr.sim.EpanetSimulator(model).run_sim("run").node
    output = output_file.OutputFile("run.bin")
    times, demand, head = map(np.concatenate, zip(*output.blocks(), strict=True))
    names = [name.decode() for name in output.node_ids]
    assert times.tolist() == expected["head"].index.tolist() and len(list(output.blocks())) > 1
    np.testing.assert_allclose(head, expected["head"][names], rtol=1e-6)
    np.testing.assert_allclose(demand / 1000, expected["demand"][names], rtol=1e-6)
    (tmp_path / "cut.bin").write_bytes((tmp_path / "run.bin").read_bytes()[:-400])
    with pytest.raises(SimulationError):
        output_file.OutputFile("cut.bin")


@pytest.mark.parametrize("name", ["same_units_gpm", "solve_darcy_weisbach", "same_demand_categories"])
def test_the_arrays_are_what_wntr_reads(name):
    network = inp.parse((CASES / f"{name}.inp").read_bytes(), name, check_engine=False).network
    model = inp.load_model(network)
    pipes = [model.get_link(f"L{link}") for link in np.flatnonzero(network.links.is_pipe)]
    for column in ("length", "diameter", "roughness", "minor_loss"):
        ours = getattr(network.links, column)[network.links.is_pipe]
        np.testing.assert_allclose(ours, [getattr(pipe, column) for pipe in pipes], rtol=1e-12)
    junctions = [model.get_node(f"N{node}") for node in range(network.nodes.junction_count)]
    demands = [sum(demand.base_value for demand in node.demand_timeseries_list) for node in junctions]
    np.testing.assert_allclose(network.nodes.base_demand[: len(demands)], demands, rtol=1e-4)
    np.testing.assert_allclose(
        network.nodes.elevation[: len(demands)], [node.elevation for node in junctions]
    )
