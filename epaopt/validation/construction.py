"""What is wrong with a design whatever the water does: its sizes, its price, the routes it leaves out."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from epaopt.epanet.inp.drawing import PARALLEL_TAG
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.catalog import Size
from epaopt.problem.construction import SIZE_DECIMALS, ConstructionRules, laid_sizes, supplies
from epaopt.problem.design import Design
from epaopt.problem.loadings import BASE
from epaopt.problem.network import Network
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Limit, Violation
from epaopt.simulation.connectivity import cut_off, never_open
from epaopt.simulation.layout import Layout


def breaches(problem: Problem, design: Design) -> Iterator[Violation]:
    yield from cut_off_in_outages(problem, design)
    yield from severed_tanks(problem, design)
    if (rules := problem.construction) is None:
        return
    pipes = _Pipes(problem, rules, design)
    if rules.max_sizes and (count := len(np.unique(pipes.laid[pipes.laid > 0]))) > rules.max_sizes:
        firsts = np.unique(pipes.laid, return_index=True)[1][-count:]
        yield replace(
            _breach("max_sizes", "", count, rules.max_sizes), sizes=tuple(map(pipes.named_size, firsts))
        )
    if rules.telescoping:
        yield from pipes.larger_than_their_supply()
    if rules.min_stretch:
        yield from pipes.short_stretches()


def over_budget(problem: Problem, design: Design) -> Iterator[Violation]:
    cost = float(design.blend(problem.options.price).sum())
    if problem.budget and not problem.budget.allows(cost):
        yield _breach("budget", "", cost, problem.budget.amount)


def severed_tanks(problem: Problem, design: Design) -> Iterator[Violation]:
    layout = Layout(problem)
    for node in np.flatnonzero(layout.severed_tanks(layout.omitted(design))):
        yield replace(_breach("tank_cut_off", problem.network.nodes.ids[node], 0, 0), element_kind="node")


def cut_off_in_outages(problem: Problem, design: Design) -> Iterator[Violation]:
    """Limits lapse where an outage cuts the water off, but not where a pipe on offer would bring it."""
    omitted, network = chosen(problem.options.action, design.option) == Action.OMIT, problem.network
    for case in problem.loadings if omitted.any() else ():
        if case.outage is None or problem.options.parallel_diameter[case.outage, design.option[case.outage]]:
            continue
        shut = never_open(network) | (np.arange(len(omitted)) == case.outage)
        dry = cut_off(network, shut | omitted) & ~cut_off(network, shut) & network.nodes.draws_water
        yield from (disconnected(network, node, case.name) for node in np.flatnonzero(dry))


def disconnected(network: Network, node: int | np.intp, loading: str) -> Violation:
    return Violation(
        limit="disconnected",
        element=network.nodes.ids[node],
        element_kind="node",
        loading=loading,
        time=0,
        value=0.0,
        required=float(network.nodes.base_demand[node]),
    )


class _Pipes:
    def __init__(self, problem: Problem, rules: ConstructionRules, design: Design) -> None:
        self._network, self._rules, options = problem.network, rules, problem.options
        self._links, self._supplies = problem.network.links, supplies(problem.network)
        self._action = chosen(options.action, design.option)
        self.laid = chosen(laid_sizes(problem.catalog, options), design.option)
        present = self._links.diameter.round(SIZE_DECIMALS)
        is_new = self._action == Action.NEW
        self.laid = np.where(is_new & (self.laid == 0), present, self.laid)  # `check`: not in the catalogue
        self._size: Floats = np.where(is_new, self.laid, np.maximum(present, self.laid))
        self._catalog, self._position = problem.catalog, chosen(options.size, design.option)
        self._layout = Layout(problem)
        self._paths: dict[float, tuple[Floats, Ints, dict[frozenset[int], int]]] = {}

    def named_size(self, link: int, as_a_path: bool = False) -> Size:
        """What is laid, or else the pipe that is there; `as_a_path`, the larger of a doubled pipe's two."""
        if self._position[link] < 0 or (as_a_path and self._size[link] > self.laid[link]):
            return Size(diameter=float(self._links.diameter[link]), price=0.0)
        return self._catalog.sizes[int(self._position[link])]

    def larger_than_their_supply(self) -> Iterator[Violation]:
        links = self._links
        width = np.where(self._rules.fixed & (self.laid == 0), np.inf, self._size)
        width[never_open(self._network) | (self._action == Action.OMIT)] = 0
        suspects = self.laid > self._rules.smallest + 10.0**-SIZE_DECIMALS / 2
        suspects &= ~self._supplies[links.start] & ~self._supplies[links.end]
        reached = np.zeros(len(links))
        for size in np.unique(np.append(width[width > 0], self.laid[suspects])):
            if not (open_ := suspects & (self.laid >= size)).any():
                break
            wide = width >= size
            part = _components(len(self._supplies), links.start[wide], links.end[wide])
            fed = np.isin(part, part[self._supplies])
            reached[open_ & (fed[links.start] | fed[links.end])] = size
        for link in np.flatnonzero(suspects & (reached < self.laid)).tolist():
            found = _breach("telescoping", links.ids[link], self.laid[link], reached[link])
            if (narrow := self._narrowest(link, width, reached[link])) is not None:
                sizes = self.named_size(link), self.named_size(narrow, as_a_path=True)
                found = replace(found, sizes=sizes, narrow_pipe=links.ids[narrow])
            yield found

    def _narrowest(self, link: int, width: Floats, size: float) -> int | None:
        """The first pipe of this size on its way to a supply, if it has one."""
        links = self._links
        if size not in self._paths:  # each takes as few pipes of that size as it can
            wide = np.flatnonzero((width >= size) & (width > 0))
            between = {frozenset((links.start[k], links.end[k])): k for k in wide[np.argsort(width[wide])]}
            kept, count = np.array(list(between.values()), int), len(self._supplies)
            weights = np.where(width[kept] == size, len(links), 1.0)
            graph = sp.csr_matrix((weights, (links.start[kept], links.end[kept])), shape=(count, count))
            far, before, _ = dijkstra(graph, False, np.flatnonzero(self._supplies), True, min_only=True)
            self._paths[size] = far, before, between
        far, before, between = self._paths[size]
        node = min(links.start[link], links.end[link], key=far.item)
        while before[node] >= 0:
            if width[pipe := between[frozenset((node, before[node]))]] == size:
                return pipe
            node = before[node]
        return None

    def short_stretches(self) -> Iterator[Violation]:
        links, (one, other) = self._links, self._joined()
        same = self._size[one] == self._size[other]
        stretch = _components(len(links), one[same], other[same])
        length = np.bincount(stretch, links.length)
        is_new = np.bincount(stretch, self._action != Action.NEW) == 0
        beside_another = np.unique(stretch[np.append(one[~same], other[~same])])
        for k in beside_another[(is_new & (length < self._rules.min_stretch - 1e-6))[beside_another]]:
            yield _breach(
                "min_stretch", links.ids[(stretch == k).argmax()], length[k], self._rules.min_stretch
            )

    def _joined(self) -> tuple[Ints, Ints]:
        """The pairs of pipes that meet where no third link does. A stub that serves nothing ends no run."""
        links, omitted = self._links, self._action == Action.OMIT
        present = np.flatnonzero(~omitted & ~self._layout.dead_ends(omitted))
        ends_a_run: Bools = ~links.is_pipe | (self._action == Action.PARALLEL)
        ends_a_run |= np.array(links.tags) == PARALLEL_TAG
        node, link = np.append(links.start[present], links.end[present]), np.tile(present, 2)
        meeting = np.bincount(node, np.where(ends_a_run[link], 3, 1), len(self._supplies))
        at_joint = np.flatnonzero(((meeting == 2) & ~self._supplies)[node])
        pairs = link[at_joint[np.argsort(node[at_joint], kind="stable")]]
        return pairs[::2], pairs[1::2]


def _components(count: int, one: Ints, other: Ints) -> Ints:
    graph = sp.csr_matrix((np.ones(len(one)), (one, other)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def _breach(limit: Limit, pipe: str, value: float, required: float) -> Violation:
    return Violation(
        limit=limit,
        element=pipe,
        element_kind="link" if pipe else "network",
        loading=BASE,
        time=0,
        value=float(value),
        required=float(required),
    )
