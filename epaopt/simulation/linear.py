"""The network's equations to first order: what extra head loss in a link does to every head and flow.

With y the conductance dq/dh of each link, an extra loss p at unchanged flow gives

    dq = y (dH[start] - dH[end] - p),    and at each junction the changes of flow balance.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from epaopt.epanet.toolkit.library import LinkValue
from epaopt.problem.arrays import Bools, Floats, Ints, totals
from epaopt.problem.network import LinkKind, Network
from epaopt.simulation.engine import Engine
from epaopt.simulation.factors import Factors
from epaopt.simulation.steady import State

LEAST_GRADIENT = 1e-4  # m per m3/s; a still pipe has none at all
SHUT_GRADIENT = 1e9
_ONE_POINT_SHUTOFF = 4 / 3
_WORTH_CONTRACTING, _SMALL = 1.3, 800  # unknowns for each link or node asked about, and beside those


class Devices:
    """The slopes of pumps and valves, from the curves that an engine now holds."""

    def __init__(self, engine: Engine) -> None:
        self._network = network = engine.network
        self._links = np.flatnonzero(~network.links.is_pipe).tolist()
        self._curves: dict[int, Floats] = {}
        project, scale = engine.project, (network.units.flow, network.units.length)
        for link in self._links:
            if network.links.kind[link] == LinkKind.GPV:
                self._curves[link] = (
                    project.curve(int(project.real("getlinkvalue", link + 1, LinkValue.INITIAL_SETTING)))
                    * scale
                )
            elif network.links.kind[link] == LinkKind.PUMP and (
                curve := project.integer("getheadcurveindex", link + 1)
            ):
                self._curves[link] = project.curve(curve) * scale

    def gradients(self, state: State, closed: Bools, speed: Floats, of_pipes: Floats) -> Floats:
        """Per link, d(head loss)/d(flow): `of_pipes`, completed with pumps, valves and shut links."""
        links, gradient = self._network.links, of_pipes.copy()
        drop = state.head[links.start] - state.head[links.end]
        for link in self._links:
            if flow := abs(state.flow[link]):
                gradient[link] = self._slope(link, flow, drop[link], speed[link], link in state.active_valves)
        shut = closed | ((state.flow == 0) & (np.abs(drop) > 1e-6))  # EPANET gives shut links no flow
        return np.where(shut, SHUT_GRADIENT, np.maximum(gradient, LEAST_GRADIENT))

    def _slope(self, link: int, flow: float, drop: float, setting: float, active: bool) -> float:
        kind = self._network.links.kind[link]
        if kind == LinkKind.PUMP:
            return self._pump_slope(link, flow, -drop, setting if setting > 0 else 1.0)
        if kind == LinkKind.GPV:
            return _slope_of(self._curves[link], flow)
        if active and kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV):
            return SHUT_GRADIENT
        return 0.0 if active and kind == LinkKind.PBV else 2 * abs(drop) / flow

    def _pump_slope(self, link: int, flow: float, gain: float, speed: float) -> float:
        if link not in self._curves:
            return gain / flow
        curve = self._curves[link]
        if len(curve) == 1:
            return (
                float(2 * (speed**2 * _ONE_POINT_SHUTOFF * curve[0, 1] - gain) / flow) if gain > 1e-6 else 0.0
            )
        if len(curve) == 3 and curve[0, 0] == 0:
            falls = curve[0, 1] - curve[1:, 1]
            power = np.log(falls[1] / falls[0]) / np.log(curve[2, 0] / curve[1, 0])
            return float(power * (speed**2 * curve[0, 1] - gain) / flow)
        return -speed * _slope_of(curve, flow / speed)


def _slope_of(curve: Floats, x: float) -> float:
    right = int(np.clip(np.searchsorted(curve[:, 0], x), 1, len(curve) - 1))
    run, rise = curve[right] - curve[right - 1]
    return float(rise / run) if run else 0.0


def emitter_conductance(network: Network, state: State) -> Floats:
    """Per node, d(outflow)/d(head)."""
    pressure = np.maximum(np.abs(state.head - network.nodes.elevation), 1e-3)
    return network.nodes.emitter * network.emitter_exponent * pressure ** (network.emitter_exponent - 1)


@dataclass(frozen=True, eq=False)
class _Pattern:
    """Where each node's balance and head stand in the matrix; its size stands for nowhere."""

    size: int
    row: Ints
    column: Ints
    scatter: sp.csr_matrix  # from link and node conductances to the matrix's entries
    indices: Ints
    indptr: Ints


