"""Looks for a cheaper tree of flows without simulating, by pricing head loss.

Let each node pay a price for its head. In a tree, a link then carries the demand Q and the price W of all
the nodes beyond it, and its best size costs min(cost + W * loss(Q)) whatever the other links do. Swapping a
tree link for an idle one moves one (Q, W) round their loop, so the gain of every swap on a loop is one
small table. The estimate ignores what idle pipes carry, and only proposes: simulation decides.
"""

from copy import copy

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from epaopt.optimization.search.constraints import HEAD
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.relaxation import Relaxation
from epaopt.optimization.search.starts import Forests
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.laws import area

_EXPONENT = 1.852  # near enough for every law
_NEAR_CUTS, _FAR_CUTS = 4, 2  # tried on each side of a loop
_BLUR, _RELIEF = 0.2, 0.15
_SWEEPS = 3
_LOOPS_PER_WORK = 60


class BranchExchange:
    def __init__(self, evaluator: Evaluator, forests: Forests) -> None:
        self._evaluator, self._forests, self._prices = evaluator, forests, LinkPrices(evaluator)

    def exchanged(self, position: Floats, priced: Relaxation, rng: np.random.Generator) -> Floats:
        """The position, resized for a better tree. `priced` is close to it."""
        evaluator, pipes = self._evaluator, self._evaluator.pipes
        spans = priced.evaluation.constraints.spans
        flow = priced.evaluation.peak_flow(int(np.argmax([priced.price[span].sum() for span in spans])))
        in_tree = self._forests.lightest(1 / (np.abs(flow) + 1e-9))
        demand = np.maximum(evaluator.lineariser.incidence @ flow, 0) * evaluator.network.nodes.is_junction
        prices = self._prices.blurred(rng)
        tree = PricedTree(evaluator, prices, in_tree, demand, self._node_prices(priced, demand, rng))
        before = prices.table(evaluator.links, *tree.loads()).argmin(axis=1)[pipes.leaders]
        for _ in range(_SWEEPS):
            idle = rng.permutation(
                np.flatnonzero(~tree.in_tree & self._forests.usable & evaluator.network.links.is_pipe)
            )
            evaluator.work += len(idle) // _LOOPS_PER_WORK
            if not sum(tree.try_link(link, rng) for link in idle.tolist()):
                break
        after = prices.table(evaluator.links, *tree.loads()).argmin(axis=1)[pipes.leaders]
        moved = np.where((before == 0) | (after == 0), after, position + after - before)
        return np.clip(np.where(before == after, position, moved), 0, pipes.top)

    def _node_prices(self, priced: Relaxation, demand: Floats, rng: np.random.Generator) -> Floats:
        """The LP's prices, partly spread by demand: a node that is free today may bind in another tree."""
        constraints = priced.evaluation.constraints
        rows = np.flatnonzero((constraints.reads == HEAD) & (priced.evaluation.weight > 0))
        price = np.bincount(constraints.element[rows], priced.price[rows], len(demand))
        spread = rng.uniform(0.05, 1) ** 1.5
        return (1 - spread) * price + spread * price.sum() * demand / (demand.sum() or 1.0)


class LinkPrices:
    """Per link and vertex: cost, loss at a unit flow, and the most flow allowed."""

    def __init__(self, evaluator: Evaluator) -> None:
        pipes, options, links = evaluator.pipes, evaluator.problem.options, evaluator.network.links
        option = np.zeros(options.cost.shape, int)
        option[pipes.links] = pipes.cost_hull[pipes.owner]
        option = option[:, : pipes.top.max() + 1]
        entry = evaluator.links[:, None], option
        flow = area(np.maximum(options.diameter, options.parallel_diameter)[entry]) + 1e-9
        self.cost = options.cost[entry]
        self.resistance = evaluator.laws.loss(flow, *entry)[0] / flow**_EXPONENT
        self.most_flow = evaluator.laws.flow_window(evaluator.problem.limits)[1][entry]
        self.most_flow[:, -1] = np.inf
        self.has_flow_limits = bool(np.isfinite(self.most_flow).any())
        root, head = evaluator.network.nodes.junction_count, evaluator.largest.head[0]
        of_source = np.where(np.arange(len(head)) >= root, head, 0.0)
        self.source_head = of_source[links.start] + of_source[links.end]

    def blurred(self, rng: np.random.Generator) -> "LinkPrices":
        """With some noise, and more room for flow, since idle pipes relieve the tree."""
        blurred = copy(self)
        blurred.cost = self.cost * rng.lognormal(0, _BLUR * rng.random() ** 3, (len(self.cost), 1))
        blurred.most_flow = self.most_flow * (1 + _RELIEF * rng.random())
        return blurred

    def table(self, link: Ints, demand: Floats, price: Floats) -> Floats:
        """Per vertex, cost plus priced loss; `demand` and `price` end in the axis of `link`."""
        total = self.cost[link] + (price * demand**_EXPONENT)[..., None] * self.resistance[link]
        return (
            np.where(demand[..., None] > self.most_flow[link], np.inf, total)
            if self.has_flow_limits
            else total
        )

    def value(self, link: Ints, demand: Floats, price: Floats) -> Floats:
        return self.table(link, demand, price).min(axis=-1) - price * self.source_head[link]


