"""Dynamic programming over head and flow, for trees whose emitters make the flows depend on the design.

A label stands for one design of all beyond a node: the head that it needs there, the flow that it then
draws, and its cost. A label that is no better than another in any of the three is dropped.

Where a hill or another branch asks for more head than a label needs, it draws more. An estimate of how
much gives good designs; assuming no more at all gives a lower bound. In a level series both are exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import inf, isqrt

import numpy as np

from epaopt.optimization.tree.cases import Cases, widened
from epaopt.problem.arrays import Bools, Floats, Ints

_LOWEST_HEAD = -1e4  # m: stands for no limit
_MOST_CELLS = 1024  # along each of head and flow


class GaveUp(Exception):
    """The time is up, or a bound would need more labels than allowed."""


@dataclass(frozen=True, eq=False)
class Labels:
    head: Floats
    flow: Floats
    cost: Floats
    slope: Floats  # of flow in head
    first: Ints  # which labels these came from, in the steps before
    second: Ints

    def __len__(self) -> int:
        return len(self.head)

    def __getitem__(self, kept: Ints | Bools) -> "Labels":
        return Labels(**{name: part[kept] for name, part in vars(self).items()})


class Labelling:
    """One sweep from the ends to the sources, in the first of `cases`, with at most `most` labels a step.

    With `optimistic`, `least_cost` is a lower bound; too many labels are then not thinned, but raise GaveUp.
    """

    def __init__(
        self, cases: Cases, most: int, tolerance: float, optimistic: bool, time_left: Callable[[], float]
    ) -> None:
        self.cases, self.most, self.optimistic, self.time_left = cases, most, optimistic, time_left
        self.problem, self.tree = cases.problem, cases.tree
        self.nodes, self.snapshot = self.problem.network.nodes, cases.snapshots[0]
        self.thinned = False
        self._most_to_pair, self._joined_demand = 4 * isqrt(most), np.zeros(len(self.nodes))
        self._low = np.maximum(cases.low[:, 0] - tolerance, _LOWEST_HEAD)
        self._window = cases.hydraulics.flow_window(widened(self.snapshot.limits, tolerance))
        least_flow = self.tree.flows(self.snapshot.demand + self._emitted(slice(None), self._low))
        least_drop = cases.hydraulics.table(least_flow)[0].min(axis=1)
        self._top = self.tree.heads(cases.source[:, 0], least_drop)
        self._pipes: dict[int, tuple[Ints, Ints]] = {}  # by link: the label beyond it, and its option
        self._joins: dict[int, tuple[Ints, Ints]] = {}  # by link: the node's label before it, and the link's
        self.ends: dict[int, Labels] = {}  # by link from a source, cheapest first
        self._sweep()

    @property
    def least_cost(self) -> float:
        closed = self.problem.options.cost.min(axis=1)[~self.tree.is_open].sum()
        return float(closed + sum(labels.cost.min(initial=inf) for labels in self.ends.values()))

    def designs(self, link: int) -> Iterator[dict[int, int]]:
        """For a link from a source: the options of all beyond it, cheapest first."""
        feeds: dict[int, list[int]] = {}
        for each in self.tree.order.tolist():
            feeds.setdefault(int(self.tree.up[each]), []).append(each)
        for label in range(len(self.ends[link])):
            options, waiting = {}, [(link, label)]
            while waiting:
                pipe, of_pipe = waiting.pop()
                of_node, options[pipe] = (int(part[of_pipe]) for part in self._pipes[pipe])
                for branch in feeds.get(int(self.tree.down[pipe]), []):
                    of_node, of_branch = (int(part[of_node]) for part in self._joins[branch])
                    waiting.append((branch, of_branch))
            yield options

    def _sweep(self) -> None:
        tree, at_node = self.tree, dict[int, Labels]()
        for link in tree.order[::-1].tolist():
            if self.time_left() <= 0:
                raise GaveUp
            up, down = int(tree.up[link]), int(tree.down[link])
            beyond = at_node.pop(down) if down in at_node else self._bare(down)
            labels = self._across(link, self._with_outflow(down, beyond))
            if not self.nodes.is_junction[up]:
                self.ends[link] = labels = labels[np.argsort(labels.cost)[: self.most]]
            else:
                labels = labels[self._kept(labels, self._most_to_pair if up in at_node else self.most)]
                at_node[up] = joined = self._joined(link, at_node.get(up), labels)
                self._joins[link] = joined.first.astype(np.int32), joined.second.astype(np.int32)
            self._pipes[link] = labels.first.astype(np.int32), labels.second.astype(np.int16)

    def _bare(self, node: int) -> Labels:
        nothing, none = np.zeros(1), np.zeros(1, int)
        return Labels(self._low[[node]], nothing, nothing, nothing, none, none)

    def _emitted(self, node: int | slice, head: Floats) -> Floats:
        pressure = np.maximum(head - self.nodes.elevation[node], 0)
        return self.nodes.emitter[node] * pressure**self.problem.network.emitter_exponent

    def _with_outflow(self, node: int, labels: Labels) -> Labels:
        emitted = self._emitted(node, labels.head)
        pressure = np.maximum(labels.head - self.nodes.elevation[node], 1e-3)
        slope = labels.slope + self.problem.network.emitter_exponent * emitted / pressure
        return replace(labels, flow=labels.flow + self.snapshot.demand[node] + emitted, slope=slope)

    def _across(self, link: int, labels: Labels) -> Labels:
        options, (least, most) = self.problem.options, self._window
        fits = (labels.flow[:, None] <= most[link]) & options.offered[link]
        if not self.optimistic:
            fits &= labels.flow[:, None] >= least[link]
        label, option = np.nonzero(fits)
        loss, gradient = self.cases.hydraulics.loss(labels.flow[label], np.array(link), option)
        slope = labels.slope[label]
        cost = labels.cost[label] + options.cost[link, option]
        head = labels.head[label] + loss
        found = Labels(head, labels.flow[label], cost, slope / (1 + gradient * slope), label, option)
        return found[head <= self._top[self.tree.up[link]] + 1e-9]

    def _joined(self, link: int, earlier: Labels | None, branch: Labels) -> Labels:
        """Pair the labels of a branch with those of the branches that left the same node earlier."""
        node, demand = int(self.tree.up[link]), float(self.cases.flow[link, 0])
        before = self._bare(node) if earlier is None else earlier
        partners = self._kept(before, max(self._most_to_pair**2 // max(len(branch), 1), 1))
        first, second = np.repeat(partners, len(branch)), np.tile(np.arange(len(branch)), len(partners))
        head = np.maximum(before.head[first], branch.head[second])
        one = self._raised(before[first], head, self._joined_demand[node])
        other = self._raised(branch[second], head, demand)
        self._joined_demand[node] += demand
        pairs = Labels(
            head, one.flow + other.flow, one.cost + other.cost, one.slope + other.slope, first, second
        )
        return pairs if earlier is None else pairs[self._kept(pairs, self.most)]

    def _raised(self, labels: Labels, head: Floats, demand: float) -> Labels:
        """Beyond its fixed demand, a branch is taken to draw like one emitter of the same flow and slope."""
        if self.optimistic:
            return labels
        power, free = self.problem.network.emitter_exponent, np.maximum(labels.flow - demand, 1e-12)
        ratio = 1 + labels.slope * (head - labels.head) / (power * free)
        flow = labels.flow + free * (ratio**power - 1)
        return replace(labels, head=head, flow=flow, slope=labels.slope * ratio ** (power - 1))

    def _kept(self, labels: Labels, most: int) -> Ints:
        kept = _undominated(labels) if len(labels) > 1 else np.arange(len(labels))
        if len(kept) <= most:
            return kept
        if self.optimistic:
            raise GaveUp
        self.thinned = True
        return kept[_spread(labels[kept], most)]


def _cells(labels: Labels, count: int) -> tuple[Ints, Ints]:
    def cell(values: Floats) -> Ints:
        return np.floor((values - values.min()) * ((count - 1) / (np.ptp(values) + 1e-300))).astype(int)

    return cell(labels.head), cell(labels.flow)


def _undominated(labels: Labels) -> Ints:
    """A grid finds most of the dominated labels at once; a merge by halves finds the rest."""
    count = min(isqrt(len(labels)) + 1, _MOST_CELLS)
    row, column = _cells(labels, count)
    cheapest = np.full((count + 1, count + 1), inf)
    np.minimum.at(cheapest, (row + 1, column + 1), labels.cost)
    cheapest = np.minimum.accumulate(np.minimum.accumulate(cheapest, axis=0), axis=1)
    kept = np.flatnonzero(labels.cost < cheapest[row, column])
    kept = kept[np.lexsort((labels.flow[kept], labels.head[kept], labels.cost[kept]))]
    size = len(kept)
    flow = np.unique(labels.flow[kept], return_inverse=True)[1]
    order, beaten = np.argsort(labels.head[kept], kind="stable"), np.zeros(size, bool)
    for bit in reversed(range(size.bit_length())):
        # `order` is by block of cost, then by head: the cheaper half of each block is set against the dearer.
        block, dearer = order >> (bit + 1), (order >> bit & 1).astype(bool)
        key = flow[order] - block * (size + 1)
        least = np.minimum.accumulate(np.where(dearer, size - block * (size + 1), key))
        beaten[order[dearer & (least <= key)]] = True
        order = order[np.argsort(order >> bit, kind="stable")]
    return kept[~beaten]


def _spread(labels: Labels, most: int) -> Ints:
    """The cheapest label in each cell of a grid, with the one that needs least head."""
    by_cost, count = np.argsort(labels.cost, kind="stable"), 8 * isqrt(most)
    while True:
        row, column = _cells(labels, count)
        kept = by_cost[np.unique((row * count + column)[by_cost], return_index=True)[1]]
        if len(kept) < most or count <= 2:
            return np.union1d(kept, [labels.head.argmin()])
        count = max(int(count * min((most / len(kept)) ** 0.6, 0.9)), 2)
