"""What the rest of the day costs from given tank levels, by an LP in which pumps run for parts of steps."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Floats
from epaopt.solvers.matrix import MatrixSolver, Program

_SHORTAGE = 4.0  # times the dearest pumping: the price of water that the LP takes from nowhere


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearDay:
    """Per step, what each combination of pumps does at the `reference` levels, and how other levels tell."""

    reference: Floats  # (steps, tanks)
    effect: Floats  # (steps, combinations, tanks + 2): the rise of each level, the cost, and the least margin
    slope: Floats  # (steps, tanks, tanks + 2): of those, by each level
    turned_away: Floats  # (steps, tanks, tanks): what the others gain for each metre that a full one refuses
    lowest: Floats  # per tank
    highest: Floats
    last: Floats  # the least level at the end


class CostToGo:
    """It is convex in the levels, so each LP gives a plane under it, at every later step too."""

    def __init__(self, day: LinearDay, solver: MatrixSolver) -> None:
        self._day, self._solver, self.solved = day, solver, 0
        steps, count, tanks = *day.effect.shape[:2], len(day.lowest)
        self.step_cost = float(np.abs(day.effect[:, :, tanks]).max()) or 1.0
        reach = np.ptp(day.effect[:, :, :tanks], axis=1).max(axis=0)
        self.shortage = _SHORTAGE / np.maximum(reach, 0.05 * reach.max(initial=0) + 1e-6)  # in step costs
        # A step's columns: first levels, shares of the combinations, turned away, spill, shortage, miss.
        self._width, self._height, own = 4 * tanks + count + 1, tanks + 2, np.eye(tanks)
        matrix = np.zeros((steps * self._height, steps * self._width + tanks))
        cost, row_low = np.zeros(matrix.shape[1]), np.zeros((steps, self._height))
        for k, (effect, slope, at) in enumerate(zip(day.effect, day.slope, day.reference, strict=True)):
            block = matrix[k * self._height :, k * self._width :][: self._height, : self._width + tanks]
            rises = [own + slope[:, :tanks].T, effect[:, :tanks].T, day.turned_away[k].T - own, -own, own]
            block[:tanks] = np.hstack([*rises, np.zeros((tanks, 1)), -own])
            block[tanks, : tanks + count] = np.append(slope[:, -1], effect[:, -1])
            block[tanks, self._width - 1] = block[-1, tanks : tanks + count] = 1
            row_low[k] = [*(at @ slope[:, :tanks]), at @ slope[:, -1], 1]
            priced = np.append(slope[:, tanks], effect[:, tanks] - at @ slope[:, tanks]) / self.step_cost
            cost[k * self._width :][: self._width] = [
                *priced,
                *np.zeros(2 * tanks),
                *self.shortage,
                _SHORTAGE,
            ]
        low, high = np.zeros((steps + 1, self._width)), np.full((steps + 1, self._width), np.inf)
        low[:, :tanks], high[:, :tanks] = day.lowest, day.highest
        at_brim = np.einsum("kii->ki", day.slope[:, :, :tanks]) * (day.highest - day.reference)
        high[:-1, tanks + count : 2 * tanks + count] = (day.effect[:, :, :tanks].mean(axis=1) + at_brim).clip(
            0
        )
        low[-1, :tanks] = np.minimum(day.last, day.highest)
        self._dense, self._matrix, self._cost = matrix, sp.csc_matrix(matrix), cost
        self._low, self._high = low.ravel()[: len(cost)], high.ravel()[: len(cost)]
        self._row_low = row_low.ravel()
        self._row_high = np.where(np.arange(self._height) == tanks, np.inf, row_low).ravel()
        self._planes = [np.zeros((0, tanks + 1)) for _ in range(steps)]

    def at(self, step: int, levels: Floats) -> Floats:
        """For each row of levels at the start of this step."""
        if step == len(self._planes):
            return self.step_cost * (np.maximum(self._day.last - levels, 0) @ self.shortage)
        planes = self._planes[step]
        return (
            (levels @ planes[:, :-1].T + planes[:, -1]).max(axis=1) if len(planes) else np.zeros(len(levels))
        )

    def refine(self, step: int, levels: Floats) -> Floats | None:
        """Makes it exact there. Returns the LP's levels at the start of this and each later step."""
        if step == len(self._planes):
            return None
        tanks, row, column = len(levels), step * self._height, step * self._width
        low, high, cost = self._low[column:].copy(), self._high[column:].copy(), self._cost[column:]
        low[:tanks] = high[:tanks] = levels
        rows = {"row_low": self._row_low[row:], "row_high": self._row_high[row:]}
        answer = self._solver.solve(
            Program(cost=cost, matrix=self._matrix[row:, column:], low=low, high=high, **rows)
        )
        self.solved += 1
        if answer.x is None or answer.duals is None:
            return None
        rest, path = np.cumsum((cost * answer.x)[::-1])[::-1], []
        for k in range(len(self._planes) - step):
            first, top = k * self._width, k * self._height
            block = self._dense[row + top :, column + first :][: self._height, :tanks]
            slope = cost[first : first + tanks] - answer.duals[top : top + self._height] @ block
            path.append(answer.x[first : first + tanks])
            plane = self.step_cost * np.append(slope, rest[first] - slope @ path[-1])
            self._planes[step + k] = np.vstack([self._planes[step + k], plane])
        return np.array(path)
