"""Every limit of every loading as one row: a margin, linear in one reading, to keep above zero."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_tree, depth_first_order

from epaopt.optimization.search.many_fires import FireResults
from epaopt.optimization.search.relaxed import RelaxedDesign
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.results import SimulationResults

FLOW_WEIGHT = 10.0  # metres of head that the whole of a pipe's limit on flow is as good as
NO_LIMIT = 1e4  # the margin of a limit that has lapsed
_MOST_NEIGHBOURS, _WIDEST_TROUGH = 5, 6  # links
HEAD, FLOW, GIVEN = range(3)  # what a row reads: a node's head, a link's |flow|, or its margin itself
TOTALS = -1  # stands for their loading


@dataclass(frozen=True, eq=False)
class _Block:
    """Rows of one kind. Where the limit depends on the option of a link, offset and weight are tables."""

    reads: int
    is_upper: bool
    element: Ints
    offset: Floats
    weight: Floats | float
    link: Ints | None = None
    is_advice: bool = False


class Constraints:
    """margin = offset + weight * reading, at the worst step. A `case` is a place in `loadings`.

    Rows whose limit follows a link's option have that `link`, others -1. The position after the problem's
    last loading stands for its many fires, and the last rows are the totals; `given` has the nodes of both.
    Rows of `advice` keep tanks within `usual_heads`: no limit does, but what follows an empty or a full tank
    cannot be foreseen.
    """

    def __init__(
        self,
        problem: Problem,
        laws: OptionHydraulics,
        loadings: Sequence[int],
        given: tuple[Ints, Ints],
        usual_heads: Floats | None = None,
    ) -> None:
        self._network = network = problem.network
        self.loadings = tuple(loadings)
        cased: list[tuple[int, _Block]] = []
        for case, position in enumerate((*loadings, TOTALS)):
            if 0 <= position < len(problem.loadings):
                loading = problem.loadings[position]
                blocks = list(_blocks(problem, laws, loading, None if loading.fire else usual_heads))
            else:
                at = given[position == TOTALS]
                blocks = [_Block(GIVEN, False, at, np.zeros(len(at)), 1.0)]
            cased += [(case, block) for block in blocks]
        self._blocks = blocks = [block for _, block in cased]
        sizes = [len(block.element) for block in blocks]
        self.case = np.repeat([case for case, _ in cased], sizes)
        self.reads = np.repeat([block.reads for block in blocks], sizes)
        self.is_upper = np.repeat([block.is_upper for block in blocks], sizes)
        self.advice = np.flatnonzero(np.repeat([block.is_advice for block in blocks], sizes))
        self.element = np.concatenate([block.element for block in blocks])
        self.link = np.concatenate(
            [np.full(len(b.element), -1) if b.link is None else b.link for b in blocks]
        )
        on_link = self.reads == FLOW
        self.node = np.where(on_link, network.links.start[self.element * on_link], self.element)
        starts = np.searchsorted(self.case, np.arange(len(loadings) + 2)).tolist()
        *self.spans, self.totals = map(slice, starts[:-1], starts[1:])
        self.span_of = dict(zip((*loadings, TOTALS), (*self.spans, self.totals), strict=True))
        self.owned = np.flatnonzero(self.link >= 0)
        self._table_row = np.cumsum(self.link >= 0) - 1
        tables, none = [block for block in blocks if block.link is not None], problem.options.cost[:0]
        self._offset_table = np.vstack([none, *(block.offset for block in tables)])
        self._weight_table = np.vstack([none, *(block.weight + 0 * block.offset for block in tables)])
        self._offset = np.concatenate([b.offset if b.link is None else b.offset[:, 0] for b in blocks])
        self._weight = np.concatenate(
            [np.full(len(b.element), b.weight if b.link is None else 0.0) for b in blocks]
        )
        nodes, links = len(network.nodes), len(network.links)
        self._place = self.element + np.where(
            on_link, 2 * nodes + links * self.is_upper, nodes * self.is_upper
        )
        self._reads_flows = bool(on_link.any())

    def __len__(self) -> int:
        return len(self.case)

    def by_step(self, case: int, results: SimulationResults) -> Floats:
        """(steps, rows of the case): the readings; infinite, on the safe side, where a limit has lapsed."""
        return np.hstack(self._tables(results))[:, self._place[self.spans[case]]]

    def read(self, runs: Sequence[SimulationResults], totals: Floats) -> Floats:
        """Per row, its reading at its worst step."""
        parts = []
        for span, results in zip(self.spans, runs, strict=True):
            if isinstance(results, FireResults):
                parts.append(results.margins)
                continue
            tables = self._tables(results)
            if len(results.times) == 1:
                worst = [table[0] for table in tables]
            else:
                worst = [table.max(axis=0) if k % 2 else table.min(axis=0) for k, table in enumerate(tables)]
            parts.append(np.concatenate(worst)[self._place[span]])
        return np.concatenate([*parts, totals])

    def changes(self, case: int, of_head: Floats, of_flow: Floats) -> Floats:
        """What these changes of head and of |flow| add to the readings of a case."""
        return np.concatenate([of_head, of_head, of_flow, of_flow])[self._place[self.spans[case]]]

    def terms(self, design: Design) -> tuple[Floats, Floats]:
        """The offset and weight of each row. Those of a relaxed pipe are mixed as its sizes are."""
        if not len(owned := self.owned):
            return self._offset, self._weight
        offset, weight, link = self._offset.copy(), self._weight.copy(), self.link[owned]
        terms = np.array(self.terms_of(owned, design.option[link]))
        if isinstance(design, RelaxedDesign):
            terms += design.share[link] * (self.terms_of(owned, design.upper[link]) - terms)
        offset[owned], weight[owned] = terms
        return offset, weight

    def terms_of(self, rows: Ints, option: Ints) -> tuple[Floats, Floats]:
        entry = self._table_row[rows], option
        return self._offset_table[entry], self._weight_table[entry]

    def under(self, rows: Ints, option: Ints, reading: Floats) -> Floats:
        """The margins of owned rows if their links took these options."""
        offset, weight = self.terms_of(rows, option)
        return offset + weight * reading

    def owned_by(self, links: Ints, case: int | None = None) -> tuple[Ints, Ints]:
        """The rows whose limit depends on one of these links, and for each that link's place in the list."""
        by_link, starts = self._owners
        first, counts = starts[links], starts[links + 1] - starts[links]
        place = np.repeat(np.arange(len(links)), counts)
        rows = by_link[first[place] + np.arange(len(place)) - (np.cumsum(counts) - counts)[place]]
        return (rows, place) if case is None else (rows[(here := self.case[rows] == case)], place[here])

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

    def _tables(self, results: SimulationResults) -> list[Floats]:
        tables = [results.heads_or(np.inf), results.heads_or(-np.inf)]
        if self._reads_flows:
            links, idle, flow = self._network.links, results.shut, np.abs(results.flow)
            if results.lapsed is not None:
                idle = idle | results.lapsed[:, links.start] | results.lapsed[:, links.end]
            tables += [np.where(idle, np.inf, flow), np.where(idle, 0.0, flow)]
        return tables

    @cached_property
    def _owners(self) -> tuple[Ints, Ints]:
        by_link = self.owned[np.argsort(self.link[self.owned], kind="stable")]
        return by_link, np.searchsorted(self.link[by_link], np.arange(len(self._network.links) + 1))

    @cached_property
    def _beside(self) -> Ints:
        """Per row, the rows of the same limit at the far ends of its node's pipes; or the row itself."""
        links, nodes = self._network.links, self._network.nodes
        joins = links.is_pipe & nodes.is_junction[links.start] & nodes.is_junction[links.end]
        ends = np.block([[links.start[joins], links.end[joins]], [links.end[joins], links.start[joins]]])
        here, there = ends[:, np.argsort(ends[0], kind="stable")]
        rank = np.arange(len(here)) - np.searchsorted(here, here)
        near = np.tile(np.arange(len(nodes)), (_MOST_NEIGHBOURS, 1))
        near[rank[rank < _MOST_NEIGHBOURS], here[rank < _MOST_NEIGHBOURS]] = there[rank < _MOST_NEIGHBOURS]
        beside, first = np.tile(np.arange(len(self)), (_MOST_NEIGHBOURS, 1)), 0
        for block in self._blocks:
            rows = first + np.arange(len(block.element))
            if block.reads == HEAD and block.link is None:
                row_at = np.full(len(nodes), -1)
                row_at[block.element] = rows
                found = row_at[near[:, block.element]]
                beside[:, rows] = np.where(found < 0, rows, found)
            first += len(rows)
        return beside


