"""A file in EPANET 2.2, with nothing of epaopt's but the handle on the library. Values are in SI."""

import ctypes

import numpy as np

from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project

_GPM, _LPS = 1, 5
_FLOW = {_GPM: 0.3048**3 / 448.831, _LPS: 0.3048**3 / 28.317}


class PlainEpanet:
    def __init__(self, path, accuracy=None):
        self.project = project = Project(path.read_bytes())
        units = project.integer("getflowunits")
        self._flow, self._length = _FLOW[units], 0.3048 if units == _GPM else 1.0
        project.call("addpattern", b"always")
        if accuracy:
            project.call("setoption", 1, accuracy)

    def node(self, name):
        return self.project.integer("getnodeindex", name.encode()) - 1

    def run(self, fire=None):
        """The pressure at each node, by time. `fire` is (node, flow); `flows` are those of the last step."""
        project, pressures, step = self.project, {}, 1
        if fire:
            node, flow = self.node(fire[0]) + 1, fire[1] / self._flow / project.real("getoption", 4)
            project.call("adddemand", node, float(flow), b"always", b"")
        project.call("openH")
        project.call("initH", 10)
        while step:
            project.call("runH", ctypes.byref(now := ctypes.c_long()))
            above = project.node_values(NodeValue.HEAD) - project.node_values(NodeValue.ELEVATION)
            pressures[now.value] = np.array(above * self._length)
            self.flows = project.link_values(LinkValue.FLOW) * self._flow
            step = project.seconds("nextH")
        project.call("closeH")
        if fire:
            project.call("deletedemand", node, project.integer("getnumdemands", node))
        return pressures
