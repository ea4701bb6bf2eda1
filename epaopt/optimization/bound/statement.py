"""A problem's cases as one set of arrays, and the box that contains every design that meets them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.bound.branches import Branches
from epaopt.optimization.bound.chains import Chains
from epaopt.optimization.bound.curves import Curves
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.options import Action, Options
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.units import FOOT
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.steady import net_inflow
from epaopt.solvers.relaxation_data import Box, Frame

# EPANET's own departures from the laws.
_LEAST_GRADIENT = 1e-7 / FOOT**2  # m per m3/s: a flatter curve is replaced by this line
_SHUT_CONDUCTANCE = 1e-8 * FOOT**2  # m3/s per m, through a closed link
_VALVE_HEAD = 5e-4 * FOOT  # a check valve keeps its state within this drop,
_VALVE_FLOW = 1e-4 * FOOT**3  # and stays open up to this backflow


@dataclass(frozen=True, eq=False, kw_only=True)
class Statement:
    """See models.relaxation_data for arcs and decisions."""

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
    ranges = [_ranges(network, hydraulics, snapshot) for snapshot in snapshots]
    reach, head_low, head_high = (np.concatenate(part) for part in zip(*ranges, strict=True))
    head_low, head_high = head_low - datum, head_high - datum
    room = np.maximum(np.abs(head_high[start] - head_low[end]), np.abs(head_high[end] - head_low[start]))
    is_closed = np.concatenate([snapshot.closed for snapshot in snapshots])
    is_check_valve = (links.kind[link] == LinkKind.CHECK_VALVE_PIPE) & ~is_closed
    pipes = 1 + options.may_be_doubled[link]
    leak = pipes * (_SHUT_CONDUCTANCE * (room + 10) + _VALVE_FLOW * is_check_valve)
    reach = np.where(is_closed, leak, reach + leak[is_closed | is_check_valve].sum())
    offsets = [chains.forest_flows(snapshot.demand) for snapshot in snapshots]
    reach = np.where(chains.sign[link] == 0, np.abs(np.concatenate(offsets)), reach)
    slack = 1e-6 + 1e-7 * np.minimum(room, 1e3) + _LEAST_GRADIENT * reach + _VALVE_HEAD * is_check_valve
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


def _ranges(
    network: Network, hydraulics: OptionHydraulics, snapshot: Snapshot
) -> tuple[Floats, Floats, Floats]:
    """The most |flow| in each link, and the least and most head at each node.

    Heads fall along the flow, so no water circulates: it runs along paths that begin or end at a demand,
    or else from one source to a lower one. Heads peak where water enters and are lowest where it leaves.
    """
    nodes, demand, limits = network.nodes, snapshot.demand, snapshot.limits
    sources = snapshot.head[~nodes.is_junction]
    between = hydraulics.flow_at_loss(np.full((len(network.links), 1), np.ptp(sources))).max(axis=1)
    reach = np.maximum(np.abs(demand).sum(), 1.01 * between) + 1e-9
    every_loss = hydraulics.table(reach)[0].max(axis=1).sum() + 1
    low = np.maximum(nodes.elevation + limits.min_pressure, sources.min() - every_loss)
    high = np.minimum(nodes.elevation + limits.max_pressure, sources.max() + every_loss)
    low = np.maximum(low, low[demand > 0].min(initial=sources.min()))
    high = np.minimum(high, high[demand < 0].max(initial=sources.max()))
    low, high = (np.where(nodes.is_junction, side, snapshot.head) for side in (low, high))
    return reach, low, high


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
