"""One district of a very large network as a problem of its own, so that a step there takes a set time.

Of the rest it keeps a rim of fixed pipes, and the mains that feed both from the sources. Every other link
keeps its present flow, and a pump or a valve the head after it. So the present design has the same heads in
both networks. A node that is kept may lose only as much head as those that it feeds can spare.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from epaopt.epanet import inp
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.problem import objective
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.network import WATER_VISCOSITY, Law, LinkKind, Network
from epaopt.problem.options import Options
from epaopt.problem.problem import Problem
from epaopt.problem.units import FLOW_UNITS
from epaopt.simulation.steady import net_inflow

_ROUNDING = 2e-4  # m, by which the two networks' heads may differ


@dataclass(frozen=True, eq=False)
class District:
    problem: Problem
    variables: Ints  # of the whole network, in the order of the district's own


def has_districts(evaluator: Evaluator) -> bool:
    """Whether it is large enough, and a design's pipes settle one steady state and nothing else."""
    problem, network = evaluator.problem, evaluator.network
    is_steady = len(problem.loadings) == 1 and not network.duration and network.has_fixed_demands
    has_more = problem.decisions or evaluator.rules or evaluator.score or objective.needs_duties(problem)
    return is_steady and not has_more and len(evaluator.pipes) >= evaluator.settings.districts_from


def district_of(evaluator: Evaluator, now: Evaluation, in_tree: Bools, node_ranks: Ints) -> District | None:
    """`in_tree` marks the links by which the water goes. None if nothing there is free to change."""
    network, links, run = evaluator.network, evaluator.network.links, now.runs[0]
    inner, outer = evaluator.settings.district_nodes
    feeder = _feeders(network, in_tree & links.is_pipe & ~run.shut[0], in_tree & ~links.is_pipe)
    is_own, is_kept = (_with_feeders(node_ranks < count, feeder) for count in (inner, outer))
    is_source = feeder == np.arange(len(feeder))
    is_laid = is_kept[links.start] & is_kept[links.end] & links.is_pipe & ~run.shut[0]
    is_laid &= ~(is_source[links.start] & is_source[links.end])
    is_kept &= np.bincount(np.append(links.start[is_laid], links.end[is_laid]), minlength=len(feeder)) > 0
    kept, options = np.flatnonzero(is_laid), evaluator.problem.options
    is_free = (is_own[links.start] & is_own[links.end] & (options.count > 1))[kept]
    is_free &= np.bincount(options.group)[options.group[kept]] == 1
    if not is_free.any():
        return None
    nodes = np.append(np.flatnonzero(is_kept & ~is_source), np.flatnonzero(is_kept & is_source))
    demand = net_inflow(network, run.flow[0] * is_laid)
    part = inp.parse(_text(network, nodes, kept, is_source, run.head[0], demand), "district", False).network
    limits = _limits(evaluator.problem, run.head[0], _nearest_kept(is_kept, feeder), nodes, kept)
    limits.min_pressure[is_source[nodes]], limits.max_pressure[is_source[nodes]] = -np.inf, np.inf
    problem = Problem(
        network=part,
        catalog=evaluator.problem.catalog,
        options=_options(options, kept, is_free, now.design.option[kept]),
        loadings=(Loading(limits=limits),),
    )
    return District(problem, evaluator.pipes.of_link[kept[is_free]])


def _feeders(network: Network, pipes: Bools, devices: Bools) -> Ints:
    """Per node, the next towards a source along these links; itself at a source or after a device."""
    links, count, used = network.links, len(network.nodes), pipes | devices
    sources = np.flatnonzero(~network.nodes.is_junction)
    ends = np.append(links.start[used], np.full(len(sources), count)), np.append(links.end[used], sources)
    graph = sp.csr_matrix((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
    feeder = breadth_first_order(graph, count, directed=False)[1][:count]
    is_first = (feeder < 0) | (feeder == count)
    start, end = links.start[devices], links.end[devices]
    is_first[np.where(feeder[end] == start, end, start)] = True
    return np.where(is_first, np.arange(count), feeder)


def _with_feeders(marked: Bools, feeder: Ints) -> Bools:
    marked, front = marked.copy(), np.flatnonzero(marked)
    while len(front := np.unique(feeder[front][~marked[feeder[front]]])):
        marked[front] = True
    return marked


def _nearest_kept(is_kept: Bools, feeder: Ints) -> Ints:
    """Per node, the first on its way to a source that is kept, or else that source."""
    nearest = np.where(is_kept, np.arange(len(feeder)), feeder)
    while not np.array_equal(further := nearest[nearest], nearest):
        nearest = further
    return nearest


def _limits(problem: Problem, head: Floats, nearest: Ints, nodes: Ints, links: Ints) -> Limits:
    limits, pressure = problem.limits, head - problem.network.nodes.elevation
    fall, rise = np.full((2, len(head)), np.inf)
    np.minimum.at(fall, nearest, pressure - limits.min_pressure)
    np.minimum.at(rise, nearest, limits.max_pressure - pressure)
    lowest, highest = (pressure - fall.clip(_ROUNDING))[nodes], (pressure + rise.clip(_ROUNDING))[nodes]
    return Limits(
        min_pressure=lowest,
        max_pressure=highest,
        min_stated=np.isfinite(lowest),
        max_stated=np.isfinite(highest),
        min_velocity=limits.min_velocity[links],
        max_velocity=limits.max_velocity[links],
        max_gradient=limits.max_gradient[links],
    )


def _options(options: Options, links: Ints, is_free: Bools, present: Ints) -> Options:
    column = np.where(is_free[:, None], np.arange(options.cost.shape[1]), present[:, None])
    tables = {
        field.name: table[links[:, None], column]
        for field in fields(options)
        if (table := getattr(options, field.name)).ndim == 2
    }
    count = np.where(is_free, options.count[links], 1)
    return replace(options, count=count, group=np.arange(len(links)), **tables)


def _text(
    network: Network, nodes: Ints, links: Ints, is_source: Bools, head: Floats, demand: Floats
) -> bytes:
    pipes, ground = network.links, network.nodes.elevation
    roughness = pipes.roughness * (1e3 if network.law is Law.DARCY_WEISBACH else 1)
    rows = [
        "[JUNCTIONS]",
        *(f"{node} {ground[node]} {demand[node] / FLOW_UNITS['LPS']}" for node in nodes[~is_source[nodes]]),
        "[RESERVOIRS]",
        *(f"{node} {head[node]}" for node in nodes[is_source[nodes]]),
        "[PIPES]",
        *(
            f"{k} {pipes.start[k]} {pipes.end[k]} {pipes.length[k]} {1e3 * pipes.diameter[k]} {roughness[k]} "
            f"{pipes.minor_loss[k]} {'OPEN' if pipes.kind[k] == LinkKind.PIPE else 'CV'}"
            for k in links
        ),
        f"[OPTIONS]\nUNITS LPS\nHEADLOSS {network.law.value}\nACCURACY 1e-5",
        f"VISCOSITY {network.viscosity / WATER_VISCOSITY}\n",
    ]
    return "\n".join(rows).encode()