def _blocks(
    problem: Problem, laws: OptionHydraulics, loading: Loading, usual_heads: Floats | None
) -> Iterator[_Block]:
    nodes, links, limits = problem.network.nodes, problem.network.links, loading.limits
    for limit, sign in ((limits.min_pressure, 1.0), (limits.max_pressure, -1.0)):
        node = np.flatnonzero(np.isfinite(limit))
        yield _Block(HEAD, sign < 0, node, -sign * (limit + nodes.elevation)[node], sign)
    if usual_heads is not None:
        node = np.flatnonzero(np.isfinite(usual_heads[0]))
        yield _Block(HEAD, False, node, -usual_heads[0, node], 1.0, is_advice=True)
        yield _Block(HEAD, True, node, usual_heads[1, node], -1.0, is_advice=True)
    least, most = laws.flow_window(limits)
    if loading.outage is not None and problem.options.may_be_doubled[loading.outage]:
        least, most = laws.flow_window_in_outage(limits, loading.outage, loading.closes_parallel)
    link = np.flatnonzero(np.isfinite(most).any(axis=1))
    yield _Block(FLOW, True, link, np.full(most[link].shape, FLOW_WEIGHT), -FLOW_WEIGHT / most[link], link)
    link = np.flatnonzero((least > 0).all(axis=1))
    yield _Block(FLOW, False, link, np.full(least[link].shape, -FLOW_WEIGHT), FLOW_WEIGHT / least[link], link)
    link = np.flatnonzero(np.isfinite(problem.options.pressure_class).any(axis=1))
    for end in (links.start[link], links.end[link]):
        rating = np.where(nodes.tests_pressure_class[end, None], problem.options.pressure_class[link], np.inf)
        yield _Block(HEAD, True, end, np.minimum(rating, NO_LIMIT) + nodes.elevation[end, None], -1.0, link)