class Lineariser:
    """Factorises one network again and again, ordering its equations once per set of active valves."""

    def __init__(self, network: Network) -> None:
        self.network, links = network, network.links
        ends = np.concatenate([links.start, links.end]), np.tile(np.arange(len(links)), 2)
        self.incidence = sp.csr_matrix(  # times the flows, it gives each node's net inflow
            (np.repeat([-1.0, 1.0], len(links)), ends), shape=(len(network.nodes), len(links))
        )
        self._patterns: dict[tuple[int, ...], _Pattern] = {}

    def at(self, state: State, gradient: Floats, emitters: bool = True) -> "Linearisation":
        kind = self.network.links.kind
        holding = tuple(link for link in state.active_valves if kind[link] in (LinkKind.PRV, LinkKind.PSV))
        if holding not in self._patterns:
            self._patterns[holding] = self._ordered_pattern(holding)
        pattern, conductance = self._patterns[holding], 1 / gradient
        outflow = emitters * emitter_conductance(self.network, state) + 1e-3 / SHUT_GRADIENT
        return Linearisation(self.network, pattern, conductance, _matrix(pattern, conductance, outflow))

    def _ordered_pattern(self, holding: tuple[int, ...]) -> _Pattern:
        """A valve that holds a node's head fixes it, and passes the node's balance to its other end."""
        nodes, links = self.network.nodes, self.network.links
        is_free, balanced_at = nodes.is_junction.copy(), np.arange(len(nodes))
        for valve in holding:
            held, other = links.end[valve], links.start[valve]
            held, other = (held, other) if links.kind[valve] == LinkKind.PRV else (other, held)
            is_free[held], balanced_at[held] = False, other
        for _ in holding:
            balanced_at = balanced_at[balanced_at]
        size = int(is_free.sum())
        column = np.where(is_free, np.cumsum(is_free) - 1, size)
        pattern = self._pattern(size, column[balanced_at], column)
        if not size:
            return pattern
        trial = _matrix(pattern, np.ones(len(links)), np.full(len(nodes), 4.0))
        place = np.append(splu(trial, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).perm_c, size)
        return self._pattern(size, place[pattern.row], place[pattern.column])

    def _pattern(self, size: int, row: Ints, column: Ints) -> _Pattern:
        links, every = self.network.links, np.arange(len(self.network.nodes))
        start, end, count = links.start, links.end, len(links)
        rows = row[np.concatenate([start, end, start, end, every])]
        columns = column[np.concatenate([start, end, end, start, every])]
        source = np.concatenate([np.tile(np.arange(count), 4), count + every])
        sign = np.concatenate([np.ones(2 * count), -np.ones(2 * count), np.ones(len(every))])
        inside = (rows < size) & (columns < size)
        places, entry = np.unique(columns[inside].astype(np.int64) * size + rows[inside], return_inverse=True)
        scatter = sp.csr_matrix(
            (sign[inside], (entry, source[inside])), shape=(len(places), count + len(every))
        )
        indptr = np.searchsorted(places, np.arange(size + 1) * size)
        return _Pattern(
            size, row, column, scatter, (places % max(size, 1)).astype(np.int32), indptr.astype(np.int32)
        )


