"""Problems for the tests of validation and of real networks."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import numpy as np

from epaopt.config.options import PipeRule, build_options
from epaopt.epanet import inp
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.design import Design
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.problem import Problem
from epaopt.validation.verdict import judge

CASES = Path(__file__).parents[1] / "epanet" / "inp" / "cases"
SIZES = (80, 100, 125, 150, 200, 250, 300, 350, 400, 500, 600)


def bundled(name):
    """A network that WNTR ships."""
    return Path(importlib.util.find_spec("wntr").origin).parent / "library" / "networks" / f"{name}.inp"


def catalog(sizes=SIZES, **more):
    return Catalog(tuple(Size(diameter=mm / 1e3, price=20 + 0.025 * mm**1.5, **more) for mm in sizes))


def made(source, minimum=25.0, sizes=None, action="size", **pipe_limits):
    """(file, unguarded problem) of a path or a text."""
    file = inp.read(source) if isinstance(source, Path) else inp.parse(source.encode(), "test.inp", False)
    network, sizes = file.network, sizes or catalog()
    limits = limits_of(network, minimum, **pipe_limits)
    options = build_options(network, sizes, default=PipeRule(action=action))
    return file, Problem(network=network, catalog=sizes, options=options, loadings=(Loading(limits=limits),))


def limits_of(network, minimum, **pipe_limits):
    none, binds = Limits.none(network), network.nodes.draws_water
    per_link = {
        name: np.where(network.links.is_pipe, value, getattr(none, name))
        for name, value in pipe_limits.items()
    }
    return replace(none, min_pressure=np.where(binds, minimum, -np.inf), min_stated=binds.copy(), **per_link)


def with_fires(problem, flow, minimum, nodes=None):
    network = problem.network
    chosen = (
        np.flatnonzero(network.nodes.draws_water) if nodes is None else map(network.nodes.index.get, nodes)
    )
    limits = limits_of(network, minimum)
    fires = (
        Loading(name=f"fire at {network.nodes.ids[node]}", limits=limits, fire=Fire(int(node), flow))
        for node in chosen
    )
    return replace(problem, loadings=(*problem.loadings, *fires))


def with_outages(problem, minimum, pipes=None):
    network = problem.network
    chosen = np.flatnonzero(network.links.is_pipe) if pipes is None else map(network.links.index.get, pipes)
    limits = limits_of(network, minimum)
    outages = (
        Loading(name=f"outage of {network.links.ids[link]}", limits=limits, outage=int(link))
        for link in chosen
    )
    return replace(problem, loadings=(*problem.loadings, *outages))


def with_limits(problem, **columns):
    """Changes the limits of the file's own loading."""
    own = replace(problem.loadings[0], limits=replace(problem.limits, **columns))
    return replace(problem, loadings=(own, *problem.loadings[1:]))


def everywhere(problem, column):
    return Design(np.minimum(column, problem.options.count - 1))


def verdict_on(file, problem, design, **how):
    return judge(problem, design, inp.patch(file, problem.options, design), **how)
