"""Every limit of every snapshot as one row: a margin, linear in one head or flow, to keep above zero."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_tree, depth_first_order

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.steady import SnapshotSimulator, State, net_inflow

# Margins of flows are weighed so that they compare with metres of head.
FLOW_WEIGHT = 10.0  # per whole of a pipe's limit
INFLOW_WEIGHT = 100.0  # per whole of the network's demand
_MOST_NEIGHBOURS = 5
_WIDEST_TROUGH = 6  # links
_NO_LIMIT = 1e4
HEAD, FLOW, INFLOW = range(3)  # what a row reads: a node's head, a link's |flow|, or a tank's net inflow


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows of one kind. Where the limit depends on the option of a link, offset and weight are tables."""

    reads: int
    element: Ints
    offset: Floats
    weight: Floats | float
    link: Ints | None = None


class Margins:
    """margin = offset + weight * reading. Rows that belong to a link's option have that `link`, others -1."""

    def __init__(self, simulator: SnapshotSimulator) -> None:
        self._network = network = simulator.problem.network
        cases = range(len(simulator.snapshots))
        blocks = [(case, block) for case in cases for block in _blocks(simulator, case)]
        sizes = [len(block.element) for _, block in blocks]
        self.case = np.repeat([case for case, _ in blocks], sizes)
        self.reads = np.repeat([block.reads for _, block in blocks], sizes)
        self.element = np.concatenate([block.element for _, block in blocks])
        self.link = np.concatenate(
            [np.full(len(b.element), -1) if b.link is None else b.link for _, b in blocks]
        )
        on_link = self.reads == FLOW
        self.node = np.where(on_link, network.links.start[self.element * on_link], self.element)
        self.starts = np.searchsorted(self.case, np.arange(len(cases) + 1))
        self.owned = np.flatnonzero(self.link >= 0)
        self._table_row = np.cumsum(self.link >= 0) - 1
        self._by_link = self.owned[np.argsort(self.link[self.owned], kind="stable")]
        self._first_owned = np.searchsorted(self.link[self._by_link], np.arange(len(network.links) + 1))
        width = simulator.problem.options.cost.shape[1]
        tables = [block for _, block in blocks if block.link is not None]
        self._offset_table = np.vstack([np.zeros((0, width)), *(block.offset for block in tables)])
        self._weight_table = np.vstack([np.zeros((0, width)), *(b.weight + 0 * b.offset for b in tables)])
        self._offset = np.concatenate([b.offset if b.link is None else b.offset[:, 0] for _, b in blocks])
        self._weight = np.concatenate(
            [np.full(len(b.element), b.weight if b.link is None else 0.0) for _, b in blocks]
        )
        self._reads_inflow = bool((self.reads == INFLOW).any())
        nodes, links = len(network.nodes), len(network.links)
        stride = nodes + links + nodes * self._reads_inflow
        self._place = self.case * stride + np.array([0, nodes, nodes + links])[self.reads] + self.element
        self._beside = self._neighbouring_rows([block for _, block in blocks])

    def __len__(self) -> int:
        return len(self.case)

    def readings(self, heads: Sequence[Floats], flows: Sequence[Floats]) -> Floats:
        parts = []
        for head, flow in zip(heads, flows, strict=True):
            parts += [head, np.abs(flow), *([net_inflow(self._network, flow)] if self._reads_inflow else [])]
        return np.concatenate(parts)[self._place]

    def read(self, states: Sequence[State]) -> Floats:
        return self.readings([state.head for state in states], [state.flow for state in states])

    def terms(self, option: Ints) -> tuple[Floats, Floats]:
        """The offset and weight of each row under one option per link."""
        if not len(self.owned):
            return self._offset, self._weight
        offset, weight = self._offset.copy(), self._weight.copy()
        offset[self.owned], weight[self.owned] = self.terms_of(self.owned, option[self.link[self.owned]])
        return offset, weight

    def owned_by(self, links: Ints) -> tuple[Ints, Ints]:
        """The rows whose limit depends on one of these links, and for each that link's place in the list."""
        first, counts = self._first_owned[links], np.diff(self._first_owned)[links]
        place = np.repeat(np.arange(len(links)), counts)
        return self._by_link[
            first[place] + np.arange(len(place)) - (np.cumsum(counts) - counts)[place]
        ], place

    def under(self, rows: Ints, option: Ints, reading: Floats) -> Floats:
        """The margins of owned rows if their links took these options."""
        offset, weight = self.terms_of(rows, option)
        return offset + weight * reading

    def terms_of(self, rows: Ints, option: Ints) -> tuple[Floats, Floats]:
        entry = self._table_row[rows], option
        return self._offset_table[entry], self._weight_table[entry]

    @cached_property
    def locality(self) -> Ints:
        """Per row, its place in an order that keeps together the rows fed along the same paths."""
        links, root = self._network.links, self._network.nodes.junction_count
        ends = np.minimum(links.start, root), np.minimum(links.end, root)
        graph = sp.csr_matrix((np.ones(len(links)), ends), shape=(root + 1, root + 1))
        tree = breadth_first_tree(graph, root, directed=False)
        order, rank = depth_first_order(tree, root, return_predecessors=False), np.zeros(root + 1, int)
        rank[order] = np.arange(len(order))
        return rank[np.minimum(self.node, root)]

    def troughs(self, margin: Floats) -> Bools:
        """The rows no looser than the same limit at any neighbouring node; they stand for the rest."""
        return margin <= margin[self._beside].min(axis=0)

    def worst_apart(self, margin: Floats, below: float, most: int) -> Ints:
        """At most so many rows under a margin, each the tightest within a distance that grows to suit."""
        lowest = margin
        for _ in range(_WIDEST_TROUGH):
            lowest = np.minimum(lowest, lowest[self._beside].min(axis=0))
            rows = np.flatnonzero((margin <= lowest) & (margin < below))
            if len(rows) <= most:
                break
        return rows[np.argsort(margin[rows])[:most]]

    def _neighbouring_rows(self, blocks: list[_Block]) -> Ints:
        links, nodes = self._network.links, len(self._network.nodes)
        ends = np.block([[links.start, links.end], [links.end, links.start]])
        here, there = ends[:, np.argsort(ends[0], kind="stable")]
        rank = np.arange(len(here)) - np.searchsorted(here, here)
        near = np.tile(np.arange(nodes), (_MOST_NEIGHBOURS, 1))
        near[rank[rank < _MOST_NEIGHBOURS], here[rank < _MOST_NEIGHBOURS]] = there[rank < _MOST_NEIGHBOURS]
        beside, first = np.tile(np.arange(len(self)), (_MOST_NEIGHBOURS, 1)), 0
        for block in blocks:
            rows = first + np.arange(len(block.element))
            if block.reads == HEAD and block.link is None:
                row_at = np.full(nodes, -1)
                row_at[block.element] = rows
                found = row_at[near[:, block.element]]
                beside[:, rows] = np.where(found < 0, rows, found)
            first += len(rows)
        return beside


