"""The settings of `annual-cost`, in SI."""

from dataclasses import dataclass
from typing import Literal

FlowSplit = Literal["demands", "habeebullah-zaki"]


@dataclass(frozen=True, kw_only=True)
class AnnualCostSettings:
    friction_factor: float | None = None  # Darcy's, for the continuous optimum; None takes the file's law
    diameter_range: tuple[float, float] | None = None  # None takes that of each pipe's sizes
    flow_split: FlowSplit = "demands"
