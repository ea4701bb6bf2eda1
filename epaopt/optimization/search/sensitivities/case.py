"""What both linear models of a case offer. Their tables have a row for each pipe of the moves."""

from typing import Protocol

from epaopt.optimization.search.totals import Total
from epaopt.problem.arrays import Floats, Ints


class CaseModel(Protocol):
    """A `slot` is one of the steps that it models. Arrays over all rows cover those of the case."""

    def margins(self, rows: Ints, slots: Ints) -> Floats: ...

    def effects(self, rows: Ints, slots: Ints, factor: Floats | None, pipes: Ints) -> Floats:
        """Of these pipes on these margins; given a `factor` for each, on their sum."""

    def on_total(self, total: Total) -> Floats | float: ...

    def forecast(self, amount: Floats | None) -> tuple[Floats, Ints | int]:
        """Every row's least margin after these amounts, and the slot that has it."""

    def at_risk(self) -> tuple[Ints, Ints | int, Floats]:
        """For few moves: the rows and slots that they can bring near their limit, and their effects."""
