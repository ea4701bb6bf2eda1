"""What a design costs under the study's criterion."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Economics:
    criterion: Literal["capital", "annual", "present_value", "energy"] = "capital"
    energy_weight: float = 0.0  # criterion per kW that the file's own pumps draw, averaged over the run


@dataclass(frozen=True, kw_only=True)
class LiftDecision:
    """A pump head or a reservoir head that the method chooses."""

    kind: Literal["pump", "reservoir"]
    index: int  # the pump's link, or the reservoir's node
    lowest: float
    highest: float


@dataclass(frozen=True, kw_only=True)
class Breakdown:
    """The parts of the criterion."""

    pipes: float
    pumps: float = 0.0
    storage: float = 0.0
    energy: float = 0.0
    upkeep: float = 0.0

    @property
    def total(self) -> float:
        return self.pipes + self.pumps + self.storage + self.energy + self.upkeep
