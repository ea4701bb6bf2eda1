"""What some moves do to an evaluation, in all its cases."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.many_fires import FireResults
from epaopt.optimization.search.moves import Moves
from epaopt.optimization.search.sensitivities.case import CaseModel
from epaopt.optimization.search.sensitivities.fires import FiresModel
from epaopt.optimization.search.sensitivities.period import PeriodModel
from epaopt.optimization.search.sensitivities.steady import SteadyModel
from epaopt.optimization.search.sensitivities.step import Step
from epaopt.optimization.search.totals import Pumping
from epaopt.problem import objective
from epaopt.problem.arrays import Floats, Ints

_WILDEST = 1e3  # m: a run that fails altogether tells no more than this


class Region(NamedTuple):
    """The margins that a few moves can bring near their limit."""

    rows: Ints
    margin: Floats
    effect: Floats  # (moves, rows)


class Sensitivities:
    """A `key` is a row at one modelled step: row + slot * rows. `bypass` is as in SteadyModel.

    The moves of other decisions than pipes are differenced by simulation.
    """

    def __init__(
        self, evaluator: Evaluator, evaluation: Evaluation, moves: Moves, bypass: float | None
    ) -> None:
        self.evaluator, self.evaluation, self.moves, self._bypass = evaluator, evaluation, moves, bypass
        self._constraints, self._models = evaluation.constraints, dict[int, CaseModel]()
        self._count, self._of_pipes = max(len(evaluation.margin), 1), len(moves.price)

    @cached_property
    def cost(self) -> Floats:
        """What each move adds to the criterion."""
        cost, problem = self.moves.price, self.evaluator.problem
        if self._of_pipes and (problem.economics.water_weight or objective.needs_duties(problem)):
            cost = cost + self._summed(self.case(0).on_total(Pumping(problem)), 1)[:, 0]
        return np.append(cost, self._differenced[:, -1])

    def keys_of(self, rows: Ints) -> Ints:
        """Each at its worst step."""
        return rows if all(len(run.times) == 1 for run in self.evaluation.runs) else self.forecast()[1][rows]

    def rows_of(self, keys: Ints) -> Ints:
        return keys % self._count

    def margins(self, keys: Ints) -> Floats:
        slots, rows = np.divmod(keys, self._count)
        margin = self.evaluation.margin[rows]
        for case, here in self._by_case(rows):
            margin[here] = self.case(case).margins(rows[here], slots[here])
        return margin

    def effects(self, keys: Ints, among: Ints | None = None, factor: Floats | None = None) -> Floats:
        """(moves, keys), for all moves or these sorted ones. Given a `factor` for each, their sum alone."""
        (slots, rows), moves, first_total = (
            np.divmod(keys, self._count),
            self.moves,
            self._constraints.totals.start,
        )
        among = np.arange(len(moves)) if among is None else among
        of_pipes, others = np.split(among, [np.searchsorted(among, self._of_pipes)])
        pipes = np.flatnonzero(np.isin(moves.move, of_pipes, kind="table"))
        table = np.zeros((len(among), len(keys) if factor is None else 1))
        of_total, top = np.flatnonzero(rows >= first_total), table[: len(of_pipes)]
        for case, here in self._by_case(rows) if len(pipes) else ():
            part = self.case(case).effects(
                rows[here], slots[here], None if factor is None else factor[here], pipes
            )
            top[:, here if factor is None and len(here) < len(keys) else slice(None)] += moves.summed(
                part, pipes
            )
        if len(of_total) and len(pipes):
            part = self._on_totals[:, rows[of_total] - first_total][of_pipes]
            top[:, of_total if factor is None else [0]] += (
                part if factor is None else part @ factor[of_total, None]
            )
        if len(others):
            part = self._differenced[others - self._of_pipes][:, rows]
            table[len(of_pipes) :] = part if factor is None else part @ factor[:, None]
        return table

    def forecast(self, amount: Floats | None = None) -> tuple[Floats, Ints]:
        """Every row's least margin after these amounts of the moves, and the key that has it."""
        margin, keys = self.evaluation.margin.copy(), np.arange(len(self.evaluation.margin))
        per_pipe = None if amount is None else amount[self.moves.move]
        for case, span in enumerate(self._constraints.spans if self._of_pipes else ()):
            margin[span], slots = self.case(case).forecast(per_pipe)
            keys[span] += slots * self._count
        if amount is not None and self.evaluator.totals and self._of_pipes:
            margin[self._constraints.totals] += amount[: self._of_pipes] @ self._on_totals
        if amount is not None and len(amount) > self._of_pipes:
            margin += amount[self._of_pipes :] @ self._differenced[:, :-1]
        return margin, keys

    def region(self) -> Region:
        """For a few moves, as a dense table."""
        every, others, moves = np.arange(len(self.evaluation.margin)), self._differenced[:, :-1], self.moves
        found = [
            self.case(case).at_risk() for case in range(len(self.evaluation.runs) * bool(self._of_pipes))
        ]
        keys = np.concatenate([every[:0], *(rows + slots * self._count for rows, slots, _ in found)])
        effect = moves.summed(np.hstack([part[2] for part in found])) if found else np.zeros((0, 0))
        more: Ints = every[self._constraints.totals]
        if len(others):
            effect = np.vstack([effect, others[:, self.rows_of(keys)]])
            at_risk = self.evaluation.margin + 2 * others.min(axis=0).clip(max=0) < 1
            more = np.union1d(more, np.setdiff1d(every[at_risk], self.rows_of(keys)))
        if len(more):
            more = self.keys_of(more)
            keys, effect = np.append(keys, more), np.hstack([effect, self.effects(more)])
        return Region(self.rows_of(keys), self.margins(keys), effect.astype(np.float32, copy=False))

    def _by_case(self, rows: Ints) -> list[tuple[int, Ints]]:
        """Without the totals."""
        case, count = self._constraints.case[rows], len(self.evaluation.runs) * bool(self._of_pipes)
        found = [
            (one, np.flatnonzero(case == one)) for one in (range(count) if count < 4 else np.unique(case))
        ]
        return [(int(one), here) for one, here in found if one < count and len(here)]

    def case(self, case: int) -> CaseModel:
        if case not in self._models:
            evaluated, rest = (self.evaluator, self.evaluation), (self.moves, self._bypass)
            if isinstance(run := self.evaluation.runs[case], FireResults):
                bypass = self.evaluator.settings.bypass_of_few if self._bypass is None else self._bypass
                highest = SteadyModel(*evaluated, Step.of(*evaluated, case), self.moves, bypass)
                self._models[case] = FiresModel(self.evaluation, run, highest, self.moves)
            elif len(run.times) > 1:
                self._models[case] = PeriodModel(*evaluated, case, *rest)
            else:
                self._models[case] = SteadyModel(*evaluated, Step.of(*evaluated, case), *rest)
        return self._models[case]

    def _summed(self, per_pipe: Floats | float, width: int) -> Floats:
        return self.moves.summed(np.broadcast_to(per_pipe, (len(self.moves.link), width)))

    @cached_property
    def _on_totals(self) -> Floats:
        """(moves of pipes, totals)."""
        return np.hstack(
            [
                self._summed(self.case(0).on_total(total) + total.of_moves(self.moves), len(total.nodes))
                for total in self.evaluator.totals
            ]
        )

    @cached_property
    def _differenced(self) -> Floats:
        """(other moves, rows and the cost)."""
        now, moves = self.evaluation, self.moves
        table = np.zeros((len(moves.probes), len(now.margin) + 1))
        for row, probe in zip(table, moves.probes, strict=True):
            after = self.evaluator.evaluate(now.choice, now.values + probe, now.design)
            is_known = (now.weight != 0) & (after.weight != 0)
            row[:-1] = np.clip((after.margin - now.margin) * is_known, -_WILDEST, _WILDEST)
            row[-1] = after.cost - now.cost
        return table[moves.probe] * moves.scale[:, None]