def _blocks(simulator: SnapshotSimulator, case: int) -> Iterator[_Block]:
    problem, snapshot = simulator.problem, simulator.snapshots[case]
    nodes, links, limits = problem.network.nodes, problem.network.links, snapshot.limits
    for limit, sign in ((limits.min_pressure, 1.0), (limits.max_pressure, -1.0)):
        node = np.flatnonzero(np.isfinite(limit))
        yield _Block(HEAD, node, -sign * (limit + nodes.elevation)[node], sign)
    least, most = simulator.windows[case]
    link = np.flatnonzero(np.isfinite(most).any(axis=1))
    yield _Block(FLOW, link, np.full(most[link].shape, FLOW_WEIGHT), -FLOW_WEIGHT / most[link], link)
    link = np.flatnonzero((least > 0).all(axis=1) & ~snapshot.closed)
    yield _Block(FLOW, link, np.full(least[link].shape, -FLOW_WEIGHT), FLOW_WEIGHT / least[link], link)
    link = np.flatnonzero(np.isfinite(problem.options.pressure_class).any(axis=1))
    for end in (links.start[link], links.end[link]):
        rating = np.where(nodes.tests_pressure_class[end, None], problem.options.pressure_class[link], np.inf)
        top = np.minimum(rating, _NO_LIMIT) + nodes.elevation[end, None]
        yield _Block(HEAD, end, top, -1.0, link)
    weight = INFLOW_WEIGHT / (np.abs(snapshot.demand).sum() or 1.0)
    for bound, sign in ((snapshot.min_inflow, 1.0), (snapshot.max_inflow, -1.0)):
        if bound is not None:
            node = np.flatnonzero(np.isfinite(bound))
            yield _Block(INFLOW, node, -sign * weight * bound[node], sign * weight)
