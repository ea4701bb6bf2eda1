"""A network without loops, as a forest in which each fixed head roots its own tree."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import Network
from epaopt.problem.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Tree:
    """Flows count as positive away from the source. Arrays may carry further axes after the first."""

    network: Network
    levels: tuple[Ints, ...]  # the open links, by their number of links from the source
    up: Ints  # per link, its end towards the source
    down: Ints

    @cached_property
    def order(self) -> Ints:
        """The open links, each after the one that feeds it."""
        return np.concatenate(self.levels)

    @cached_property
    def is_open(self) -> Bools:
        return np.isin(np.arange(len(self.up)), self.order)

    @cached_property
    def is_reversed(self) -> Bools:
        """Drawn towards the source."""
        return self.up != self.network.links.start

    def flows(self, demand: Floats) -> Floats:
        beyond = np.array(demand, float)
        flow = np.zeros((len(self.up), *beyond.shape[1:]))
        for links in reversed(self.levels):
            flow[links] = beyond[self.down[links]]
            np.add.at(beyond, self.up[links], flow[links])
        return flow

    def heads(self, source: Floats, drop: Floats, cap: Floats | None = None) -> Floats:
        """`source` is per node, and read at the fixed heads. No link passes on more head than its `cap`."""
        head = np.array(source, float)
        for links in self.levels:
            passed = head[self.up[links]] - drop[links]
            head[self.down[links]] = passed if cap is None else np.minimum(passed, cap[links])
        return head

    def needs(self, low: Floats, drop: Floats) -> Floats:
        """Per node, the least head at which it and every node beyond it reach `low`."""
        need = np.array(low, float)
        for links in reversed(self.levels):
            np.maximum.at(need, self.up[links], need[self.down[links]] + drop[links])
        return need


def tree_of(problem: Problem) -> Tree | str:
    """The forest, or a clause that says why the network is none."""
    network = problem.network
    links, nodes = network.links, network.nodes
    closed = links.closed.copy()
    closed[[decision.index for decision in problem.heads if decision.kind == "pump"]] = False
    meeting: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for link in np.flatnonzero(~closed).tolist():
        start, end = int(links.start[link]), int(links.end[link])
        meeting[start].append((link, end))
        meeting[end].append((link, start))
    root = {node: node for node in range(nodes.junction_count, len(nodes))}
    up, down, levels = links.start.copy(), links.end.copy(), []
    frontier = [(-1, node) for node in root]
    while frontier:
        reached = []
        for came_by, node in frontier:
            for link, other in meeting[node]:
                if link == came_by:
                    continue
                if other in root:
                    return "the network has loops" if root[other] == root[node] else "two sources are joined"
                root[other], up[link], down[link] = root[node], node, other
                reached.append((link, other))
        if frontier := reached:
            levels.append(np.array([link for link, _ in reached]))
    if len(root) < len(nodes) or not levels:
        return "closed links cut junctions off from the source"
    return Tree(network=network, levels=tuple(levels), up=up, down=down)


def tree_for(problem: Problem) -> Tree:
    """For a problem that has passed the method's `unfit`."""
    tree = tree_of(problem)
    if isinstance(tree, str):
        raise ValueError(tree)
    return tree
