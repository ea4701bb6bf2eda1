"""The linear model of many fires, from the slopes that came with their solution."""

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.many_fires import FireResults
from epaopt.optimization.search.moves import Moves
from epaopt.optimization.search.sensitivities.steady import SteadyModel
from epaopt.optimization.search.totals import Total
from epaopt.problem.arrays import Floats, Ints


class FiresModel:
    """A CaseModel. In every fire a move multiplies its pipe's head loss as it does at the highest flow."""

    def __init__(self, evaluation: Evaluation, run: FireResults, highest: SteadyModel, moves: Moves) -> None:
        self._span, loss = evaluation.constraints.spans[highest.step.case], highest.step.loss[moves.link]
        self._margin, growth = (
            evaluation.margin[self._span],
            highest.extra_loss / np.where(loss > 0, loss, np.inf),
        )
        shape = len(highest.step.loss), len(loss)
        self._effect = run.slopes @ sp.csr_matrix((growth, (moves.link, np.arange(len(loss)))), shape=shape)

    def margins(self, rows: Ints, slots: Ints) -> Floats:
        return self._margin[rows - self._span.start]

    def effects(self, rows: Ints, slots: Ints, factor: Floats | None, pipes: Ints) -> Floats:
        table = self._effect[rows - self._span.start]
        return np.asarray((table.toarray().T if factor is None else (factor @ table)[:, None])[pipes])

    def on_total(self, total: Total) -> float:
        return 0.0

    def forecast(self, amount: Floats | None) -> tuple[Floats, int]:
        return self._margin if amount is None else self._margin + self._effect @ amount, 0

    def at_risk(self) -> tuple[Ints, int, Floats]:
        rows = np.flatnonzero(self._margin + 2 * self._effect.min(axis=1).toarray()[:, 0] < 0.5)
        return rows + self._span.start, 0, self._effect[rows].toarray().T.astype(np.float32)
