"""Before a design may become the best, it meets every loading in the runs that the verdict will make.

A run at the file's own accuracy, which is what the user sees, leaves centimetres of error in the heads of a
large network, and metres per second in a small pipe that is nearly still.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from epaopt.optimization.search.constraints import NO_LIMIT, TOTALS
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.starts import enlarged
from epaopt.optimization.search.totals import margins_of
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE_AT_FILE_ACCURACY
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.frozen_steps import FrozenSimulator
from epaopt.simulation.simulator import Simulator
from epaopt.simulation.steady import SLACK

_BROKEN = 0.1  # m that a broken run counts as missing its tightest limit by
_AMPLE = 0.1  # m of margin in an emergency, with which the accuracy cannot matter
_AMPLE_OVER_A_FLOOR = 0.03  # a budget's floors lie 5 cm under today's pressures at either accuracy


class Verifier:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._problem, version = evaluator, evaluator.problem, evaluator.simulator.version
        self._exact, self._as_saved = (
            (BatchSimulator if evaluator.score else Simulator)(self._problem, version),
            Simulator(self._problem, version, None),
        )
        self._ample = _AMPLE_OVER_A_FLOOR if evaluator.score else _AMPLE
        alike: dict[object, int] = {}  # fires with the same limits have the same rows
        self._first_alike = [
            alike.setdefault(case.limits, k) if case.fire else k
            for k, case in enumerate(self._problem.loadings)
        ]
        self._constraints = lru_cache(maxsize=32)(lambda position: evaluator.constraints_of([position]))

    def to_mend(self, evaluation: Evaluation) -> Evaluation | None:
        """None if it passes. Or else the loadings at fault become active, or their rows keep a reserve."""
        evaluator, active, choice = self._evaluator, evaluation.constraints.loadings, evaluation.choice
        known = dict.fromkeys(active, 0.0)
        if len(fires := evaluator.fires.positions):
            least = evaluation.margin[evaluation.constraints.spans[-1]].reshape(-1, 2).min(axis=1)
            known = {
                k: m for k, m in zip(fires.tolist(), least.tolist(), strict=True) if m < NO_LIMIT
            } | known
        if isinstance(evaluator.simulator, FrozenSimulator) or not (
            misses := self.misses(evaluation.design, known)
        ):
            return None
        if evaluator.join(misses):
            return evaluator.evaluate(choice, evaluation.values)
        for position, miss in misses.items():
            span, rows = evaluation.constraints.span_of[position], np.flatnonzero(miss > 0)
            # A pipe that seems too fast is enlarged, since its error does not follow its true flow.
            choice, grew = enlarged(evaluator, evaluation, choice, span.start + rows)
            reserve = evaluator.reserve.setdefault(position, np.zeros(len(miss)))
            reserve[rows[~grew]] += (evaluation.margin[span] + miss + TOLERANCE_AT_FILE_ACCURACY)[rows[~grew]]
        return evaluator.evaluate(choice, evaluation.values)

    def misses(self, design: Design, known: Mapping[int, float] = {}) -> dict[int, Floats]:
        """By loading, what each row is missed by. Some loadings are `known` to be met, by so much."""
        misses, near = dict[int, Floats](), []
        for position, loading in enumerate(self._problem.loadings):
            least = (
                known[position]
                if position in known
                else self._run(self._exact, design, position, SLACK, misses)
            )
            near += [position] * (least < self._ample or not loading.is_emergency)
        for position in near * (not misses):
            self._run(self._as_saved, design, position, 0.9 * TOLERANCE_AT_FILE_ACCURACY, misses)
        return misses

    def _run(
        self, simulator: Simulator, design: Design, position: int, tolerance: float, misses: dict[int, Floats]
    ) -> float:
        """Enters what is missed, and returns the least margin."""
        if simulator.design is not design:
            simulator.apply(design)
        evaluator, loading, constraints = (
            self._evaluator,
            self._problem.loadings[position],
            self._constraints(self._first_alike[position]),
        )
        is_steady = not (evaluator.network.duration or loading.is_emergency)
        run = simulator.rerun(loading, cold=True) if is_steady else simulator.run(loading)
        reading = constraints.read([run], np.zeros(len(evaluator.total_nodes)))
        margin = np.min(
            [offset + weight * reading for offset, weight in map(constraints.terms, _pieces(design))], axis=0
        )
        margin[constraints.advice] = np.inf
        margin = margin[constraints.spans[0]]
        if run.is_broken:
            margin[margin.argsort()[:1]] = min(margin.min(initial=0), -_BROKEN)
        if run.is_broken or margin.min(initial=0) < -tolerance:
            misses[position] = -margin - tolerance
        if not position and (simulator is self._exact or self._problem.operating_rules):
            of_totals = -margins_of(evaluator.totals, design, run) - SLACK
            misses.update({TOTALS: of_totals} if (of_totals > 0).any() else {})
        return float(margin.min(initial=np.inf))


def _pieces(design: Design) -> list[Design]:
    if not design.splits:
        return [design]
    other = design.option.copy()
    other[list(design.splits)] = [split.option for split in design.splits.values()]
    return [design, replace(design, option=other)]