class PricedTree:
    """Each junction knows its parent, the link to it, and the demand and price beyond that link."""

    def __init__(
        self, evaluator: Evaluator, prices: LinkPrices, in_tree: Bools, demand: Floats, price: Floats
    ) -> None:
        links, self._prices = evaluator.network.links, prices
        self._root = root = evaluator.network.nodes.junction_count
        self._is_pipe, self.in_tree = links.is_pipe, in_tree.copy()
        start, end = np.minimum(links.start, root), np.minimum(links.end, root)
        self._ends = list(zip(start.tolist(), end.tolist(), strict=True))
        tree = np.flatnonzero(in_tree)
        graph = sp.csr_matrix((np.ones(len(tree)), (start[tree], end[tree])), shape=(root + 1, root + 1))
        order, parent = breadth_first_order(graph, root, directed=False)
        self._parent: list[int] = np.where(parent < 0, -1, parent).tolist()
        self._link = np.full(root + 1, -1)
        self._link[np.where(parent[start[tree]] == end[tree], start[tree], end[tree])] = tree
        beyond = (
            np.append(np.maximum(demand[:root], 0), 0) + 1j * np.append(np.maximum(price[:root], 0), 0)
        ).tolist()
        for node in order[:0:-1].tolist():
            beyond[self._parent[node]] += beyond[node]
        self._beyond = np.array(beyond)  # demand + 1j * price, which always move together

    def loads(self) -> tuple[Floats, Floats]:
        """Per link, the demand and the price that it carries."""
        load, fed = np.zeros(len(self.in_tree), complex), self._link >= 0
        load[self._link[fed]] = self._beyond[fed]
        return np.abs(load.real), np.abs(load.imag)

    def try_link(self, idle: int, rng: np.random.Generator) -> bool:
        """Make the best swap that puts this link to use, if that gains anything."""
        one, other = self._loop(*self._ends[idle])
        nodes = np.array(one + other, int)
        link = self._link[nodes]
        if not len(nodes) or not self._is_pipe[link].all():
            return False
        cuts = np.array([*_cuts(0, len(one), rng), *_cuts(len(one), len(other), rng)])
        side = np.where(np.arange(len(nodes)) < len(one), 1, -1)
        moved = self._beyond[nodes[cuts]]
        signed = side * self._beyond[nodes] - np.append(0, side[cuts] * moved)[:, None]
        after = np.column_stack([signed, np.append(0, moved)])
        totals = self._prices.value(np.append(link, idle), np.abs(after.real), np.abs(after.imag)).sum(axis=1)
        best = int(totals[1:].argmin())
        if not totals[1 + best] < totals[0] - 1e-9 * abs(totals[0]):
            return False
        place = cuts[best]
        feeder = self._ends[idle][1 if place < len(one) else 0]
        self._swap(
            idle,
            feeder,
            one[: place + 1] if place < len(one) else other[: place - len(one) + 1],
            nodes,
            signed[1 + best],
        )
        return True

    def _loop(self, one: int, other: int) -> tuple[list[int], list[int]]:
        """The nodes from each of the two up to, but without, the first that both lie beyond."""
        paths = []
        for node in (one, other):
            paths.append(path := [node])
            while (node := self._parent[node]) >= 0:
                path.append(node)
        if paths[0][-1] != paths[1][-1] or paths[0][-1] != self._root:
            return [], []
        while paths[0] and paths[1] and paths[0][-1] == paths[1][-1]:
            del paths[0][-1], paths[1][-1]
        return paths[0], paths[1]

    def _swap(self, idle: int, feeder: int, turned: list[int], loop: Ints, signed: Floats) -> None:
        """The nodes in `turned` are now fed the other way round, through the idle link."""
        moved, links = self._beyond[turned[-1]], self._link[turned]
        self._beyond[loop] = np.abs(signed.real) + 1j * np.abs(signed.imag)
        self._beyond[turned] = np.append(moved, self._beyond[turned[:-1]])
        self._link[turned] = np.append(idle, links[:-1])
        self.in_tree[idle], self.in_tree[links[-1]] = True, False
        for node, parent in zip(turned, [feeder, *turned], strict=False):
            self._parent[node] = parent


def _cuts(first: int, count: int, rng: np.random.Generator) -> list[int]:
    far = rng.integers(_NEAR_CUTS, count, _FAR_CUTS).tolist() if count > _NEAR_CUTS else []
    return [first + place for place in (*range(min(count, _NEAR_CUTS)), *far)]
