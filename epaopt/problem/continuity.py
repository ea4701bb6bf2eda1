"""The balance of flows at the nodes."""

from epaopt.problem.arrays import Floats, totals
from epaopt.problem.network import Network


def net_inflow(network: Network, flow: Floats) -> Floats:
    links, nodes = network.links, len(network.nodes)
    return totals(links.end, flow, nodes) - totals(links.start, flow, nodes)
