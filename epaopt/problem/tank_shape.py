"""What a tank holds."""

from dataclasses import dataclass
from math import pi

import numpy as np


@dataclass(frozen=True, kw_only=True)
class TankShape:
    """Levels are above its floor."""

    diameter: float
    first_level: float
    min_level: float
    max_level: float
    curve: tuple[tuple[float, float], ...] = ()  # (level, volume), which then stands for the diameter

    @property
    def capacity(self) -> float:
        """The volume between its lowest and its highest level."""
        return self.held_at(self.max_level)

    def held_at(self, level: float) -> float:
        """Above its lowest level."""
        return self._volume(level) - self._volume(self.min_level)

    def level_holding(self, volume: float) -> float:
        """With so much above the lowest level. Beyond the brim it goes on as a cylinder."""
        if self.curve and 0 <= volume < self.capacity:
            levels, volumes = np.array(self.curve).T
            return float(np.interp(self._volume(self.min_level) + volume, volumes, levels))
        return self.min_level + volume * (self.max_level - self.min_level) / max(self.capacity, 1e-9)

    def _volume(self, level: float) -> float:
        if self.curve:
            return float(np.interp(level, *np.array(self.curve).T))
        return pi / 4 * self.diameter**2 * level
