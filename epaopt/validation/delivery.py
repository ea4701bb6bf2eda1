"""What a pressure-driven run delivers, taken a block of steps at a time so that none need be stored."""

import numpy as np

from epaopt.problem.arrays import Floats, Ints, new_lows

REQUIRED_PRESSURE = 20.0  # m, at which a node of that run gets its full demand
DELIVERED = 0.999


class Delivery:
    """Per junction, its worst values and when each first occurs."""

    def __init__(self, first_head: Floats) -> None:
        count = len(first_head)
        self.first_head = first_head
        self.pressure, self.pressure_time = np.full(count, np.inf), np.zeros(count, int)
        self.fraction, self.fraction_time = np.ones(count), np.zeros(count, int)
        self.wanted = np.zeros(count)  # at the time of the least fraction

    def add_pressures(self, times: Ints, pressure: Floats) -> None:
        """Tables have a row for each time."""
        nodes, rows = new_lows(pressure, self.pressure)
        self.pressure[nodes], self.pressure_time[nodes] = pressure[rows, nodes], times[rows]

    def add_demands(self, times: Ints, short: Floats, drawn: Floats, wanted: Floats) -> None:
        """`short` is the pressure that a node lacks, and `drawn` is without emitters."""
        # Above its limit a node gets all its demand by definition; any difference is rounding.
        pressed = (wanted > 0) & (short > 0)
        fraction = np.where(pressed, np.clip(drawn / np.where(pressed, wanted, 1), 0, 1), 1.0)
        # Where EPANET 2.2 stopped at the full demand, the pressure tells what a node can draw at most.
        by_pressure = np.sqrt(np.clip(1 - short / REQUIRED_PRESSURE, 0, 1))
        fraction = np.where(pressed & (fraction >= DELIVERED), np.minimum(fraction, by_pressure), fraction)
        nodes, rows = new_lows(fraction, self.fraction)
        self.fraction[nodes], self.fraction_time[nodes] = fraction[rows, nodes], times[rows]
        self.wanted[nodes] = wanted[rows, nodes]
