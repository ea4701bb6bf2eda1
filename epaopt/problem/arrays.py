"""Names for the array types in use, and sums by index."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def totals(index: Ints, values: Floats, size: int) -> Floats:
    """Per index below `size`, the sum of its values."""
    return np.bincount(index, values, size).astype(float, copy=False)


def new_lows(table: Floats | Bools, so_far: Floats) -> tuple[Ints, Ints]:
    """The columns that fall below `so_far`, and the first row at which each is least."""
    columns = np.flatnonzero(table.min(axis=0) < so_far)
    return columns, table[:, columns].argmin(axis=0)
