"""Colours. Red is kept for what fails."""

from collections.abc import Sequence

import numpy as np

INK, MUTED, RULE, QUIET = "#1c2b36", "#5b6b78", "#e3e8ec", "#b9c3cb"
BLUE, ORANGE, GREEN, PURPLE, RED = "#1f6499", "#d9822b", "#2e8b6f", "#7a4fa3", "#c4262e"
SERIES = (BLUE, ORANGE, GREEN, PURPLE, "#3aa6c4", "#8c6d31", "#c75d9b", MUTED)

# Ramps darken steadily, so that they keep their order in grey and to colour-blind eyes.
SIZES = ("#b4c2c9", "#6cc3a0", "#1fa0b8", "#2569b5", "#55349a", "#24123f")
VELOCITIES = ("#b4c2c9", "#6fb3d2", "#3d84bf", "#6a55a8", "#8e2a7b", "#4d0f3d")
MARGINS = ("#e07b00", "#ecc04a", "#8fc7b5", "#4f9fc4", "#2b5f9e")  # warm where it is tight


def ramp(stops: Sequence[str], count: int) -> list[str]:
    """Evenly spaced colours; a single one is from the middle."""
    channels = np.array([list(bytes.fromhex(stop[1:])) for stop in stops]).T
    places = np.linspace(0, 1, count) if count != 1 else [0.6]
    known = np.linspace(0, 1, len(stops))
    return ["#" + bytes(round(np.interp(at, known, part)) for part in channels).hex() for at in places]
