"""The linear model of a case over a period: its critical steps, joined through the tanks."""

from functools import cached_property

import numpy as np

from epaopt.optimization.search.constraints import HEAD, NO_LIMIT
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import Moves
from epaopt.optimization.search.sensitivities.steady import SteadyModel
from epaopt.optimization.search.sensitivities.step import Step
from epaopt.optimization.search.totals import Total
from epaopt.problem.arrays import Floats, Ints
from epaopt.simulation.results import SimulationResults

_NEAR = 0.5  # m: margins that differ by less than this, or than themselves, are about equally tight


class _Period:
    """What does not depend on the moves. Every step of the run behaves as its `nearest` among `steps`."""

    def __init__(self, evaluator: Evaluator, evaluation: Evaluation, case: int) -> None:
        run, tanks, settings = (
            evaluation.runs[case],
            evaluator.tanks.under(evaluation.design),
            evaluator.settings,
        )
        is_emergency = evaluator.problem.loadings[evaluation.constraints.loadings[case]].is_emergency
        most = min(settings.critical_steps + len(tanks), settings.most_critical_steps)
        chosen, self.nearest, self.margins = critical_steps(
            evaluation, case, settings.emergency_steps if is_emergency else most
        )
        self.steps = [Step(evaluator, evaluation, case, step) for step in chosen]
        self.inflows = [step.on_sums(0.0, tanks.filling) for step in self.steps] if len(tanks) else []
        self.carried: Floats = np.zeros((len(chosen), 0, 0))
        if len(tanks):
            feedback = np.array([inflow.T @ tanks.filling for inflow in self.inflows])
            self.carried = tanks.carry(run, chosen, self.nearest, feedback)


class PeriodModel:
    """A CaseModel. Its slots are the critical steps."""

    def __init__(
        self, evaluator: Evaluator, evaluation: Evaluation, case: int, moves: Moves, bypass: float | None
    ) -> None:
        if case not in evaluation.factorised:
            evaluation.factorised[case] = _Period(evaluator, evaluation, case)
        self._period: _Period = evaluation.factorised[case]
        self._evaluator, self._evaluation, self._moves, self._tanks = (
            evaluator,
            evaluation,
            moves,
            evaluator.tanks.under(evaluation.design),
        )
        self._span, trust = evaluation.constraints.spans[case], evaluator.settings.bypass_of_few
        self._models = [
            SteadyModel(evaluator, evaluation, step, moves, trust if bypass is None else bypass)
            for step in self._period.steps
        ]

    def margins(self, rows: Ints, slots: Ints) -> Floats:
        return self._period.margins[slots, rows - self._span.start]

    def effects(self, rows: Ints, slots: Ints, factor: Floats | None, pipes: Ints) -> Floats:
        constraints, tanks, width = (
            self._evaluation.constraints,
            self._tanks,
            len(rows) if factor is None else 1,
        )
        table, through = np.zeros((len(pipes), width)), np.zeros((self._period.carried.shape[2], width))
        direct = (tanks.nodes[:, None] == constraints.element[rows]) & (constraints.reads[rows] == HEAD)
        direct = direct * self._evaluation.weight[rows]
        for slot in np.unique(slots).tolist():
            here = np.flatnonzero(slots == slot)
            part, columns = (None, here) if factor is None else (factor[here], [0])
            effect, of_links = self._models[slot].effects_with(rows[here], part, pipes, tanks.links)
            table[:, columns] += effect
            by_level = tanks.filling[tanks.links].T @ of_links
            by_level += direct[:, here] if part is None else direct[:, here] @ part[:, None]
            through[:, columns] += self._period.carried[slot].T @ by_level
        inflows = self._inflows if len(pipes) == len(self._inflows) else self._inflows[pipes]
        return table + inflows @ through.astype(np.float32)

    def on_total(self, total: Total) -> Floats | float:
        period, tanks, table, through = self._period, self._tanks, 0.0, 0.0
        for slot, model in enumerate(self._models):
            if gradient := total.gradient(self._evaluation.runs[0], np.flatnonzero(period.nearest == slot)):
                on_links = model.step.on_sums(*gradient)
                table = table + on_links[self._moves.link] * model.extra_loss[:, None]
                through = through + period.carried[slot].T @ (
                    tanks.filling.T @ on_links + gradient[0][tanks.nodes]
                )
        return table + self._inflows @ np.asarray(through, np.float32) if np.ndim(through) else table

    def forecast(self, amount: Floats | None) -> tuple[Floats, Ints]:
        margins = self._period.margins
        if amount is not None:
            moved = np.flatnonzero(amount)
            levels = self._period.carried @ (amount[moved].astype(np.float32) @ self._inflows[moved])
            margins = margins + [
                model.change(amount, at) for model, at in zip(self._models, levels, strict=True)
            ]
        return margins.min(axis=0), margins.argmin(axis=0)

    def at_risk(self) -> tuple[Ints, Ints, Floats]:
        """The tight rows, and those that a little of every saving, or of every enlargement, strains most."""
        moves, most = self._moves, self._evaluator.settings.watched_rows // 4
        (now, slot), saves = self.forecast(None), moves.price[moves.move] < 0
        found = [(now - 0.1, slot), *(self.forecast(0.5 * side) for side in (saves, ~saves))]
        keys = []
        for after, slots in found:
            strain = (now - after) / (np.maximum(now, 0) + 0.2) + (now < 0)
            rows = np.argsort(-strain)[: min(most, np.count_nonzero(strain > 0.1))]
            keys.append(rows + len(now) * slots[rows])
        slots, rows = np.divmod(np.unique(np.concatenate(keys)), max(len(now), 1))
        rows += self._span.start
        return rows, slots, self.effects(rows, slots, None, np.arange(len(moves.link))).astype(np.float32)

    def max_tank_level_change(self) -> Floats:
        """(pipes, tanks): the changes of inflow over the run, added up without their signs, as a level."""
        run, count = self._evaluation.runs[self._models[0].step.case], len(self._tanks)
        spans = np.bincount(self._period.nearest, run.shares) * np.ptp(run.times)
        return np.asarray(spans @ np.abs(self._inflows).reshape(-1, len(spans), count) / self._tanks.area)

    @cached_property
    def _inflows(self) -> Floats:
        """(pipes, slots * tanks): what each adds to the inflows."""
        table, count = (
            np.empty((len(self._moves.link), self._period.carried.shape[2]), np.float32),
            len(self._tanks),
        )
        for slot, (inflow, model) in enumerate(zip(self._period.inflows, self._models, strict=False)):
            table[:, slot * count : (slot + 1) * count] = inflow[self._moves.link] * model.extra_loss[:, None]
        return table


