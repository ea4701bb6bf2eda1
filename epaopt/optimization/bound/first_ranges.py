"""Ranges of flow and head that every design keeps to, if it meets the limits.

Heads fall along the flow, except in pumps. Water runs from sources and inflows to demands; whatever more a
link carries goes from one source to another, or round through a pump. So it loses no more head than lies
between the sources, plus all that the pumps add. Heads peak where water enters and are lowest where it
leaves, again but for what the pumps add.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from epaopt.optimization.bound.chains import Chains
from epaopt.optimization.bound.devices import Device, ReducingValve, flow_at_loss
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.connectivity import cut_off, reached
from epaopt.simulation.laws import OptionHydraulics
from epaopt.support.errors import SimulationError
from epaopt.support.wording import named


def first_ranges(
    network: Network, hydraulics: OptionHydraulics, chains: Chains, snapshot: Snapshot, devices: list[Device]
) -> tuple[Floats, Floats, Floats]:
    """The most |flow| in each link, and the least and most head at each node."""
    nodes, links, demand, limits = network.nodes, network.links, snapshot.demand, snapshot.limits
    by_link = {device.arc % len(links): device for device in devices}
    _refuse_idle_pumps(network, snapshot, by_link)
    sources = snapshot.head[~nodes.is_junction]
    floor, ceiling = (
        np.where(nodes.is_junction, nodes.elevation + limit, snapshot.head)
        for limit in (limits.min_pressure, limits.max_pressure)
    )
    known, gain = chains.forest_flows(demand), 0.0
    for link, device in by_link.items():
        start, end = links.start[link], links.end[link]
        drop = floor[start] - ceiling[end], ceiling[start] - floor[end]
        gain += device.most_gain(None if chains.sign[link] else known[link], drop)
        if not np.isfinite(gain):
            raise SimulationError(f"nothing limits the head of pump {links.ids[link]}; give --max-pressure")
    most_loss, drawn = float(np.ptp(sources)) + gain, np.abs(demand).sum()
    between = hydraulics.flow_at_loss(np.full((len(links), 1), most_loss)).max(axis=1)
    reach = np.maximum(drawn, 1.01 * np.where(links.is_pipe, between, 0)) + 1e-9
    for link, device in by_link.items():
        reach[link] = max(drawn, flow_at_loss(device, most_loss)) if device.resists else np.inf
    if (is_free := np.isinf(reach)).any():
        reach[is_free] = drawn + _brought_to(network, is_free, reach)
    every_loss = hydraulics.table(reach)[0].max(axis=1).sum() + 1 + gain
    every_loss += sum(max(device.loss(reach[[link]])[0], 0) for link, device in by_link.items())
    held = [sources.max() + device.head for device in devices if isinstance(device, ReducingValve)]
    lowest = min([sources.min(), *held])
    low, high = np.maximum(floor, lowest - every_loss), np.minimum(ceiling, sources.max() + every_loss)
    # A shut link lets a node that is cut off take any head between those of its neighbours.
    low = np.maximum(low, low[demand > 0].min(initial=lowest) - gain - 1e-3 * len(held))
    high = np.minimum(high, high[demand < 0].max(initial=sources.max()) + gain + 1e-3 * len(held))
    low, high = (np.where(nodes.is_junction, side, snapshot.head) for side in (low, high))
    return reach, low, high


def _refuse_idle_pumps(network: Network, snapshot: Snapshot, devices: dict[int, Device]) -> None:
    """Where nothing draws on a pump, EPANET leaves it open at a head that need not be on its curve."""
    links, demand, shut = network.links, snapshot.demand, snapshot.closed
    pumps = [link for link in devices if links.kind[link] == LinkKind.PUMP]
    if not pumps:
        return
    kind = np.where(links.kind == LinkKind.PRV, LinkKind.CHECK_VALVE_PIPE, links.kind)
    one_way, is_source = replace(network, links=replace(links, kind=kind)), ~network.nodes.is_junction

    def has_way(barred: Bools) -> Bools:
        """Per link: water can come to its start, and go from its end."""
        fed = reached(one_way, is_source | (demand < 0), barred)
        drained = reached(one_way, is_source | (demand > 0), barred, upstream=True)
        return fed[links.start] & drained[links.end]

    may_flow = has_way(shut)
    is_never_barred = has_way(shut | np.isin(kind, (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP)))
    for pump in pumps:
        if not may_flow[pump]:
            raise SimulationError(f"pump {links.ids[pump]} has no demand or source on one of its sides")
        if devices[pump].is_steep_at_no_flow and not is_never_barred[pump]:
            without = cut_off(one_way, shut | (np.arange(len(links)) == pump))
            if demand[without].sum() <= 0:  # no demand depends on it
                raise SimulationError(f"a valve or another pump may shut off pump {links.ids[pump]}")


def _brought_to(network: Network, is_free: Bools, reach: Floats) -> Floats:
    """Per link without a resistance, the most that the links around its group of such links carry."""
    ground = network.nodes.junction_count  # all sources count as one node
    start, end = (np.minimum(side, ground) for side in (network.links.start, network.links.end))
    graph = sp.csr_matrix((np.ones(is_free.sum()), (start[is_free], end[is_free])), (ground + 1, ground + 1))
    group: Ints
    count, group = connected_components(graph, directed=False)
    if count > ground + 1 - is_free.sum():
        has_loop = np.bincount(group[start[is_free]], minlength=count) >= np.bincount(group)
        ids = [network.links.ids[link] for link in np.flatnonzero(is_free & has_loop[group[start]])]
        raise SimulationError(
            f"valves or pumps of constant power form a loop with no pipe in it ({named('link', ids, 3)})"
        )
    around = sum(np.bincount(group[side[~is_free]], reach[~is_free], count) for side in (start, end))
    return np.asarray(around)[group[start[is_free]]]
