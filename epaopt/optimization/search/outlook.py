"""A simulated design with its snapshots factorised, and what a push in some links would do to it."""

from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.influence import influence_on_sum
from epaopt.optimization.search.margins import FLOW, FLOW_WEIGHT, HEAD, INFLOW
from epaopt.problem.arrays import Floats, Ints

_MOST_WATCHED = 700  # rows
_WATCHED_FLOW = 0.45 * FLOW_WEIGHT  # looser flow limits are followed only for a move of their own pipe


class Response(NamedTuple):
    """Per metre of push, with a column for each pushed link."""

    readings: Floats  # of rows
    flows: Floats  # in the pushed links
    cost: Floats  # of running


class Outlook:
    def __init__(self, bench: Bench, point: Point) -> None:
        self._bench, self.point = bench, point
        option = bench.decisions.option(point.choice)
        self.losses, self.linear = [], []
        for case, state in enumerate(point.states):
            loss, gradient = bench.hydraulics.loss(state.flow, bench.links, option)
            self.losses.append(loss)
            self.linear.append(bench.linearise(case, state, gradient))

    def stakes(self, rows: Ints, weight: Floats) -> Floats:
        """Per decision, how much the weighted sum of these margins would gain if its pipes lost no head."""
        bench, stake = self._bench, np.zeros(len(self._bench.links))
        for case in np.unique(bench.margins.case[rows]).tolist():
            here, flow = bench.margins.case[rows] == case, self.point.states[case].flow
            weights = weight[here] * self.point.weight[rows[here]]
            stake -= influence_on_sum(bench, self.linear[case], flow, rows[here], weights) * self.losses[case]
        return bench.decisions.members @ stake

    def response(self, case: int, pushed: Ints, rows: Ints) -> Response:
        """What a metre of push in each of these links does to some rows of one snapshot."""
        bench, linear, links = self._bench, self.linear[case], self._bench.network.links
        reads, element = bench.margins.reads[rows], bench.margins.element[rows]
        nodes, pipes, tanks = (element[reads == kind] for kind in (HEAD, FLOW, INFLOW))
        feeds = bench.incidence[tanks] if len(tanks) else None
        price = bench.snapshots[case].head_price
        priced = np.zeros(0, int) if price is None else np.flatnonzero(price)
        read = np.concatenate([pushed, pipes, *([] if feeds is None else [feeds.indices])])
        heads = linear.head_response(
            pushed, np.unique(np.concatenate([nodes, priced, links.start[read], links.end[read]]))
        )
        change = np.empty((len(rows), len(pushed)))
        change[reads == HEAD] = heads[nodes]
        way = np.where(self.point.states[case].flow[pipes, None] < 0, -1.0, 1.0)
        change[reads == FLOW] = linear.flow_response(pushed, heads, pipes) * way
        if feeds is not None:
            pipes = np.unique(feeds.indices)
            change[reads == INFLOW] = feeds[:, pipes] @ linear.flow_response(pushed, heads, pipes)
        cost = np.zeros(len(pushed)) if price is None else price[priced] @ heads[priced]
        return Response(change, linear.flow_response(pushed, heads, pushed), cost)

    def watched(self, case: int, pushed: Ints) -> Ints:
        """The rows to predict. In a large network, those that one push in all these links strains most."""
        margins, point = self._bench.margins, self.point
        rows = np.arange(margins.starts[case], margins.starts[case + 1])
        rows = rows[(margins.reads[rows] != FLOW) | (point.margin[rows] < _WATCHED_FLOW)]
        if len(rows) <= 2 * _MOST_WATCHED:
            return rows
        push = np.zeros(len(self._bench.links))
        push[pushed] = self.losses[case][pushed] * (1.5 + np.cos(pushed))  # uneven, so that none cancel
        (head, flow), reads = self.linear[case].respond(push), margins.reads[rows]
        change = np.where(reads == FLOW, flow[margins.link[rows]], head[margins.node[rows]])
        strain = np.abs(change * point.weight[rows]) / (np.maximum(point.margin[rows], 0) + 0.2)
        strain[reads == INFLOW] = np.inf
        return np.sort(rows[np.argpartition(-strain, _MOST_WATCHED)[:_MOST_WATCHED]])
