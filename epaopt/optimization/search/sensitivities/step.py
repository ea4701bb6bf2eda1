"""One hydraulic step, factorised. A change to a pipe acts on it as an extra head loss in that pipe."""

from functools import cached_property

import numpy as np

from epaopt.epanet.toolkit.library import LinkState
from epaopt.optimization.search.constraints import FLOW, HEAD
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.relaxed import head_loss
from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.steady import State

_NEWTON_STEPS = 3
_PROBES, _EXACT_PROBES = 12, 40  # random ones; and the links up to which each has its own


class Step:
    """Its rows are those of the evaluation's constraints, in its own case."""

    def __init__(self, evaluator: Evaluator, evaluation: Evaluation, case: int, step: int) -> None:
        run, simulator = evaluation.runs[case], evaluator.simulator
        self.case, self.constraints, self._links = case, evaluation.constraints, evaluator.network.links
        self.flow, self.shut = run.flow[step], run.shut[step]
        self.way = np.where(self.flow < 0, -1.0, 1.0)
        self.loss, gradient = head_loss(evaluator.laws, evaluation.design, self.flow)
        speed = np.full(len(gradient), np.nan)
        speed[simulator.pumps] = run.speed[step]
        active = simulator.valves[run.valve_state[step] == LinkState.ACTIVE]
        state = State(run.head[step], self.flow, tuple(active.tolist()))
        self.linear = evaluator.lineariser.at(
            state, evaluation.devices.gradients(state, self.shut, speed, gradient)
        )
        self._incidence = evaluator.lineariser.incidence

    @classmethod
    def of(cls, evaluator: Evaluator, evaluation: Evaluation, case: int, step: int = 0) -> "Step":
        if (case, step) not in evaluation.factorised:
            evaluation.factorised[case, step] = cls(evaluator, evaluation, case, step)
        return evaluation.factorised[case, step]

    def on_sums(self, on_heads: Floats | float, on_flows: Floats) -> Floats:
        """(links, k): per metre of extra loss, the change of k weighted sums of heads and flows."""
        on_drops = self.linear.conductance[:, None] * on_flows
        return self.linear.influence(on_heads - self._incidence @ on_drops) - on_drops

    def on_rows(self, rows: Ints, weight: Floats, is_summed: bool, links: Ints) -> Floats:
        """(links, rows): likewise for the weighted readings of these rows; or one column, for their sum."""
        element, of_flow = self.constraints.element[rows], self.constraints.reads[rows] == FLOW
        column = np.zeros(len(rows), int) if is_summed else np.arange(len(rows))
        link, of_head = element[of_flow], ~of_flow
        on_drop = self.linear.conductance[link] * self.way[link] * weight[of_flow]
        node = np.concatenate([element[of_head], self._links.start[link], self._links.end[link]])
        on_node = np.concatenate([weight[of_head], on_drop, -on_drop])
        if is_summed:
            influence = self.linear.influence(totals(node, on_node, self._incidence.shape[0])[:, None])
            return (influence - totals(link, on_drop, len(self.flow))[:, None])[links]
        on_heads, own = np.zeros((len(node), len(rows))), column[of_flow]
        on_heads[np.arange(len(node)), np.concatenate([column[of_head], own, own])] = on_node
        influence = self.linear.influence_among(links, node, on_heads)
        if len(link):
            place, term = np.nonzero(links[:, None] == link)
            influence[place, own[term]] -= on_drop[term]
        return influence

    def response(self, links: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """With a column for a metre of extra loss in each of these links: the rows' readings; their flows."""
        element, of_head = self.constraints.element[rows], self.constraints.reads[rows] == HEAD
        nodes, pipes = element[of_head], element[~of_head]
        read = np.append(links, pipes)
        heads = self.linear.head_response(
            links, np.unique(np.concatenate([nodes, self._links.start[read], self._links.end[read]]))
        )
        change = np.empty((len(rows), len(links)))
        change[of_head] = heads[nodes]
        change[~of_head] = self.linear.flow_response(links, heads, pipes) * self.way[pipes, None]
        return change, self.linear.flow_response(links, heads, links)

    def changes(self, extra_loss: Floats) -> tuple[Floats, Floats]:
        """Of the heads and of |flow|, under an extra loss in every link at once."""
        head, flow = self.linear.respond(extra_loss)
        return head, np.abs(self.flow + flow) - np.abs(self.flow)

    @cached_property
    def bypass_fraction(self) -> Floats:
        """Per link, its own share of the resistance round the loops through it: 0 in a branch.

        That is the squared length of a column of a projection, which random probes measure well.
        """
        count, root = len(self.flow), np.sqrt(self.linear.conductance)[:, None]
        signs = np.random.default_rng(int(1e9 * np.abs(self.flow).sum())).choice([-1, 1], (count, _PROBES))
        probes = np.eye(count) if count <= _EXACT_PROBES else signs / _PROBES**0.5
        return np.minimum(((self.on_sums(0.0, probes / root) / root) ** 2).sum(axis=1), 1.0)


def equivalent_loss(
    laws: OptionHydraulics, change: tuple[Ints, Ints], flow: Floats, loss: Floats, shed: Floats, felt: Floats
) -> Floats:
    """The extra loss that stands for each (link, new option), solved exactly against the linearised rest.

    For each metre of it the link sheds so much flow, and so much of it is felt between its ends.
    """
    extra = np.zeros(len(flow))
    for _ in range(_NEWTON_STEPS):
        new_loss, gradient = laws.loss(flow - shed * extra, *change)
        extra += (new_loss - loss - felt * extra) / (gradient * shed + felt + 1e-12)
    return extra
