"""The price of energy, as a file's [ENERGY] section gives it."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class Tariff:
    prices: tuple[tuple[float, ...], ...] = ()  # per pump, of a kWh in each step of its pattern
    demand_charge: float = 0.0  # a day, for each kW that all pumps together draw at their peak

    @property
    def is_free(self) -> bool:
        return not (self.prices and (self.demand_charge or any(map(any, self.prices))))

    @property
    def pays_back(self) -> bool:
        """In some hours, so that a bill may be below nothing."""
        return any(price < 0 for prices in self.prices for price in prices)

    def at(self, periods: Ints) -> Floats:
        """(periods, pumps)."""
        columns = [np.take(prices, periods % len(prices)) for prices in self.prices]
        return np.array(columns, float).reshape(len(columns), len(periods)).T
