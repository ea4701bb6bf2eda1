"""What a design costs under the study's criterion."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Criterion = Literal["capital", "annual", "present_value", "energy", "operating"]
WATER_WEIGHT = 9.81  # kN/m3: kW of water power per m3/s and metre of head


@dataclass(frozen=True, kw_only=True)
class PriceLaw:
    """Per metre of pipe: coefficient * diameter ** exponent + laying, with the diameter in metres."""

    coefficient: float
    exponent: float = 1.0
    laying: float = 0.0

    def __call__(self, diameter: Any) -> Any:
        return self.coefficient * diameter**self.exponent + self.laying


@dataclass(frozen=True, kw_only=True)
class PumpPrice:
    """The capital for a pump of a given power in kW. No pump costs nothing.

    With `points`, (kW, price) by rising power, it runs straight between them and on beyond the last.
    A first point at 0 kW is a fixed charge for having a pump at all.
    """

    coefficient: float = 0.0
    exponent: float = 1.0
    points: tuple[tuple[float, float], ...] = ()

    @property
    def is_linear(self) -> bool:
        return not self.points and self.exponent == 1

    def __call__(self, power: float) -> float:
        if power <= 0:
            return 0.0
        if not self.points:
            return float(self.coefficient * power**self.exponent)
        powers, prices = np.array(self.points if self.points[0][0] == 0 else ((0, 0), *self.points)).T
        beyond = max(power - powers[-1], 0) * (prices[-1] - prices[-2]) / (powers[-1] - powers[-2])
        return float(np.interp(power, powers, prices) + beyond)


@dataclass(frozen=True, kw_only=True)
class Economics:
    """The criterion is capital_weight * capital + running_weight * (a year's upkeep and energy).

    Under `operating` both weights are 0, and it is a mean day's energy and lost water.
    """

    criterion: Criterion = "capital"
    energy_weight: float = 0.0  # criterion per kW that the existing pumps draw, averaged over the run
    bill_weight: float = 0.0  # criterion per unit of a mean day's bill at the file's tariff
    water_weight: float = 0.0  # criterion per m3 that is lost in a mean day
    capital_weight: float = 1.0
    running_weight: float = 0.0
    pipe_upkeep: float = 0.0  # a year, as a share of capital; storage is kept up at this rate too
    pump_upkeep: float = 0.0
    pipe_law: PriceLaw | None = None  # of price, or under the energy criterion of embodied energy

    @property
    def pipe_weight(self) -> float:
        """Criterion per unit of capital in pipes or storage, upkeep included."""
        return self.capital_weight + self.running_weight * self.pipe_upkeep

    @property
    def pump_weight(self) -> float:
        return self.capital_weight + self.running_weight * self.pump_upkeep


@dataclass(frozen=True, kw_only=True)
class Breakdown:
    """The parts of the criterion."""

    pipes: float
    pumps: float = 0.0
    storage: float = 0.0
    energy: float = 0.0
    upkeep: float = 0.0
    valves: float = 0.0
    water: float = 0.0  # that is lost

    @property
    def total(self) -> float:
        return self.pipes + self.pumps + self.storage + self.energy + self.upkeep + self.valves + self.water
