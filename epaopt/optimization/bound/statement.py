"""A problem's cases as one set of arrays, and the box that contains every design that meets them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.epanet.toolkit.library import Project
from epaopt.optimization.bound.branches import Branches
from epaopt.optimization.bound.chains import Chains
from epaopt.optimization.bound.curves import Curves
from epaopt.optimization.bound.devices import SHUT_CONDUCTANCE, VALVE_FLOW, VALVE_HEAD, Device, devices_of
from epaopt.optimization.bound.first_ranges import first_ranges
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.options import Action, Options
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.units import FOOT
from epaopt.simulation.engine import fast_version
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.steady import net_inflow
from epaopt.solvers.relaxation_data import Box, Frame

_LEAST_GRADIENT = 1e-7 / FOOT**2  # m per m3/s: EPANET replaces a flatter curve by this line


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement:
    """See solvers.relaxation_data for arcs and decisions."""

    frame: Frame
    root: Box
    curves: Curves
    branches: Branches
    links: Ints  # those that are not contracted
    link_decision: Ints  # of each of these
    may_mix: Bools  # (decisions, options): the sizes that can share a split pipe
    least: Floats  # (arcs, options): the |flow| that the limits allow
    most: Floats
    pressure_class: Floats
    is_closed: Bools  # per arc
    is_check_valve: Bools
    is_device: Bools  # a pump or a valve that is not held shut
    devices: tuple[Device, ...]
    leak: Floats  # the most that it passes when shut
    ground: Floats  # per node, as a head; infinite where no pressure class applies
    datum: Floats  # per node: the level that its heads are measured from


def state(problem: Problem, snapshots: Sequence[Snapshot]) -> Statement:
    """The snapshots' limits are taken as they are, so any tolerance must be in them already."""
    network, options, cases = problem.network, problem.options, len(snapshots)
    links, nodes = network.links, network.nodes
    hydraulics, chains = OptionHydraulics(problem), Chains.of(network)
    leaders, decision, cost = decisions_of(options)
    link, case = np.tile(np.arange(len(links)), cases), np.repeat(np.arange(cases), len(links))
    start, end = links.start[link] + case * len(nodes), links.end[link] + case * len(nodes)
    datum = np.repeat([snapshot.head[~nodes.is_junction].max() for snapshot in snapshots], len(nodes))
    devices = _devices(network, snapshots)
    ranges = [
        first_ranges(network, hydraulics, chains, *pair) for pair in zip(snapshots, devices, strict=True)
    ]
    reach, head_low, head_high = (np.concatenate(part) for part in zip(*ranges, strict=True))
    head_low, head_high = head_low - datum, head_high - datum
    room = np.maximum(np.abs(head_high[start] - head_low[end]), np.abs(head_high[end] - head_low[start]))
    is_closed = np.concatenate([snapshot.closed for snapshot in snapshots])
    is_check_valve = (links.kind[link] == LinkKind.CHECK_VALVE_PIPE) & ~is_closed
    is_device = ~links.is_pipe[link] & ~is_closed
    pipes = 1 + options.may_be_doubled[link]
    leak = pipes * (SHUT_CONDUCTANCE * (room + 10) + VALVE_FLOW * (is_check_valve | is_device))
    reach = np.where(is_closed, leak, reach + leak[is_closed | is_check_valve | is_device].sum())
    offsets = [chains.forest_flows(snapshot.demand) for snapshot in snapshots]
    reach = np.where(chains.sign[link] == 0, np.abs(np.concatenate(offsets)), reach)
    slack = 1e-6 + 1e-7 * np.minimum(room, 1e3) + _LEAST_GRADIENT * reach + VALVE_HEAD * is_check_valve
    balances = [_balances(network, chains, *pair) for pair in zip(snapshots, offsets, strict=True)]
    is_junction, heads = np.tile(nodes.is_junction, cases), np.maximum(-head_low, head_high)
    unseen = slack * reach + (is_closed | is_check_valve) * 2 * leak * (heads[start] + heads[end])
    power_slack = sum(
        np.bincount(side, unseen * (chains.sign[link] != 0), len(heads)) for side in (start, end)
    )
    frame = Frame(
        cost=cost,
        decision=decision[link],
        start=start,
        end=end,
        chain=chains.chain[link] + case * chains.count,
        sign=chains.sign[link],
        offset=np.concatenate(offsets),
        loss_slack=slack,
        node_case=np.repeat(np.arange(cases), len(nodes)),
        draw=np.concatenate([net_inflow(network, offset * (chains.sign != 0)) for offset in offsets]),
        power_slack=np.where(is_junction & (power_slack > 0), power_slack, np.inf),
        balance=sp.block_diag([rows for rows, _, _ in balances], format="csr"),
        balance_low=np.concatenate([low for _, low, _ in balances]),
        balance_high=np.concatenate([high for _, _, high in balances]),
    )
    low, high = chain_ranges(frame, -reach, reach)
    windows = [hydraulics.flow_window(snapshot.limits) for snapshot in snapshots]
    may_mix = options.may_be_split[:, None] & (options.action == Action.NEW) & problem.split
    return Statement(
        frame=frame,
        root=Box(
            allowed=options.offered[leaders], low=low, high=high, head_low=head_low, head_high=head_high
        ),
        curves=Curves(problem, hydraulics, link),
        branches=Branches(),
        links=np.arange(len(links)),
        link_decision=decision,
        may_mix=may_mix[leaders],
        least=np.concatenate([least for least, _ in windows]),
        most=np.concatenate([most for _, most in windows]),
        pressure_class=options.pressure_class[link],
        is_closed=is_closed,
        is_check_valve=is_check_valve,
        is_device=is_device,
        devices=tuple(device for of_case in devices for device in of_case),
        leak=leak,
        ground=np.tile(np.where(nodes.is_junction & ~nodes.is_joint, nodes.elevation, np.inf), cases) - datum,
        datum=datum,
    )


