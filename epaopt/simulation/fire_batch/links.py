"""What a snapshot makes of each link, whatever the sizes of the pipes."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from epaopt.epanet.toolkit.library import NodeValue
from epaopt.problem.arrays import Bools
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.units import FOOT
from epaopt.simulation.engine import Engine
from epaopt.simulation.fire_batch import devices

HEAD_TOLERANCE, FLOW_TOLERANCE = 5e-4 * FOOT, 1e-4 * FOOT**3  # EPANET's, for a change of status
_CAN_OVERFLOW = 26  # a node value of the toolkit
_REGULATING = (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)


class FrozenLinks:
    """Arrays are per link."""

    def __init__(self, engine: Engine, snapshot: Snapshot) -> None:
        network, project = engine.network, engine.project
        links, count = network.links, len(network.links)
        self.closed = snapshot.closed.copy()
        self.minor_loss = links.minor_loss.copy()
        self.laws: dict[int, devices.LossLaw] = {}  # of the links that are neither pipes nor open valves
        self.shutoff = np.zeros(count)  # the head that a one-way link can overcome
        self.target = np.full(count, np.nan)  # the head or the flow that a valve regulates
        forward_only = links.kind == LinkKind.CHECK_VALVE_PIPE
        bypassed = {choice.index for choice in engine.choices if choice.is_bypass}
        self.closed[list(bypassed)] = False
        for link in set(np.flatnonzero(~links.is_pipe & ~self.closed).tolist()) - bypassed:
            setting = float(snapshot.setting[link])
            if links.kind[link] == LinkKind.PUMP:
                if setting > 0:
                    self.laws[link], self.shutoff[link] = devices.pump_law(project, network, link, setting)
                self.closed[link], forward_only[link] = not setting > 0, True
            elif links.kind[link] in _REGULATING:
                self.target[link] = _target(engine, link, setting)
            elif law := devices.valve_law(project, network, link, setting):
                self.laws[link] = law
            else:
                self.minor_loss[link] = devices.loss_coefficient(project, network, link, setting)
        if project.version == "2.2":
            is_forced_open = _sustains_a_dead_end(network, ~np.isnan(self.target))
            self.target[is_forced_open], forward_only[is_forced_open] = np.nan, True
        full, empty = _tanks_at_their_ends(engine, snapshot)
        forward_only |= full[links.start] | empty[links.end]
        backward_only = full[links.end] | empty[links.start]
        self.closed |= forward_only & backward_only
        self.direction = np.where(self.closed, 0, forward_only.astype(int) - backward_only)  # 0: either way


def _target(engine: Engine, link: int, setting: float) -> float:
    network, links = engine.network, engine.network.links
    if links.kind[link] == LinkKind.FCV:
        return setting * network.units.flow
    held = links.end[link] if links.kind[link] == LinkKind.PRV else links.start[link]
    return float(network.nodes.elevation[held]) + setting * devices.head_per_pressure(engine.project, network)


def _sustains_a_dead_end(network: Network, regulates: Bools) -> Bools:
    """The PSVs that are the only supply of their zone. EPANET 2.2 opens them, whatever the pressure."""
    nodes, links = network.nodes, network.links
    sustains, reduces = (regulates & (links.kind == kind) for kind in (LinkKind.PSV, LinkKind.PRV))
    if not sustains.any():
        return sustains
    joins = ~(sustains | reduces)
    graph = sp.coo_matrix((np.ones(joins.sum()), (links.start[joins], links.end[joins])), (len(nodes),) * 2)
    zone, has_head = connected_components(graph, directed=False)[1], ~nodes.is_junction | (nodes.emitter > 0)
    has_head[links.end[reduces]] = has_head[links.start[sustains]] = True
    return np.asarray(sustains & ~np.isin(zone[links.end], zone[has_head]))


def _tanks_at_their_ends(engine: Engine, snapshot: Snapshot) -> Bools:
    """Per node, whether it is a full tank, and whether it is an empty one."""
    network = engine.network
    found = np.zeros((2, len(network.nodes)), bool)
    for tank in np.flatnonzero(network.nodes.kind == NodeKind.TANK).tolist():
        low, high, overflows = (
            engine.project.real("getnodevalue", engine.node_index(tank), what)
            for what in (NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL, _CAN_OVERFLOW)
        )
        level, unit = snapshot.head[tank] - network.nodes.elevation[tank], network.units.length
        is_full = level >= high * unit - HEAD_TOLERANCE and not overflows
        found[:, tank] = is_full, level <= low * unit + HEAD_TOLERANCE
    return found
