"""Where water can arrive. EPANET gives a cut-off node a head all the same, often without a warning."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import LinkKind, Network


def never_open(network: Network) -> Bools:
    """A pump that starts closed may still be started by its speed pattern."""
    links = network.links
    return np.asarray(links.closed & ~links.switched & (links.kind != LinkKind.PUMP))


def may_shut(network: Network) -> Bools:
    """The links that EPANET can close: by their kind, a control, or a full or empty tank."""
    links, is_junction = network.links, network.nodes.is_junction
    at_source = ~is_junction[links.start] | ~is_junction[links.end]
    return np.asarray((links.kind != LinkKind.PIPE) | links.closed | links.switched | at_source)


def reached(network: Network, origins: Bools, shut: Bools, upstream: bool = False) -> Bools:
    """The origins and the junctions that they can feed, or be fed by. Check valves and pumps pass one way."""
    links, count = network.links, len(network.nodes)
    both_ways = ~shut & (links.kind != LinkKind.CHECK_VALVE_PIPE) & (links.kind != LinkKind.PUMP)
    tail = np.concatenate([links.start[~shut], links.end[both_ways]])
    head = np.concatenate([links.end[~shut], links.start[both_ways]])
    if upstream:
        tail, head = head, tail
    inward, first = network.nodes.is_junction[head], np.flatnonzero(origins)
    tail, head = np.append(tail[inward], np.full(len(first), count)), np.append(head[inward], first)
    graph = sp.csr_matrix((np.ones(len(tail)), (tail, head)), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, bool)
    found[breadth_first_order(graph, count, return_predecessors=False)] = True
    return found[:count]


def cut_off(network: Network, shut: Bools) -> Bools:
    """The junctions that no reservoir or tank can feed."""
    return ~reached(network, ~network.nodes.is_junction, shut)


def trapped(network: Network, demand: Floats, shut: Bools) -> Bools:
    """The junctions where water enters and can reach no demand, reservoir or tank."""
    return (demand < 0) & ~reached(network, (demand > 0) | ~network.nodes.is_junction, shut, upstream=True)
