"""The available fire flow at every node with demand, as a user would script it on the EPANET toolkit.

    python -m benchmarking.bisection NET.inp 14

Prints {node: m3/s} for a fire pressure in metres. The file must be a single period in GPM or LPS. It starts
at once, keeps the project open, and uses the bulk getters of EPANET 2.3.
"""

import ctypes
import json
import sys
from pathlib import Path

import numpy as np

from epaopt.epanet.toolkit.library import Count, NodeValue, Option, Project

_CAP, _ACCURACY, _NO_FLOW = 0.5, 0.002, 1e-6  # m3/s, a share, m3/s
_UNITS = {1: (6.30902e-5, 0.3048), 5: (1e-3, 1.0)}  # by EPANET's code: of flow and of head
_SOURCES = 1  # a count of the toolkit


def available_flows(path: Path, fire_pressure: float) -> dict[str, float]:
    project = Project(path.read_bytes(), "2.3")
    flow_unit, head_unit = _UNITS[project.integer("getflowunits")]
    flow_unit *= project.real("getoption", Option.DEMAND_MULTIPLIER)
    junctions = range(1, project.integer("getcount", Count.NODES) - project.integer("getcount", _SOURCES) + 1)
    hydrants = [node for node in junctions if _draws_water(project, node)]
    required = project.node_values(NodeValue.ELEVATION) * head_unit + fire_pressure
    project.call("addpattern", b"always")
    project.call("openH")

    def margins() -> np.ndarray:
        project.call("initH", 10)
        project.seconds("runH")
        return project.node_values(NodeValue.HEAD) * head_unit - required

    static = margins()
    bound, found = [node - 1 for node in hydrants if static[node - 1] >= 0], {}
    for node in hydrants:
        project.call("adddemand", node, 0.0, b"always", b"")
        fire, low, high = project.integer("getnumdemands", node), 0.0, _CAP if static[node - 1] >= 0 else 0.0
        flow = high
        while high - low > max(_ACCURACY * high, _NO_FLOW):
            project.call("setbasedemand", node, fire, flow / flow_unit)
            low, high = (flow, high) if margins()[bound].min() >= 0 else (low, flow)
            flow = (low + high) / 2
        project.call("deletedemand", node, fire)
        project.call("getnodeid", node, name := ctypes.create_string_buffer(32))
        found[name.value.decode()] = flow
    return found


def _draws_water(project: Project, node: int) -> bool:
    categories = range(1, project.integer("getnumdemands", node) + 1)
    return any(project.real("getbasedemand", node, category) > 0 for category in categories)


if __name__ == "__main__":
    print(json.dumps(available_flows(Path(sys.argv[1]), float(sys.argv[2]))))
