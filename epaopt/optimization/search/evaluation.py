"""A design, simulated and priced."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epaopt.optimization.search.budget.score import Standing
from epaopt.optimization.search.constraints import Constraints
from epaopt.optimization.search.many_fires import FireResults
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.simulation.linear import Devices
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.steady import SLACK

_BROKEN = 1e3  # the shortfall of a run that cuts a demand off or empties a tank, or of a broken rule


@dataclass(frozen=True, eq=False)
class Evaluation:
    choice: Ints
    values: Floats
    design: Design  # it may be relaxed
    cost: float
    constraints: Constraints
    runs: list[SimulationResults]  # per case
    devices: Devices
    reading: Floats  # per row
    weight: Floats  # 0 where the limit has lapsed
    margin: Floats
    can_be_built: bool = True
    standing: Standing | None = None  # under a budget, where `cost` is its score
    factorised: dict[Any, Any] = field(default_factory=dict)  # kept by its sensitivities

    @cached_property
    def meets_limits(self) -> bool:
        return bool(self.margin.min(initial=0.0) >= -SLACK) and not self._broken

    @cached_property
    def shortfall(self) -> float:
        return _BROKEN * self._broken - float(np.minimum(self.margin + SLACK, 0).sum())

    @property
    def worst_miss(self) -> float:
        return float(-self.margin.min(initial=0.0))

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost

    @property
    def key(self) -> bytes:
        return self.choice.tobytes() + self.values.tobytes()

    @property
    def is_balanced(self) -> bool:
        return all(run.unbalanced_at is None for run in self.runs)

    @property
    def highest_flow(self) -> Floats:
        """Per link, in any case."""
        return np.asarray(np.max([np.abs(run.flow).max(axis=0) for run in self.runs], axis=0))

    def peak_flow(self, case: int = 0) -> Floats:
        """The flows of the step in which the most water moves."""
        flow = self.runs[0 if isinstance(self.runs[case], FireResults) else case].flow
        return np.asarray(flow[np.abs(flow).sum(axis=1).argmax() if len(flow) > 1 else 0])

    @property
    def _broken(self) -> int:
        return sum(run.is_broken for run in self.runs) + (not self.can_be_built)


def just_under(cost: float) -> float:
    """The ceiling for a design that is cheaper by more than rounding."""
    return cost - 1e-10 * abs(cost)
