"""Parabolic grade lines on a tree, and the outflows that go with a set of heads."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.tree import emitters
from epaopt.optimization.tree.cases import Cases
from epaopt.optimization.tree.layout import tree_for, tree_of
from epaopt.problem.arrays import Floats
from epaopt.problem.problem import Problem
from epaopt.simulation.steady import first_snapshots


def unfit(problem: Problem) -> str | None:
    tree = tree_of(problem)
    return tree if isinstance(tree, str) else emitters.unfit(problem)


class GradeLines:
    """Tables are of (nodes, loadings)."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.tree = problem, tree_for(problem)
        self.base = Cases(problem, self.tree, first_snapshots(problem))

    def heads(self, sag: float) -> Floats:
        """H = H0 - (H0 - Hmin) ((1 + 4 sag) x - 4 sag x^2), with x the share of the way to a node.

        Every node has such a line from the source to its own least head, and the highest line counts.
        In a level series that is the one to the last node.
        """
        tree, nodes = self.tree, self.problem.network.nodes
        distance = tree.heads(np.zeros(len(nodes)), -self.problem.network.links.length)
        static = tree.heads(self.base.source, np.zeros(self.base.flow.shape))
        least = np.where(np.isfinite(self.base.low), self.base.low, nodes.elevation[:, None])
        feeder = np.full(len(nodes), -1)
        feeder[tree.down[tree.order]] = tree.up[tree.order]
        line = np.where(nodes.is_junction[:, None], least, static)
        target = passed = np.arange(nodes.junction_count)
        while len(target):
            way = (distance[passed] / distance[target])[:, None]
            fallen = np.minimum((1 + 4 * sag) * way - 4 * sag * way**2, 1)
            np.maximum.at(line, passed, static[target] - (static - least)[target] * fallen)
            goes_on = nodes.is_junction[feeder[passed]]
            target, passed = target[goes_on], feeder[passed][goes_on]
        return line

    def emitted(self, head: Floats) -> Floats:
        """At these heads of the junctions; the rows of other nodes may be left out."""
        network, count = self.problem.network, self.problem.network.nodes.junction_count
        pressure = np.maximum(head[:count] - network.nodes.elevation[:count, None], 0)
        outflow = np.zeros(self.base.low.shape)
        outflow[:count] = network.nodes.emitter[:count, None] * pressure**network.emitter_exponent
        return outflow

    def cases(self, emitted: Floats) -> Cases:
        """The problem with these outflows as fixed demands, on top of its own."""
        snapshots = [
            replace(snapshot, demand=snapshot.demand + extra)
            for snapshot, extra in zip(self.base.snapshots, emitted.T, strict=True)
        ]
        return Cases(self.problem, self.tree, snapshots)
