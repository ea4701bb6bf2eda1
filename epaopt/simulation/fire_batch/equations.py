"""One Newton step of the global gradient method, for many fires at once.

To first order an edge's flow changes by y[start] x[start] - y[end] x[end], where x is the change of head and
y the conductance. Where a valve holds a node's head, that node's x stands for the valve's flow instead: y is
0 at that end of its other edges and 1 at the valve's, so the matrix keeps its pattern.
"""

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.units import FOOT
from epaopt.simulation.fire_batch.edges import Edges
from epaopt.simulation.fire_batch.elimination import Elimination, Factorisation
from epaopt.simulation.fire_batch.statuses import ACTIVE, OPEN, SHUT, Switches

SHUT_GRADIENT = 1e8 / FOOT**2  # m per m3/s, as in EPANET
_LEAST_GRADIENT = 1e-5  # a still pipe has none at all; this slows the steps, but moves no solution


class Equations:
    """Heads are in the order of elimination, and the fixed ones follow."""

    def __init__(self, elimination: Elimination, edges: Edges, switches: Switches, nodes: int) -> None:
        self.elimination, self.edges, self.switches = elimination, edges, switches
        size, every = elimination.size, np.arange(len(edges))
        self.row = np.concatenate([elimination.place[:-1], np.arange(size, nodes + len(edges.emitters))])
        ends = self.row[np.stack([edges.start, edges.end])]
        self.start, self.end = places = np.minimum(ends, size)
        signs, both = np.repeat([1.0, -1.0], len(edges)), np.tile(every, 2)
        self.drop = sp.csr_matrix((signs, (both, ends.ravel())), shape=(len(edges), len(self.row)))
        self.change_of_drop = sp.csr_matrix((signs, (both, places.ravel())), shape=(len(edges), size + 1))
        self.inflow = -self.change_of_drop.T.tocsr()
        self.assembly = elimination.assembly(self.start, self.end)
        self.held = self.row[switches.held]
        holder = np.full(size + 1, -1)
        holder[self.held] = np.arange(len(self.held))
        self.near = np.flatnonzero((holder[places] >= 0).any(axis=0))  # the edges at such nodes
        self.holder = holder[places[:, self.near]]  # per end of those, its valve; -1 for none
        self.valves = np.searchsorted(self.near, switches.edge[switches.holding])

    def residuals(self, flow: Floats, head: Floats, status: Ints) -> tuple[Floats, Floats]:
        """Per edge, its head loss less the drop of head along it, and the derivative of that by its flow."""
        switches, (residual, gradient) = self.switches, self.edges.losses(flow)
        if len(edge := switches.edge):
            excess, is_open = flow[edge], status == OPEN
            excess[switches.limiting] -= switches.target[switches.limiting]
            residual[edge] = np.where(is_open, residual[edge], SHUT_GRADIENT * excess)
            gradient[edge] = np.where(is_open, gradient[edge], SHUT_GRADIENT)
        if len(self.held):
            is_held = status[switches.holding] == ACTIVE
            head[self.held] = np.where(is_held, switches.target[switches.holding], head[self.held])
        residual -= self.drop @ head
        if len(self.held):
            residual[edge[switches.holding]] *= ~is_held
        return residual, gradient

    def link_flows(self, flow: Floats, status: Ints) -> Floats:
        flow = flow.copy()
        flow[self.switches.edge] *= status != SHUT
        return self.edges.per_link(flow)


class Jacobian:
    """Factorised. It overwrites `gradient`, whose one column may stand for all fires."""

    def __init__(self, equations: Equations, gradient: Floats, status: Ints) -> None:
        self._equations, switches = equations, equations.switches
        gradient += _LEAST_GRADIENT
        self.conductance = np.reciprocal(gradient, out=gradient)
        self._is_held = status[switches.holding] == ACTIVE
        self._at_ends: Floats | None = None  # (2, near edges, fires)
        if not self._is_held.any():
            self._factors = Factorisation(equations.elimination, equations.assembly @ self.conductance)
            return
        near, is_free = equations.near, np.vstack([~self._is_held, np.ones(status.shape[1], bool)])
        self._at_ends = at_ends = self.conductance[near] * is_free[equations.holder]
        at_ends[switches.is_reducing.astype(int), equations.valves] += self._is_held
        weights, is_start_first = self.conductance.copy(), (equations.start < equations.end)[near, None]
        weights[near] = np.where(is_start_first, *at_ends)
        lower = equations.assembly @ weights
        weights[near] = np.where(is_start_first, *at_ends[::-1])
        self._factors = Factorisation(equations.elimination, lower, equations.assembly @ weights)

    def response(self, surplus: Floats) -> tuple[Floats, Floats]:
        """The changes of head and of flow that carry off this inflow at each place; it is overwritten."""
        equations, change = self._equations, self._factors.solved(surplus)
        flow = equations.change_of_drop @ change
        flow *= self.conductance
        if self._at_ends is not None:
            near, (at_start, at_end) = equations.near, self._at_ends
            flow[near] = at_start * change[equations.start[near]] - at_end * change[equations.end[near]]
            change[equations.held] *= ~self._is_held
        return change[:-1], flow

    def influence(self, on_heads: Floats, on_flows: Floats | None) -> Floats:
        """Per edge, what a metre more of head loss does to the weighted sum. It overwrites `on_heads`."""
        equations = self._equations
        on_heads[equations.held] *= ~self._is_held
        if on_flows is not None:
            driven = self.conductance * on_flows
            if self._at_ends is not None:
                near = equations.near
                np.add.at(on_heads, equations.start[near], self._at_ends[0] * on_flows[near])
                np.subtract.at(on_heads, equations.end[near], self._at_ends[1] * on_flows[near])
                driven[near] = 0
            on_heads -= equations.inflow @ driven
        influence = equations.change_of_drop @ self._factors.solved(on_heads, transposed=True)
        if on_flows is not None:
            influence -= on_flows
        influence *= self.conductance
        return influence
