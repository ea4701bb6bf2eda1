"""Replays a written metric file in plain EPANET 2.2. It shares only the library handle with the optimiser."""

import ctypes

import numpy as np

from epaopt.epanet.toolkit.library import Project

ELEVATION, BASE_DEMAND, TANK_LEVEL, DEMAND, HEAD = 0, 1, 8, 9, 10
INITIAL_STATUS, VELOCITY, STATUS, ENERGY = 4, 9, 11, 13


def steps(project):
    project.call("setoption", 1, 1e-5)
    project.call("setoption", 0, 400.0)
    project.call("openH")
    project.call("initH", 10)
    while True:
        yield project.seconds("runH")
        if not project.seconds("nextH"):
            return


def index(project, kind, name):
    return project.integer(f"get{kind}index", name.encode())


def pressures(project, names):
    places = [index(project, "node", name) for name in names]
    return np.array(
        [project.real("getnodevalue", i, HEAD) - project.real("getnodevalue", i, ELEVATION) for i in places]
    )


def period(data, names, closed=None):
    """(steps, names): pressures over the whole run, with one pipe shut if asked."""
    with Project(data) as project:
        if closed:
            project.call("setlinkvalue", index(project, "link", closed), INITIAL_STATUS, 0.0)
        return np.array([pressures(project, names) for _ in steps(project)])


def fire(data, names, node, flow):
    """The pressures when `flow` L/s more is drawn at `node` in the step of greatest demand."""
    with Project(data) as project:
        junctions = project.integer("getcount", 0) - project.integer("getcount", 1)
        drawn = {
            time: round(project.node_values(DEMAND)[:junctions].clip(0).sum(), 6) for time in steps(project)
        }
    peak = max(drawn, key=drawn.get)
    with Project(data) as project:
        hours = 1 + max(drawn) // project.seconds("gettimeparam", 3)
        burning = (np.arange(hours) == peak // project.seconds("gettimeparam", 3)) * 1.0
        project.call("addpattern", b"fire")
        project.call(
            "setpattern", index(project, "pattern", "fire"), (ctypes.c_double * hours)(*burning), hours
        )
        project.call("adddemand", index(project, "node", node), float(flow), b"fire", b"")
        return next(pressures(project, names) for time in steps(project) if time == peak)


def pumping(data, pump):
    """The mean power in kW."""
    with Project(data) as project:
        link = index(project, "link", pump)
        times, power = np.array(
            [(time, project.real("getlinkvalue", link, ENERGY)) for time in steps(project)]
        ).T
    return float(np.diff(times) @ power[:-1] / times[-1])


def top_velocity(data):
    with Project(data) as project:
        pipes = [project.integer("getlinktype", k + 1) <= 1 for k in range(project.integer("getcount", 2))]
        return max(project.link_values(VELOCITY)[pipes].max() for _ in steps(project))
