"""Rounds the parts of a sum so that they still add up."""

from collections.abc import Sequence
from math import floor, isfinite
from typing import Any


def apportioned(parts: Sequence[Any], decimals: int, total: float | None = None) -> list[Any]:
    """By largest remainders: each part goes up or down to its next step, and they make the rounded total.

    Blanks stay blank. Parts that do not make `total` in the first place are returned as they are.
    """
    scale = 10**decimals
    exact = {at: part * scale for at, part in enumerate(parts) if isinstance(part, int | float)}
    wanted = sum(parts[at] for at in exact) if total is None else total
    if not all(map(isfinite, [wanted, *exact.values()])):
        return list(parts)
    steps = {at: floor(part) for at, part in exact.items()}
    lacking = round(round(wanted, decimals) * scale) - sum(steps.values())
    if not 0 <= lacking <= len(steps):
        return list(parts)
    for at in sorted(steps, key=lambda at: steps[at] - exact[at])[:lacking]:
        steps[at] += 1
    return [steps[at] / scale if at in steps else part for at, part in enumerate(parts)]
