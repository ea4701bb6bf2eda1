"""The linear model of a case with one step."""

from functools import cached_property

import numpy as np

from epaopt.optimization.search.constraints import FLOW, FLOW_WEIGHT, HEAD
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import Moves
from epaopt.optimization.search.sensitivities.step import Step, equivalent_loss
from epaopt.optimization.search.totals import Total
from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.problem.options import Action

_MOST_BYPASS = 0.99
_CUT_OFF = 1e4  # m of extra loss that stand for leaving out a pipe with no way round
_WATCHED_FLOW = 0.45 * FLOW_WEIGHT  # looser limits on flow are followed only for a move of their own pipe


class SteadyModel:
    """A CaseModel. `bypass` is the share of the ways round a changed pipe that it trusts.

    Moves made together take away one another's ways round. 0 is first order, and None is exact for each
    move alone, which takes a solve for each pipe.
    """

    def __init__(
        self, evaluator: Evaluator, evaluation: Evaluation, step: Step, moves: Moves, bypass: float | None
    ) -> None:
        self._evaluator, self._evaluation, self.step, self._moves = evaluator, evaluation, step, moves
        self._constraints, self._span = evaluation.constraints, evaluation.constraints.spans[step.case]
        link, flow, conductance = moves.link, step.flow[moves.link], step.linear.conductance[moves.link]
        if bypass == 0:
            before, after = evaluator.laws.loss(flow, link, np.stack([moves.before, moves.after]))[0]
            extra, shed = after - before, 0 * flow
        else:
            if bypass is None:
                _, _, column, _, flows = self._response
                fraction = np.clip(-flows.diagonal()[column] / conductance, 0, 1)
            else:
                fraction = np.minimum(bypass * step.bypass_fraction[link], _MOST_BYPASS)
            shed = conductance * fraction
            extra = equivalent_loss(
                evaluator.laws, (link, moves.after), flow, step.loss[link], shed, 1 - fraction
            )
        omits = evaluator.problem.options.action[link, moves.after] == Action.OMIT
        self.extra_loss = np.where(omits, extra.clip(-_CUT_OFF, _CUT_OFF), extra) * ~step.shut[link]
        self._flow_after = flow - shed * self.extra_loss

    def margins(self, rows: Ints, slots: Ints) -> Floats:
        return self._evaluation.margin[rows]

    def effects(self, rows: Ints, slots: Ints, factor: Floats | None, pipes: Ints) -> Floats:
        return self.effects_with(rows, factor, pipes, pipes[:0])[0]

    def effects_with(
        self, rows: Ints, factor: Floats | None, pipes: Ints, links: Ints
    ) -> tuple[Floats, Floats]:
        """And those of a metre of extra loss in these other links."""
        weight, link = (
            self._evaluation.weight[rows] * (1 if factor is None else factor),
            self._moves.link[pipes],
        )
        table = self.step.on_rows(rows, weight, factor is not None, np.append(link, links))
        effect = table[: len(pipes)]
        effect *= self.extra_loss[pipes, None]
        if len(self._constraints.owned):
            own, place, added = self._own_effects(pipes)
            order = np.argsort(rows)
            at = order[np.searchsorted(rows, own, sorter=order).clip(max=len(rows) - 1)]
            listed = rows[at] == own
            at, place, added = at[listed], place[listed], added[listed]
            if factor is None:
                effect[place, at] += added
            else:
                effect[:, 0] += totals(place, added * factor[at], len(pipes))
        return effect, table[len(pipes) :]

    def on_total(self, total: Total) -> Floats | float:
        gradient = total.gradient(self._evaluation.runs[0], np.zeros(1, int))
        return (
            0.0
            if gradient is None
            else self.step.on_sums(*gradient)[self._moves.link] * self.extra_loss[:, None]
        )

    def forecast(self, amount: Floats | None) -> tuple[Floats, int]:
        margin = self._evaluation.margin[self._span]
        return margin if amount is None else margin + self.change(amount), 0

    def change(self, amount: Floats, levels: Floats | None = None) -> Floats:
        """Of every margin, after these amounts and with the tanks so much higher."""
        tanks, extra = (
            self._evaluator.tanks,
            totals(self._moves.link, self.extra_loss * amount, len(self.step.flow)),
        )
        head, flow = self.step.changes(extra if levels is None else extra + tanks.filling @ levels)
        if levels is not None:
            head[tanks.nodes] = levels
        change = self._evaluation.weight[self._span] * self._constraints.changes(self.step.case, head, flow)
        if len(self._constraints.owned):
            rows, place, added = self._own_effects(pipes := np.flatnonzero(amount))
            change += totals(rows - self._span.start, added * amount[pipes[place]], len(change))
        return change

    def at_risk(self) -> tuple[Ints, int, Floats]:
        (watched, rows, column, readings, _), evaluation = self._response, self._evaluation
        extra, is_head = self.extra_loss, self._constraints.reads[rows] == HEAD
        strongest = np.abs(extra * np.abs(readings[is_head]).max(axis=0, initial=0)[column]).max(initial=0)
        at_risk = np.isin(rows, watched, kind="table") & (
            ~is_head | (evaluation.margin[rows] < 2 * strongest + 1)
        )
        own, pipe = self._own_rows(np.arange(len(extra)))
        place = np.searchsorted(rows, own)
        reading = evaluation.reading[own] + readings[place, column[pipe]] * extra[pipe]
        after = self._constraints.under(
            own, self._moves.after[pipe], np.where(is_head[place], reading, np.abs(reading))
        )
        at_risk[place[after < 0.2 * FLOW_WEIGHT]] = True
        listed, rows = at_risk[place], rows[at_risk]
        per_metre = (readings[at_risk] * evaluation.weight[rows, None]).astype(np.float32)
        effect = per_metre.T[column] * extra[:, None].astype(np.float32)
        effect[pipe[listed], np.searchsorted(rows, own[listed])] = (after - evaluation.margin[own])[listed]
        return rows, 0, effect

    def _own_rows(self, pipes: Ints) -> tuple[Ints, Ints]:
        """The rows in force whose limits follow these pipes, and for each its pipe's place in the list."""
        rows, place = self._constraints.owned_by(self._moves.link[pipes], self.step.case)
        in_force = self._evaluation.weight[rows] != 0
        return rows[in_force], place[in_force]

    def _own_effects(self, pipes: Ints) -> tuple[Ints, Ints, Floats]:
        """And what the new limit adds to each."""
        (rows, place), moves, under = self._own_rows(pipes), self._moves, self._constraints.under
        pipe = pipes[place]
        flow = np.abs(self._flow_after[pipe]) * (self._constraints.reads[rows] == FLOW)
        return rows, place, under(rows, moves.after[pipe], flow) - under(rows, moves.before[pipe], flow)

    @cached_property
    def _response(self) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """The watched rows; those and the pipes' own; each pipe's column; and Step.response."""
        links, column = np.unique(self._moves.link, return_inverse=True)
        watched = self._watched(links)
        rows = np.union1d(watched, self._constraints.owned_by(links, self.step.case)[0])
        return watched, rows, column, *self.step.response(links, rows)

    def _watched(self, links: Ints) -> Ints:
        """In a large network, the rows that an extra loss in all these links strains most."""
        evaluation, span, most = self._evaluation, self._span, self._evaluator.settings.watched_rows
        margin = evaluation.margin[span]
        rows = np.flatnonzero((self._constraints.reads[span] != FLOW) | (margin < _WATCHED_FLOW))
        if len(rows) > 2 * most:
            extra = np.zeros(len(self.step.flow))
            extra[links] = self.step.loss[links] * (1.5 + np.cos(links))  # uneven, so that none cancel
            change = self._constraints.changes(self.step.case, *self.step.linear.respond(extra))
            strain = (np.abs(change * evaluation.weight[span]) / (np.maximum(margin, 0) + 0.2))[rows]
            rows = np.sort(rows[np.argpartition(-strain, most)[:most]])
        return rows + span.start
