"""The levels of a tank at which a pump starts and stops."""

from dataclasses import dataclass
from math import ceil, floor
from typing import ClassVar

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.clock import hours_and_minutes, in_force
from epaopt.problem.decisions.base import (
    Amounts,
    Choice,
    Costs,
    Decision,
    Description,
    Domain,
    Duties,
    literal,
)
from epaopt.problem.network import Network
from epaopt.problem.tank_shape import TankShape

LEAST_GAP = 0.1  # m between a start and a stop level


@dataclass(frozen=True, kw_only=True)
class LevelsChoice(Choice):
    tank: int
    times: tuple[int, ...]  # of day, at which each pair takes over
    levels: tuple[tuple[float, float], ...]  # (start, stop); none where the file drives it otherwise
    runs_at_first: bool
    is_operation: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class LevelsDecision(Decision[LevelsChoice]):
    """A value is each pair of levels, in ticks, and then whether it runs at first if they leave that open."""

    tank_id: str
    shape: TankShape
    tick: float  # m: levels are whole multiples of it
    clock_start: int
    in_file: LevelsChoice

    @property
    def name(self) -> str:
        return f"the start and stop levels of pump {self.id}"

    @property
    def is_schedule(self) -> bool:
        return True

    @property
    def gap(self) -> int:
        return ceil(LEAST_GAP / self.tick - 1e-9)

    @property
    def span(self) -> tuple[int, int]:
        """The lowest and the highest tick that the water can pass."""
        return floor(self.shape.min_level / self.tick + 1e-6) + 1, ceil(
            self.shape.max_level / self.tick - 1e-6
        ) - 1

    @property
    def domain(self) -> Domain:
        (low, high), count = self.span, len(self.in_file.times)
        lows, highs = [low, low + self.gap] * count + [0], [high - self.gap, high] * count + [1]
        return Domain.of_intervals(lows, highs)

    @property
    def present(self) -> Floats:
        return self.value(self.in_file) if self.in_file.levels else self.safest

    @property
    def safest(self) -> Floats:
        low, high = self.span
        start = max(high - (high - low) // 5, round(self.shape.first_level / self.tick))
        return self.arranged(np.array([start, high] * len(self.in_file.times) + [1.0]))

    def arranged(self, value: Floats) -> Floats:
        """In whole ticks within the tank, and with each stop level far enough above its start level."""
        domain = self.domain
        value = np.clip(value.round(), domain.low, domain.high)
        value[1::2] = np.maximum(value[1::2], value[:-1:2] + self.gap)
        return value

    def choice(self, value: Floats) -> LevelsChoice:
        value, times = self.arranged(value), self.in_file.times
        levels = tuple(
            (start, stop) for start, stop in (value[:-1].reshape(-1, 2) * self.tick).round(9).tolist()
        )
        start, stop = levels[in_force(times, self.clock_start)]
        runs = self.shape.first_level <= start or (bool(value[-1]) and self.shape.first_level < stop)
        return LevelsChoice(
            index=self.index, tank=self.in_file.tank, times=times, levels=levels, runs_at_first=runs
        )

    def value(self, choice: LevelsChoice) -> Floats:
        return self.arranged(np.append(np.ravel(choice.levels) / self.tick, choice.runs_at_first))

    def offers(self, choice: LevelsChoice) -> bool:
        return len(choice.levels) == len(self.in_file.times) and self.choice(self.value(choice)) == choice

    def costs(self, choice: LevelsChoice) -> Costs:
        return Costs()

    def shown(self, network: Network, duties: Duties) -> LevelsChoice:
        return self.in_file

    def described(self, choice: LevelsChoice) -> Description:
        amounts: Amounts = {
            "start_levels": (tuple(start for start, _ in choice.levels), "length"),
            "stop_levels": (tuple(stop for _, stop in choice.levels), "length"),
        }
        pairs = [
            f"from {hours_and_minutes(time)} " * (len(choice.times) > 1)
            + f"starts below {{start_levels[{k}]}} and stops above {{stop_levels[{k}]}}"
            for k, time in enumerate(choice.times)
        ]
        facts = {"operate": "levels", "tank": self.tank_id, "times_s": choice.times}
        wording = f"by tank {literal(self.tank_id)}, {'; '.join(pairs)}"
        return Description(
            "pump",
            wording if choice.levels else "driven as the file has it",
            amounts,
            facts | {"runs_at_first": choice.runs_at_first},
        )
