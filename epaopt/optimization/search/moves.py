"""Predicts what changing one decision does to the margins, for many decisions from one factorisation.

The changed pipe is solved exactly against the linearised rest of the network.
"""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.margins import FLOW_WEIGHT, HEAD
from epaopt.optimization.search.outlook import Outlook
from epaopt.problem.arrays import Floats, Ints

NEAR, ALSO_FAR = np.arange(4), np.arange(6)  # columns of Decisions.neighbours
_NEWTON_STEPS = 3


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


def predicted_moves(bench: Bench, outlook: Outlook, among: Ints, kinds: Ints) -> Moves:
    """The moves of these decisions; `kinds` are columns of Decisions.neighbours."""
    point, decisions = outlook.point, bench.decisions
    targets = decisions.neighbours[among, point.choice[among]][:, kinds]
    place, kind = np.nonzero(targets >= 0)
    decision, option = among[place], targets[place, kind]
    link, move = decisions.pipes_of(decision)
    cost = decisions.cost[decision, option] - decisions.cost[decision, point.choice[decision]]
    parts = [_in_case(bench, outlook, case, link, option[move]) for case in range(len(point.states))]
    rows, effect = np.concatenate([part[0] for part in parts]), np.hstack([part[1] for part in parts])
    cost = cost + np.bincount(move, sum(part[2] for part in parts), len(cost))
    if len(link) > len(decision):
        effect = np.add.reduceat(effect, np.searchsorted(move, np.arange(len(decision))))
    return Moves(decision, option, cost, rows, effect)


def _in_case(
    bench: Bench, outlook: Outlook, case: int, link: Ints, option: Ints
) -> tuple[Ints, Floats, Floats]:
    """The rows at risk in one snapshot, and each pipe's effect on them and on the running cost."""
    point, margins = outlook.point, bench.margins
    distinct, column = np.unique(link, return_inverse=True)
    own_rows, own_pipe = margins.owned_by(link)
    mine = margins.case[own_rows] == case
    own_rows, own_pipe = own_rows[mine], own_pipe[mine]
    watched = outlook.watched(case, distinct)
    rows = np.union1d(watched, own_rows)
    response, flow = outlook.response(case, distinct, rows), point.states[case].flow[link]

    shed = -response.flows.diagonal()[column]
    felt = np.clip(1 - shed / outlook.linear[case].conductance[link], 0, 1)
    shed = outlook.linear[case].conductance[link] * (1 - felt)
    push = equivalent_push(bench, (link, option), flow, outlook.losses[case][link], shed, felt)
    push *= ~bench.snapshots[case].closed[link]

    own_place, is_head = np.searchsorted(rows, own_rows), margins.reads[rows] == HEAD
    own_reading = point.reading[own_rows] + response.readings[own_place, column[own_pipe]] * push[own_pipe]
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
