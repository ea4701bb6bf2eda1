"""Flows that must move together. Pipes in series differ only by the demands between them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.network import Network


@dataclass(frozen=True, eq=False)
class Chains:
    """A link's flow is its flow in a spanning forest, plus `sign` times the flow of its chain.

    The sign is 0 in the branches, where the demands alone set the flow.
    """

    count: int
    chain: Ints  # per link; 0 in the branches
    sign: Ints
    forest: list[tuple[int, int, int, int]]  # node, parent, link, +1 if it points at the node; leaves first

    @classmethod
    def of(cls, network: Network) -> "Chains":
        ground = network.nodes.junction_count  # all sources count as one node
        start, end = (np.minimum(side, ground).tolist() for side in (network.links.start, network.links.end))
        forest = _spanning_forest(start, end, ground)
        # Each link outside the forest circulates a power of 3, so that equal sums mean the same loops.
        flow, drawn = [0] * len(start), [0] * (ground + 1)
        for loop, link in enumerate(sorted(set(range(len(start))) - {link for _, _, link, _ in forest})):
            flow[link] = 3**loop
            drawn[start[link]] += flow[link]
            drawn[end[link]] -= flow[link]
        for node, parent, link, direction in forest:
            flow[link] = direction * drawn[node]
            drawn[parent] += drawn[node]
        known: dict[int, int] = {}
        chain = [known.setdefault(abs(value), len(known)) if value else 0 for value in flow]
        sign = [(value > 0) - (value < 0) for value in flow]
        return cls(len(known), np.array(chain), np.array(sign), forest)

    def forest_flows(self, demand: Floats) -> Floats:
        flow, drawn = np.zeros(len(self.chain)), demand.tolist()
        for node, parent, link, direction in self.forest:
            flow[link] = direction * drawn[node]
            drawn[parent] += drawn[node]
        return flow


def _spanning_forest(start: list[int], end: list[int], ground: int) -> list[tuple[int, int, int, int]]:
    graph = sp.csr_matrix((np.ones(len(start)), (start, end)), shape=(ground + 1, ground + 1))
    order, parents = breadth_first_order(graph, ground, directed=False)
    joining = {(a, b): (link, 1) for link, (a, b) in enumerate(zip(start, end, strict=True))}
    joining |= {(b, a): (link, -1) for (a, b), (link, _) in joining.items()}
    return [(node, int(parents[node]), *joining[int(parents[node]), node]) for node in order[:0:-1].tolist()]
