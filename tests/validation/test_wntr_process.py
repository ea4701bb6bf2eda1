import os
import signal
import sys

import numpy as np
import pytest

from epaopt.epanet import inp
from epaopt.epanet.toolkit import output_file
from epaopt.support.background import checkpoint, in_background
from epaopt.support.errors import SimulationError
from epaopt.validation.wntr_process import wntr_process
from tests.epanet.inp.support import CASES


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