def _matrix(pattern: _Pattern, of_links: Floats, of_nodes: Floats) -> sp.csc_matrix:
    entries = pattern.scatter @ np.concatenate([of_links, of_nodes])
    return sp.csc_matrix((entries, pattern.indices, pattern.indptr), shape=(pattern.size, pattern.size))


class Linearisation:
    """One sparse factorisation. The flow through a valve that holds a head is not predicted."""

    def __init__(
        self, network: Network, pattern: _Pattern, conductance: Floats, matrix: sp.csc_matrix
    ) -> None:
        self.conductance = conductance
        self._start, self._end, self._pattern = network.links.start, network.links.end, pattern
        self._factors = Factors(matrix)

    @property
    def is_open(self) -> Bools:
        return self.conductance > 1 / SHUT_GRADIENT

    def head_response(self, links: Ints, nodes: Ints | None = None) -> Floats:
        """(nodes, len(links)): the change of each head per metre of extra loss in each of these links.

        Given `nodes`, only their rows are filled, in a time that suits their number.
        """
        every, each = np.arange(len(self._pattern.row)), np.arange(len(links))
        nodes = every if nodes is None else nodes
        factors, ends, wanted = self._reaching(links, nodes)
        right = np.zeros((factors.size + 1, len(links)), order="F")
        right[ends[0], each] += self.conductance[links]
        right[ends[1], each] -= self.conductance[links]
        heads = np.zeros((len(every), len(links)))
        heads[nodes] = factors.solved(right, "N")[wanted]
        return heads

    def flow_response(self, links: Ints, heads: Floats, of: Ints | None = None) -> Floats:
        """(of, links): the changes of flow, by default in all links, that go with `head_response`."""
        of = np.arange(len(self.conductance)) if of is None else of
        drop = heads[self._start[of]] - heads[self._end[of]] - (of[:, None] == links)
        return self.conductance[of, None] * drop

    def respond(self, extra_loss: Floats) -> tuple[Floats, Floats]:
        """The changes of head and of flow under an extra loss in every link at once."""
        pattern, driven = self._pattern, self.conductance * extra_loss
        right = totals(pattern.row[self._start], driven, pattern.size + 1)
        right = right - totals(pattern.row[self._end], driven, pattern.size + 1)
        head = self._factors.solved(right, "N")[pattern.column]
        return head, self.conductance * (head[self._start] - head[self._end]) - driven

    def influence(self, on_heads: Floats) -> Floats:
        """(links, k): per metre of extra loss, the change of k weighted sums of heads (nodes, k)."""
        pattern = self._pattern
        right = np.zeros((pattern.size + 1, on_heads.shape[1]), order="F")
        right[pattern.column] = on_heads
        adjoint = self._factors.solved(right, "T")
        return self.conductance[:, None] * (
            adjoint[pattern.row[self._start]] - adjoint[pattern.row[self._end]]
        )

    def influence_among(self, links: Ints, nodes: Ints, on_heads: Floats) -> Floats:
        """`influence` in these links alone, given the weights on these nodes: (len(nodes), k)."""
        factors, ends, weighed = self._reaching(links, nodes)
        right = np.zeros((factors.size + 1, on_heads.shape[1]), order="F")
        np.add.at(right, weighed, on_heads)
        adjoint = np.ascontiguousarray(factors.solved(right, "T"))
        return self.conductance[links, None] * (adjoint[ends[0]] - adjoint[ends[1]])

    def _reaching(self, links: Ints, nodes: Ints) -> tuple[Factors, Ints, Ints]:
        """Factors that serve between these links and nodes, with the places of their ends and heads."""
        pattern, factors = self._pattern, self._factors
        ends, heads = pattern.row[np.stack([self._start[links], self._end[links]])], pattern.column[nodes]
        if factors.size > _WORTH_CONTRACTING * (len(links) + len(nodes)) + _SMALL:
            return factors.contracted(ends, heads)
        return factors, ends, heads
