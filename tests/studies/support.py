"""Judges with plain EPANET and WNTR, apart from the code under test."""

import itertools
from pathlib import Path

import numpy as np

from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from tests.builders import SIZES, random_network

TREE = {"catalog": "prices.csv", "min_pressure": "30m"}


def small_loops(seed, **shape):
    """Writes small.inp and sizes.csv, and returns the text of the first."""
    text = random_network(seed, **{"junctions": 4, "loops": 2} | shape)
    Path("small.inp").write_text(text)
    rows = (f"{diameter},{price}\n" for diameter, price in SIZES.items())
    Path("sizes.csv").write_text("diameter_mm,cost_per_m\n" + "".join(rows))
    return text


def lowest_pressure(path):
    with Project(Path(path).read_bytes(), "2.3") as project:
        project.call("openH")
        return _pressures(project).min()


def every_design(text, min_pressure):
    """Of a metric network with one reservoir: diameters, cost, margin and Todini's index of each design."""
    with Project(text.encode(), "2.3") as project:
        project.call("setoption", 1, 1e-7)
        project.call("openH")
        length, ground = project.link_values(LinkValue.LENGTH), project.node_values(NodeValue.ELEVATION)
        designs, margins, indices = np.array(list(itertools.product(SIZES, repeat=len(length)))), [], []
        for design in designs:
            project.set_link_values(LinkValue.DIAMETER, list(range(1, len(length) + 1)), design.tolist())
            spare, demand = _pressures(project) - min_pressure, project.node_values(NodeValue.DEMAND)[:-1]
            margins.append(spare.min())
            indices.append(demand @ spare / (demand @ (ground[-1] - ground[:-1] - min_pressure)))
    costs = np.vectorize(SIZES.get, otypes=[float])(designs) @ length
    return designs, costs, np.array(margins), np.array(indices)


def wntr_todini(model, min_pressure, time=0):
    import wntr

    model.options.hydraulic.accuracy = 1e-5
    run = wntr.sim.EpanetSimulator(model).run_sim()
    nodes = (run.node[name] for name in ("head", "pressure", "demand"))
    return wntr.metrics.todini_index(*nodes, run.link["flowrate"], model, min_pressure)[time]


def _pressures(project):
    project.call("initH", 10)
    project.seconds("runH")
    junctions = project.integer("getcount", 0) - project.integer("getcount", 1)
    return (project.node_values(NodeValue.HEAD) - project.node_values(NodeValue.ELEVATION))[:junctions]
