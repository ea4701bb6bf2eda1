"""Flows that meet the demands, before any pipe has a size."""

import heapq

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import Network
from epaopt.simulation.steady import net_inflow


class Loops:
    """A forest of shortest paths from the sources over the usable links, and the loop of each other one.

    A path between two sources counts as a loop. `basis` is (loops, links): +1 where a link points along the
    loop, -1 where against it. Each loop runs along its own link in `chords`.
    """

    def __init__(self, network: Network, usable: Bools, distance: Floats) -> None:
        self._network = network
        self._way_in: dict[int, tuple[int, int, int]] = {}  # node: its parent, the link, +1 if it points here
        self._depth: dict[int, int] = {}
        self._grow(usable, distance)
        outside = usable.copy()
        outside[[link for _, link, _ in self._way_in.values()]] = False
        self.chords = np.flatnonzero(outside)
        entries = [
            (k, *step) for k, chord in enumerate(self.chords.tolist()) for step in self.round_of(chord)
        ]
        loop, link, sign = np.array(entries, int).reshape(-1, 3).T
        self.basis = sp.csr_matrix((sign.astype(float), (loop, link)), (len(self.chords), len(usable)))

    def balanced(self, flow: Floats, demand: Floats) -> Floats:
        """These flows, changed along the forest so that they meet the demands."""
        flow, lacking = flow.copy(), demand - net_inflow(self._network, flow)
        for node, (parent, link, sign) in reversed(self._way_in.items()):
            flow[link] += sign * lacking[node]
            lacking[parent] += lacking[node]
        return flow

    def _grow(self, usable: Bools, distance: Floats) -> None:
        links, nodes = self._network.links, self._network.nodes
        ways: list[list[tuple[float, int, int, int]]] = [[] for _ in range(len(nodes))]
        for link in np.flatnonzero(usable).tolist():
            start, end, length = int(links.start[link]), int(links.end[link]), float(distance[link])
            ways[start].append((length, end, link, 1))
            ways[end].append((length, start, link, -1))
        # A part that the usable links leave without a source grows from any of its own nodes.
        for roots in (range(nodes.junction_count, len(nodes)), *([node] for node in range(len(nodes)))):
            queue = [(-1.0, root, -1, -1, 0) for root in roots]
            while queue:
                far, node, parent, link, sign = heapq.heappop(queue)
                if node in self._depth:
                    continue
                self._depth[node] = self._depth.get(parent, -1) + 1
                if parent >= 0:
                    self._way_in[node] = parent, link, sign
                for length, other, onward, onward_sign in ways[node]:
                    if other not in self._depth:
                        heapq.heappush(queue, (max(far, 0) + length, other, node, onward, onward_sign))

    def round_of(self, chord: int) -> list[tuple[int, int]]:
        """The links of a chord's loop and their signs, from the chord towards the sources."""
        before, after = int(self._network.links.start[chord]), int(self._network.links.end[chord])
        steps = [(chord, 1)]
        while before != after and (self._depth[before] or self._depth[after]):
            if self._depth[before] > self._depth[after]:
                before, link, sign = self._way_in[before]
                steps.append((link, sign))
            else:
                after, link, sign = self._way_in[after]
                steps.append((link, -sign))
        return steps


def least_transport(
    network: Network, demand: Floats, given: Floats, free: Bools, one_way: Bools, exponent: float
) -> Floats:
    """The flows that minimise the sum of L |Q|^exponent. Links that are not `free` keep their given flow."""
    length = np.maximum(network.links.length, 1e-6 * network.links.length.max(initial=1.0))
    given, free = given.copy(), free.copy()
    while True:
        loops = Loops(network, free, length)
        flow = _circulated(loops, loops.balanced(given, demand), length, exponent)
        in_a_loop = loops.basis.getnnz(axis=0) > 0
        backwards = np.where(one_way & in_a_loop, flow, 0)
        if backwards.min() > -1e-12:
            return flow
        given[backwards.argmin()], free[backwards.argmin()] = 0.0, False


def _circulated(loops: Loops, flow: Floats, length: Floats, exponent: float) -> Floats:
    """Sarbu's Eq. 25 for all loops at once. Below an exponent of 2 its full step overshoots, so it is cut."""
    basis, scale = loops.basis, np.abs(flow).max(initial=0.0)
    if not basis.shape[0] or not scale:
        return flow
    weight = length
    for iteration in range(500):
        correction = spsolve((basis @ sp.diags(weight) @ basis.T).tocsc(), basis @ (weight * flow))
        flow = flow - basis.T @ np.atleast_1d(correction) / (max(exponent - 1, 1) if iteration else 1)
        if iteration and np.abs(correction).max() < 1e-9 * scale:
            break
        weight = length * (np.abs(flow) / scale + 1e-7) ** (exponent - 2)
        weight = np.maximum(weight, 1e-12 * weight.max())
    return flow
