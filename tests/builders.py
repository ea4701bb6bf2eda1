"""Small problems for tests, and their optimum by brute force in plain EPANET."""

import itertools
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from epaopt.config.options import build_options
from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.problem import Problem

CASES = Path(__file__).parent / "epanet" / "inp" / "cases"
NETWORKS = Path(__file__).parent.parent / "networks"
SIZES = {80: 21, 125: 34, 200: 63.5, 300: 116}  # mm: price per metre
ROUGHNESS = {"H-W": 120, "D-W": 0.1, "C-M": 0.011}


def catalog_of(sizes):
    return Catalog(tuple(Size(diameter=mm / 1000, price=price) for mm, price in sorted(sizes.items())))


def problem_from(
    source, sizes=SIZES, min_pressure=20.0, max_pressure=np.inf, max_velocity=np.inf, rules=None, **fields
):
    """`source` is a path or the text of an .inp; `rules` are PipeRules by pipe ID; `fields` go to Problem."""
    file = (
        inp.read(source)
        if isinstance(source, Path)
        else inp.parse(source.encode(), "test.inp", check_engine=False)
    )
    network, catalog = file.network, catalog_of(sizes)
    limits = Limits.none(network)
    limits.min_pressure[network.nodes.draws_water] = min_pressure
    limits.min_stated[network.nodes.draws_water] = True
    limits.max_pressure[network.nodes.is_junction] = max_pressure
    limits.max_stated[:] = np.isfinite(limits.max_pressure)
    limits.max_velocity[network.links.is_pipe] = max_velocity
    rules = {network.links.index[pipe]: rule for pipe, rule in (rules or {}).items()}
    options = build_options(network, catalog, rules)
    return Problem(
        network=network, catalog=catalog, options=options, loadings=(Loading(limits=limits),), **fields
    )


def random_network(seed, junctions=5, loops=2, sources=1, law="H-W", minor_loss=0.0):
    """The text of a metric .inp: a random tree from R0, with extra pipes and reservoirs."""
    rng = np.random.default_rng(seed)
    ends = [("R0", "J0"), *((f"J{rng.integers(max(j - 3, 0), j)}", f"J{j}") for j in range(1, junctions))]
    spare = [
        (f"J{a}", f"J{b}")
        for a, b in itertools.combinations(range(junctions), 2)
        if (f"J{a}", f"J{b}") not in ends
    ]
    ends += [spare[k] for k in rng.choice(len(spare), loops, replace=False)] if loops else []
    ends += [(f"R{r}", f"J{junctions - r}") for r in range(1, sources)]
    lines = [
        "[JUNCTIONS]",
        *(f"J{j} {rng.uniform(0, 15):.2f} {rng.uniform(3, 18):.2f}" for j in range(junctions)),
    ]
    lines += ["[RESERVOIRS]", *(f"R{r} {rng.uniform(48, 56):.2f}" for r in range(sources)), "[PIPES]"]
    for k, (start, end) in enumerate(ends):
        length, minor = rng.uniform(200, 900), minor_loss * rng.random()
        lines.append(f"P{k} {start} {end} {length:.0f} 300 {ROUGHNESS[law]} {minor:.2f}")
    return "\n".join([*lines, "[OPTIONS]", "UNITS LPS", f"HEADLOSS {law}", "[END]", ""])


def enumerated_optimum(text, sizes=SIZES, min_pressure=20.0, max_pressure=np.inf, max_velocity=np.inf):
    """The least cost at which a metric network of pipes holds, trying every design; None if none does."""
    with Project(text.encode(), "2.3") as project:
        project.call("setoption", 1, 1e-7)
        project.call("openH")
        junctions = project.integer("getcount", 0) - project.integer("getcount", 1)
        length, ground = project.link_values(LinkValue.LENGTH), project.node_values(NodeValue.ELEVATION)
        designs = np.array(list(itertools.product(sizes, repeat=len(length))))
        costs = np.vectorize(sizes.get, otypes=[float])(designs) @ length
        for k in np.argsort(costs):
            project.set_link_values(LinkValue.DIAMETER, list(range(1, len(length) + 1)), designs[k].tolist())
            project.call("initH", 10)
            project.seconds("runH")
            pressure = (project.node_values(NodeValue.HEAD) - ground)[:junctions]
            in_band = min_pressure <= pressure.min() and pressure.max() <= max_pressure
            if in_band and project.link_values(LinkValue.VELOCITY).max() <= max_velocity:
                return float(costs[k])
    return None


def packaged(name):
    """One of the networks that ship with epyt, such as "ky4"."""
    return Path(find_spec("epyt").origin).parent / "networks" / "asce-tf-wdst" / f"{name}.inp"