def decisions_of(options: Options) -> tuple[Ints, Ints, Floats]:
    """Each decision's first link, each link's decision, and the cost of each decision's options."""
    leaders, decision = np.unique(options.group, return_inverse=True)
    cost = np.zeros((len(leaders), options.cost.shape[1]))
    np.add.at(cost, decision, options.cost)
    return leaders, decision, cost


def chain_ranges(frame: Frame, flow_low: Floats, flow_high: Floats) -> tuple[Floats, Floats]:
    """The chain flows that keep every arc within its range."""
    arcs = frame.looped
    below, above = (flow_low - frame.offset)[arcs], (flow_high - frame.offset)[arcs]
    forward = frame.sign[arcs] > 0
    low, high = np.full(frame.balance.shape[1], -np.inf), np.full(frame.balance.shape[1], np.inf)
    np.maximum.at(low, frame.chain[arcs], np.where(forward, below, -above) - 1e-12)
    np.minimum.at(high, frame.chain[arcs], np.where(forward, above, -below) + 1e-12)
    return low, high


def _devices(network: Network, snapshots: Sequence[Snapshot]) -> list[list[Device]]:
    """Per case."""
    if network.links.is_pipe.all():
        return [[] for _ in snapshots]
    with Project(network.model, fast_version(network)) as project:
        return [
            devices_of(project, network, snapshot, case * len(network.links))
            for case, snapshot in enumerate(snapshots)
        ]


def _balances(
    network: Network, chains: Chains, snapshot: Snapshot, offset: Floats
) -> tuple[sp.csr_matrix, Floats, Floats]:
    """One row for each junction where chains meet, and for each source with a least inflow."""
    links, nodes, looped = network.links, network.nodes, np.flatnonzero(chains.sign)
    ends = np.concatenate([links.end[looped], links.start[looped]])
    signs = np.concatenate([chains.sign[looped], -chains.sign[looped]]).astype(float)
    inflow = sp.csr_matrix((signs, (ends, np.tile(chains.chain[looped], 2))), (len(nodes), chains.count))
    inflow.eliminate_zeros()
    least = np.full(len(nodes), -np.inf) if snapshot.min_inflow is None else snapshot.min_inflow
    low = np.where(nodes.is_junction, 0.0, least - net_inflow(network, offset))
    stated = np.flatnonzero((np.diff(inflow.indptr) > 0) & np.isfinite(low))
    return inflow[stated], low[stated], np.where(nodes.is_junction, 0.0, np.inf)[stated]
