"""The network as edges with a head loss: its links, then the parallel pipes that are laid, then emitters."""

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.network import Law, LinkKind, Network
from epaopt.simulation.fire_batch.devices import LEAST_FLOW
from epaopt.simulation.fire_batch.links import FrozenLinks
from epaopt.simulation.laws import MINOR_LOSS, area, flow_exponent, pipe_loss

Sizes = tuple[Floats, Floats, Floats, Floats]  # as Engine.lay takes them


class Edges:
    """An emitter's edge ends at a node of its own, which follows the network's and has a fixed head."""

    def __init__(self, network: Network, frozen: FrozenLinks, sizes: Sizes) -> None:
        self._network, self._laws = network, frozen.laws
        nodes, links = network.nodes, network.links
        self.doubled = np.flatnonzero((sizes[2] > 0) & links.is_pipe)
        self.emitters = np.flatnonzero(nodes.emitter > 0)
        self.link = link = np.concatenate([np.arange(len(links)), self.doubled])  # of all but the emitters
        self.start = np.concatenate([links.start[link], self.emitters])
        self.end = np.concatenate([links.end[link], len(nodes) + np.arange(len(self.emitters))])
        self._outlets = slice(len(link), None)

        def per_edge(own: Floats, parallel: Floats | float, otherwise: float) -> Floats:
            beside = np.broadcast_to(parallel, len(links))[self.doubled]
            return np.concatenate([own, beside, np.full(len(self.emitters), otherwise)])[:, None]

        unsized = np.where(links.kind == LinkKind.PUMP, 1.0, links.diameter)
        diameter = per_edge(np.where(links.is_pipe, sizes[0], unsized), sizes[2], 1.0)
        roughness = per_edge(np.where(links.is_pipe, sizes[1], 1e-3), sizes[3], 1e-3)
        self._pipes = per_edge(links.length, links.length, 0.0), diameter, roughness
        self._resistance = pipe_loss(network, 1.0, *self._pipes)[0]
        self.minor = MINOR_LOSS * per_edge(frozen.minor_loss, 0.0, 0.0) / diameter**4
        self._lossy = np.flatnonzero(self.minor)
        self.area = area(diameter)
        self.is_pipe = self._pipes[0] > 0

    def __len__(self) -> int:
        return len(self.start)

    def losses(self, flow: Floats) -> tuple[Floats, Floats]:
        """While open: each edge's head loss and its derivative, as tables of (edges, fires)."""
        network = self._network
        if network.law is Law.DARCY_WEISBACH:
            loss, gradient = pipe_loss(network, flow, *self._pipes)
        else:
            power, gradient = flow_exponent(network.law), np.abs(flow)
            gradient += LEAST_FLOW * 1e-9  # a power of zero is slow
            gradient **= power - 1
            gradient *= self._resistance
            loss = gradient * flow
            gradient *= power
        if len(lossy := self._lossy):
            slope = self.minor[lossy] * np.abs(flow[lossy])
            loss[lossy] += slope * flow[lossy]
            gradient[lossy] += 2 * slope
        for link, law in self._laws.items():
            loss[link], gradient[link] = law(flow[link])
        if len(self.emitters):
            outflow, power = flow[self._outlets], 1 / network.emitter_exponent
            size = np.maximum(np.abs(outflow), LEAST_FLOW)
            slope = (size / network.nodes.emitter[self.emitters, None]) ** power / size
            loss[self._outlets], gradient[self._outlets] = slope * outflow, power * slope
        return loss, gradient

    def shared_out(self, flow: Floats) -> Floats:
        """Flows per link as flows per edge, roughly; none in the emitters."""
        own, beside = self.doubled, slice(len(flow), len(self.link))
        every = np.zeros((len(self), flow.shape[1]))
        every[: len(flow)] = flow
        ratio = (self._resistance[own] / self._resistance[beside]) ** (1 / flow_exponent(self._network.law))
        every[own] /= 1 + ratio
        every[beside] = every[own] * ratio
        return every

    def per_link(self, table: Floats) -> Floats:
        """Adds each parallel pipe's row to its link's, in place."""
        count = len(self._network.links)
        table[self.doubled] += table[count : len(self.link)]
        return table[:count]
