"""Reads EPANET 2.2's heads and flows where they lie. It has no bulk getter, and a call for each value takes
longer than solving the network.

Its record of the hydraulics begins with six arrays, followed by two tolerances whose usual values mark the
place. Nothing is read this way until it has agreed with the toolkit's own getter.
"""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from epaopt.problem.arrays import Floats

_TOLERANCES = struct.pack("dd", 0.0005, 0.0001)
_POINTER = struct.calcsize("P")
HEADS, FLOWS = -6, -2  # in pointers before the tolerances


class SolverArray:
    def __init__(self, handle: Any, place: int) -> None:
        found = handle.raw.find(_TOLERANCES)
        is_sure = found > 0 and not found % _POINTER and handle.raw.count(_TOLERANCES) == 1
        self._handle, self._offset = handle, found + place * _POINTER if is_sure else None
        self._unit: float | None = None
        self._place, self._view = (0, 0), np.zeros(0)

    def values(self, count: int, by_getter: Callable[[], Floats], scale: float) -> Floats | None:
        """In the file's units times `scale`; None if they must be asked for. Shut links leak here."""
        if self._offset is None or not (address := struct.unpack_from("P", self._handle, self._offset)[0]):
            return None
        if self._place != (address, count):
            self._place = address, count
            self._view = np.frombuffer(memoryview((ctypes.c_double * (count + 1)).from_address(address)))[1:]
        inner = self._view
        if self._unit is None:
            given = by_getter()
            if not (known := np.isfinite(given) & (given != 0)).any():
                return None
            ratios = inner[known] / given[known]
            if not np.ptp(ratios) < 1e-12 * ratios[0]:
                self._offset = None
                return None
            self._unit = float(f"{1 / ratios[0]:.12g}")
        return inner * (self._unit * scale)
