"""Predicts what changing one decision does to the margins, for many decisions from one factorisation.

The changed pipe is solved exactly against the linearised rest of the network.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epaopt.methods.search.bench import Bench, Point
from epaopt.methods.search.influence import influence_on_sum
from epaopt.methods.search.margins import FLOW, FLOW_WEIGHT, HEAD, INFLOW
from epaopt.problem.arrays import Floats, Ints

NEAR, ALSO_FAR = np.arange(4), np.arange(6)  # columns of Decisions.neighbours
_NEWTON_STEPS = 3
_MOST_WATCHED = 700  # rows
_WATCHED_FLOW = 0.45 * FLOW_WEIGHT  # looser flow limits are followed only for a move of their own pipe


@dataclass(frozen=True, eq=False)
class Moves:
    decision: Ints
    option: Ints
    cost: Floats
    rows: Ints  # of Margins: those that the moves can bring near their limit
    effect: Floats  # (moves, rows)

    def applied(self, choice: Ints, taken: Ints) -> Ints:
        choice = choice.copy()
        choice[self.decision[taken]] = self.option[taken]
        return choice


class Response(NamedTuple):
    """Per metre of push, with a column for each pushed link."""

    readings: Floats  # of rows
    flows: Floats  # in the pushed links
    cost: Floats  # of running


class Outlook:
    """A point with its snapshots factorised."""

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

    def moves(self, among: Ints, kinds: Ints) -> Moves:
        """The moves of these decisions; `kinds` are columns of Decisions.neighbours."""
        point, decisions = self.point, self._bench.decisions
        targets = decisions.neighbours[among, point.choice[among]][:, kinds]
        place, kind = np.nonzero(targets >= 0)
        decision, option = among[place], targets[place, kind]
        link, move = decisions.pipes_of(decision)
        cost = decisions.cost[decision, option] - decisions.cost[decision, point.choice[decision]]
        parts = [self._in_case(case, link, option[move]) for case in range(len(point.states))]
        rows, effect = np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts])
        cost = cost + np.bincount(move, sum(part[2] for part in parts), len(cost))
        if len(link) > len(decision):
            effect = np.add.reduceat(effect, np.searchsorted(move, np.arange(len(decision))))
        return Moves(decision, option, cost, rows, effect)

    def response(self, case: int, pushed: Ints, rows: Ints) -> Response:
        """What a metre of push in each of these links does to some rows of one snapshot."""
        bench, linear, links = self._bench, self.linear[case], self._bench.network.links
        reads, element = bench.margins.reads[rows], bench.margins.element[rows]
        nodes, pipes, tanks = (element[reads == kind] for kind in (HEAD, FLOW, INFLOW))
        feeds = bench.incidence[tanks] if len(tanks) else None
        price = bench.snapshots[case].head_price
        priced = np.zeros(0, int) if price is None else np.flatnonzero(price)
        read = np.concatenate([pushed, pipes, *([] if feeds is None else [feeds.indices])])
        heads = linear.heads_from_pushes(
            pushed, np.unique(np.concatenate([nodes, priced, links.start[read], links.end[read]]))
        )
        change = np.empty((len(rows), len(pushed)))
        change[reads == HEAD] = heads[nodes]
        way = np.where(self.point.states[case].flow[pipes, None] < 0, -1.0, 1.0)
        change[reads == FLOW] = linear.flows_from_pushes(pushed, heads, pipes) * way
        if feeds is not None:
            pipes = np.unique(feeds.indices)
            change[reads == INFLOW] = feeds[:, pipes] @ linear.flows_from_pushes(pushed, heads, pipes)
        cost = np.zeros(len(pushed)) if price is None else price[priced] @ heads[priced]
        return Response(change, linear.flows_from_pushes(pushed, heads, pushed), cost)

    def _in_case(self, case: int, link: Ints, option: Ints) -> tuple[Ints, Floats, Floats]:
        """The rows at risk in one snapshot, and each pipe's effect on them and on the running cost."""
        bench, point, margins = self._bench, self.point, self._bench.margins
        distinct, column = np.unique(link, return_inverse=True)
        own_rows, own_pipe = margins.owned_by(link)
        mine = margins.case[own_rows] == case
        own_rows, own_pipe = own_rows[mine], own_pipe[mine]
        watched = self._watched(case, distinct)
        rows = np.union1d(watched, own_rows)
        response, flow = self.response(case, distinct, rows), point.states[case].flow[link]

        shed = -response.flows.diagonal()[column]
        felt = np.clip(1 - shed / self.linear[case].conductance[link], 0, 1)
        shed = self.linear[case].conductance[link] * (1 - felt)
        push = equivalent_push(bench, (link, option), flow, self.losses[case][link], shed, felt)
        push *= ~bench.snapshots[case].closed[link]

        own_place, is_head = np.searchsorted(rows, own_rows), margins.reads[rows] == HEAD
        own_reading = (
            point.reading[own_rows] + response.readings[own_place, column[own_pipe]] * push[own_pipe]
        )
        own_reading = np.where(is_head[own_place], own_reading, np.abs(own_reading))
        own_after = margins.under(own_rows, option[own_pipe], own_reading)

        strongest = np.abs(push * np.abs(response.readings[is_head]).max(axis=0, initial=0)[column])
        at_risk = np.isin(rows, watched, kind="table")
        at_risk &= ~is_head | (point.margin[rows] < 2 * strongest.max(initial=0) + 1)
        at_risk[own_place[own_after < 0.2 * FLOW_WEIGHT]] = True
        listed, rows = at_risk[own_place], rows[at_risk]
        per_push = (response.readings[at_risk] * point.weight[rows, None]).astype(np.float32)
        effect = per_push.T[column] * push[:, None].astype(np.float32)
        own_effect = own_after - point.margin[own_rows]
        effect[own_pipe[listed], np.searchsorted(rows, own_rows[listed])] = own_effect[listed]
        return rows, effect, response.cost[column] * push

    def _watched(self, case: int, pushed: Ints) -> Ints:
        """The rows to predict. In a large network, those that one push in all these links strains most."""
        margins, point = self._bench.margins, self.point
        rows = np.arange(margins.starts[case], margins.starts[case + 1])
        rows = rows[(margins.reads[rows] != FLOW) | (point.margin[rows] < _WATCHED_FLOW)]
        if len(rows) <= 2 * _MOST_WATCHED:
            return rows
        push = np.zeros(len(self._bench.links))
        push[pushed] = self.losses[case][pushed] * (1.5 + np.cos(pushed))  # uneven, so that none cancel
        (head, flow), reads, element = (
            self.linear[case].respond(push),
            margins.reads[rows],
            margins.element[rows],
        )
        change = np.where(reads == FLOW, flow[element * (reads == FLOW)], head[margins.node[rows]])
        strain = np.abs(change * point.weight[rows]) / (np.maximum(point.margin[rows], 0) + 0.2)
        strain[reads == INFLOW] = np.inf
        return np.sort(rows[np.argpartition(-strain, _MOST_WATCHED)[:_MOST_WATCHED]])


def equivalent_push(
    bench: Bench, change: tuple[Ints, Ints], flow: Floats, loss: Floats, shed: Floats, felt: Floats
) -> Floats:
    """The push that stands for each (link, new option).

    Per metre of push, the link sheds so much flow, and so much of the push is felt between its ends.
    """
    push = np.zeros(len(flow))
    for _ in range(_NEWTON_STEPS):
        new_loss, gradient = bench.hydraulics.loss(flow - shed * push, *change)
        push += (new_loss - loss - felt * push) / (gradient * shed + felt + 1e-12)
    return push
