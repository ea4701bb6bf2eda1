"""The flow at which each hydrant has used up all that the limits allow: a root in one variable.

The share used grows nearly as a power of the flow, so a secant through logarithms takes three or four runs.
"""

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints

_ACCURACY = 3e-4  # relative
_NO_FLOW = 1e-6  # m3/s
_USUAL_POWER, _POWERS = 1.85, (0.05, 8.0)
_MOST_FACTOR = 8.0  # between one flow and the next
_SECANT_STEPS = 6  # after which every other step bisects


class AvailableFlows:
    """Run the hydrants `left` at their `flow`, and tell `update`, until none is left."""

    def __init__(self, first: Floats, cap: float) -> None:
        count, self._cap, self._steps = len(first), cap, 0
        self.left, self.flow = np.arange(count), first
        self.available = np.zeros(count)
        self.limit = np.full(count, -1)  # that which gives way; -1 at the cap
        self._low, self._high = np.zeros(count), np.full(count, np.inf)
        self._last: tuple[Floats, Floats] | None = None  # logarithms of flow and share

    def update(self, used: Floats, limit: Ints) -> Bools:
        """`used` is the largest share used of any limit, and `limit` which one. Tells which go on."""
        flow, left, is_over = self.flow, self.left, used > 1
        low = self._low[left] = np.where(is_over, self._low[left], flow)
        high = self._high[left] = np.where(is_over, flow, self._high[left])
        now = np.log(flow), np.log(np.clip(used, 1e-9, 1e9))
        power = np.full(len(flow), _USUAL_POWER)
        if self._last is not None:
            with np.errstate(all="ignore"):
                power = np.clip(np.nan_to_num((now[1] - self._last[1]) / (now[0] - self._last[0])), *_POWERS)
        step = np.clip(-now[1] / power, -np.log(_MOST_FACTOR), np.log(_MOST_FACTOR))
        guess, is_close = flow * np.exp(step), np.abs(step) < _ACCURACY
        is_narrow = high - low < np.maximum(_ACCURACY * low, _NO_FLOW)
        self.available[left] = np.minimum(np.where(is_close, np.clip(guess, low, high), low), self._cap)
        is_capped = self.available[left] >= self._cap
        self.limit[left] = np.where(is_capped, -1, np.where(is_over | is_close, limit, self.limit[left]))
        self._steps += 1
        is_slow = self._steps > _SECANT_STEPS and self._steps % 2 == 1
        middle = np.where(low > 0, np.sqrt(low * np.minimum(high, self._cap)), high / _MOST_FACTOR)
        guess = np.where((guess <= low) | (guess >= high) | is_slow, middle, guess)
        going = ~(is_close | is_narrow | is_capped)
        self.left, self.flow = left[going], np.minimum(guess, self._cap)[going]
        self._last = now[0][going], now[1][going]
        return np.asarray(going)
