import numpy as np
import pytest

from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.simulation.connectivity import may_shut
from tests.builders import CASES


@pytest.mark.parametrize("name", ["solve_controls", "solve_check_valve", "same_units_gpm", "same_units_cmh"])
@pytest.mark.parametrize("option", [b"", b"HTOL 0.001"])
def test_heads_and_flows_read_in_bulk_are_the_getters_at_every_step(name, option):
    network = inp.read(CASES / f"{name}.inp").network
    with Project(network.model.replace(b"[OPTIONS]", b"[OPTIONS]\n" + option), "2.2") as project:
        project.call("openH")
        project.call("initH", 10)
        while True:
            project.seconds("runH")
            flows = project.flows(np.flatnonzero(may_shut(network)).tolist())
            assert flows == pytest.approx(project.link_values(LinkValue.FLOW), rel=1e-12, abs=0)
            assert project.heads() == pytest.approx(project.node_values(NodeValue.HEAD), rel=1e-12)
            if not project.seconds("nextH"):
                break
        assert [array._unit is None for array in project._arrays] == [bool(option)] * 2
