"""Which figure to prove next, where the gap will not close. Any aim keeps the bound true.

Against a nearer target more of each box falls away, which outweighs starting afresh for each aim. The
effort grows about exponentially with the aim, so a few cheap aims foretell the highest that time allows.
"""

from math import log2

from epaopt.optimization.bound.frontier import Frontier

_FIRST_RISE, _MOST_RISE = 0.1, 0.6  # as shares of the gap
_GROWTH = 4  # of the effort, from one cheap aim to the next
_FEWEST_DOUBLINGS = 1.5  # cheap aims are mostly overhead, which hides how fast the effort grows
_GLIDE_FROM = 0.55  # this share of the time that an aim began with


class Aims:
    """Efforts and what is left are shares of the budget. `pace` is the rise for each doubling of effort."""

    def __init__(self, pace: float) -> None:
        self._pace, self._rise, self._effort = pace, 0.0, 0.0

    def next(self, bound: float, target: float, left: float) -> float:
        gap = target - bound
        if self._effort:
            is_last = left < 10 * self._effort
            effort = 0.9 * left if is_last else min(_GROWTH * self._effort, left / 6)
            rise = min(self._pace * max(log2(effort / self._effort), 0.2), 2.5 * self._rise)
        else:
            rise = max(2 * self._pace, _FIRST_RISE * gap)
        self._rise = min(rise, _MOST_RISE * gap)
        return target if rise >= gap else bound + self._rise

    def reached(self, effort: float) -> None:
        effort = max(effort, 1e-6)
        doublings = max(log2(effort / self._effort), _FEWEST_DOUBLINGS) if self._effort else 2
        self._pace, self._effort = self._rise / doublings, effort


class AdaptiveAim:
    """Lowers an aim while its open boxes are not running out as fast as the time."""

    def __init__(self, aim: float, left: float) -> None:
        self._aim, self._left = aim, (1 - _GLIDE_FROM) * left
        self._boxes_per_left: float | None = None

    def aim(self, frontier: Frontier, bound: float, left: float) -> float:
        if 0 < left < self._left:
            boxes = frontier.count_under(self._aim)
            self._boxes_per_left = self._boxes_per_left or boxes / left
            if boxes > self._boxes_per_left * left:
                self._aim -= max(self._aim - bound, 0) * (1 - left / self._left)
            self._left = left
        return self._aim