def critical_steps(evaluation: Evaluation, case: int, most: int) -> tuple[Ints, Ints, Floats]:
    """The steps to model; for each step of the run the place of the one most like it; and their margins."""
    run, span = evaluation.runs[case], evaluation.constraints.spans[case]
    table = evaluation.constraints.by_step(case, run) - evaluation.reading[span]
    with np.errstate(invalid="ignore"):
        table *= evaluation.weight[span]
    table = np.nan_to_num(table, copy=False, posinf=NO_LIMIT) + evaluation.margin[span]
    chosen, nearest = _most_telling(run, table, most)
    # A margin whose worst step is left out takes that value at its worst step of those kept.
    margins = table[chosen]
    margins[margins.argmin(axis=0), np.arange(table.shape[1])] = evaluation.margin[span]
    return chosen, nearest, margins


def _most_telling(results: SimulationResults, table: Floats, most: int) -> tuple[Ints, Ints]:
    """After the last step come, in turn, the worst of the tight margin that is served worst so far, and the
    step whose flows are least like any so far.
    """
    count = len(results.times)
    if count <= most:
        return np.arange(count), np.arange(count)
    worst, worst_step = table.min(axis=0), table.argmin(axis=0)
    scale = np.maximum(worst, 0) + _NEAR
    flow = results.flow.astype(np.float32)
    flow /= np.sqrt(np.abs(flow).max(axis=0) + 1e-9)
    length = np.einsum("ij,ij->i", flow, flow)
    served, distance, nearest = np.full(len(worst), np.inf), np.full(count, np.inf), np.zeros(count, int)
    chosen, step = list[int](), count - 1
    while step not in chosen and len(chosen) < most:
        apart = length + length[step] - 2 * (flow @ flow[step])
        apart[step] = -np.inf
        nearest[apart < distance], distance = len(chosen), np.minimum(distance, apart)
        served = np.minimum(served, table[step])
        chosen.append(step)
        gap = (np.minimum(served - worst, scale) + 1e-3 * np.minimum(served - worst, 1e3)) / scale**2
        wants_margin = len(chosen) % 3 and gap.max(initial=0) > 1e-3
        step = int(worst_step[gap.argmax()] if wants_margin else distance.argmax())
    return np.array(chosen), nearest
