"""Predicts what changing one decision does to the margins, for many decisions from one factorisation.

The changed pipe is solved exactly against the linearised rest of the network.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.hydraulics.linear import Linearisation
from epaopt.methods.search.bench import Bench, Point
from epaopt.methods.search.influence import influence_on
from epaopt.methods.search.margins import FLOW, FLOW_WEIGHT, HEAD, INFLOW
from epaopt.problem.arrays import Floats, Ints

NEAR, ALSO_FAR = np.arange(4), np.arange(6)  # columns of Decisions.neighbours
_NEWTON_STEPS = 4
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


class Outlook:
    """A point with its snapshots factorised."""

    def __init__(self, bench: Bench, point: Point) -> None:
        self._bench, self.point = bench, point
        option = bench.decisions.option(point.choice)
        self.losses, self._linear = [], []
        for case, state in enumerate(point.states):
            loss, gradient = bench.hydraulics.loss(state.flow, bench.links, option)
            self.losses.append(loss)
            self._linear.append(bench.linearise(case, state, gradient))

    def stakes(self, rows: Ints, weight: Floats) -> Floats:
        """Per decision, how much the weighted sum of these margins would gain if its pipes lost no head."""
        bench, stake = self._bench, np.zeros(len(self._bench.links))
        for case in np.unique(bench.margins.case[rows]).tolist():
            here, flow = bench.margins.case[rows] == case, self.point.states[case].flow
            weights = weight[here] * self.point.weight[rows[here]]
            stake -= (
                influence_on(bench, self._linear[case], flow, rows[here], weights, summed=True)[:, 0]
                * self.losses[case]
            )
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

    def _in_case(self, case: int, link: Ints, option: Ints) -> tuple[Ints, Floats, Floats]:
        """The rows at risk in one snapshot, and each pipe's effect on them and on the running cost."""
        bench, point, margins, linear = self._bench, self.point, self._bench.margins, self._linear[case]
        links, flow = bench.network.links, point.states[case].flow
        distinct, column = np.unique(link, return_inverse=True)
        heads = linear.heads_from_pushes(distinct)
        felt = np.clip(heads[links.start[link], column] - heads[links.end[link], column], 0, 1)
        push, shed = self._pushes(case, link, option, felt)

        own_rows, own_pipe = margins.owned_by(link)
        mine = margins.case[own_rows] == case
        own_rows, own_pipe = own_rows[mine], own_pipe[mine]
        is_flow = margins.reads[own_rows] == FLOW
        own_head = heads[np.where(is_flow, 0, margins.element[own_rows]), column[own_pipe]] * push[own_pipe]
        own_reading = np.where(
            is_flow, np.abs(flow[link] - shed * push)[own_pipe], point.reading[own_rows] + own_head
        )
        own_after = margins.under(own_rows, option[own_pipe], own_reading)

        every = np.arange(margins.starts[case], margins.starts[case + 1])
        reads, margin = margins.reads[every], point.margin[every]
        at_risk = (reads == INFLOW) | ((reads == FLOW) & (margin < _WATCHED_FLOW))
        at_risk |= (reads == HEAD) & (
            margin < 2 * np.abs(push * np.abs(heads).max(axis=0)[column]).max(initial=0) + 1
        )
        at_risk[own_rows[own_after < 0.2 * FLOW_WEIGHT] - margins.starts[case]] = True
        rows = every[at_risk]
        effect = self._per_push(linear, flow, rows, distinct, heads).T[column] * push[:, None].astype(
            np.float32
        )
        listed = at_risk[own_rows - margins.starts[case]]
        effect[own_pipe[listed], np.searchsorted(rows, own_rows[listed])] = (
            own_after - point.margin[own_rows]
        )[listed]
        price = bench.snapshots[case].head_price
        return rows, effect, 0 * push if price is None else (price @ heads)[column] * push

    def _pushes(self, case: int, link: Ints, option: Ints, felt: Floats) -> tuple[Floats, Floats]:
        """The push that stands for each new option, and the flow that its pipe sheds per metre of push."""
        flow, loss = self.point.states[case].flow[link], self.losses[case][link]
        shed, push = self._linear[case].conductance[link] * (1 - felt), np.zeros(len(link))
        for _ in range(_NEWTON_STEPS):
            new_loss, gradient = self._bench.hydraulics.loss(flow - shed * push, link, option)
            push += (new_loss - loss - felt * push) / (gradient * shed + felt + 1e-12)
        return push * ~self._bench.snapshots[case].closed[link], shed

    def _per_push(
        self, linear: Linearisation, flow: Floats, rows: Ints, pushed: Ints, heads: Floats
    ) -> Floats:
        bench = self._bench
        reads, element = bench.margins.reads[rows], bench.margins.element[rows]
        change = np.empty((len(rows), len(pushed)), np.float32)
        change[reads == HEAD] = heads[element[reads == HEAD]]
        if len(pipes := element[reads == FLOW]):
            change[reads == FLOW] = linear.flows_from_pushes(pushed, heads, pipes) * np.sign(
                flow[pipes, None]
            )
        if len(tanks := element[reads == INFLOW]):
            feeds = bench.incidence[tanks]
            pipes = np.unique(feeds.indices)
            change[reads == INFLOW] = feeds[:, pipes] @ linear.flows_from_pushes(pushed, heads, pipes)
        change *= self.point.weight[rows, None].astype(np.float32)
        return change
