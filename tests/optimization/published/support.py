"""Runs a method, and judges its design from the written file in plain EPANET."""

from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.optimization import method_named
from epaopt.problem import objective
from epaopt.problem.run import Run
from epaopt.simulation.steady import SnapshotSimulator, first_snapshots
from tests.builders import NETWORKS

each_solver = pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
each_model = pytest.mark.parametrize("method", ["lp", "lpg", "ilp"])


def example(name, **settings):
    return build(open_study(NETWORKS / f"{name}.toml", settings))


def solved(method, problem, split=None, **run):
    """The outcome and its cost; the design must hold in every loading."""
    problem = problem if split is None else replace(problem, split=split)
    assert method_named(method).unfit(problem) is None
    outcome = method_named(method).solve(problem, Run(**run))
    assert outcome.design is not None, outcome.warnings
    assert SnapshotSimulator(problem, first_snapshots(problem)).holds(outcome.design)
    assert problem.split or not outcome.design.splits
    assert outcome.lower_bound is None and not outcome.infeasible
    return outcome, objective.cost(problem, outcome.design)


def millimetres(problem, design):
    """Per pipe, the sizes of its pieces."""
    sizes = 1e3 * problem.options.diameter
    return {
        name: [round(float(sizes[link, k]), 1) for k in (design.option[link], *_last(design, link))]
        for link, name in enumerate(problem.network.links.ids)
    }


def _last(design, link):
    return [design.splits[link].option] if link in design.splits else []


def written(file, problem, design):
    """The pressure at each of the file's own junctions, and all velocities, in a metric file."""
    with Project(inp.patch(file, problem.options, design).data) as project:
        project.call("setoption", 1, 1e-7)
        project.call("openH")
        project.call("initH", 10)
        project.seconds("runH")
        pressure = project.node_values(NodeValue.HEAD) - project.node_values(NodeValue.ELEVATION)
        names = problem.network.nodes.ids[: problem.network.nodes.junction_count]
        places = np.array([project.integer("getnodeindex", name.encode()) for name in names]) - 1
        return dict(zip(names, pressure[places], strict=True)), project.link_values(LinkValue.VELOCITY)
