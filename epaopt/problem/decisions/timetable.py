"""A pump's timetable: its speed in each pattern step of the day, every day alike."""

from dataclasses import dataclass
from itertools import groupby
from typing import ClassVar

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.clock import DAY, hours_and_minutes
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain, Duties
from epaopt.problem.network import Network


@dataclass(frozen=True, kw_only=True)
class TimetableChoice(Choice):
    speeds: tuple[float, ...]  # from the run's first pattern step on; 0 is off; none where controls drive it
    is_operation: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class TimetableDecision(Decision[TimetableChoice]):
    """A value has a number for each step: a place in `speeds`."""

    speeds: tuple[float, ...]  # rising from 0
    times: tuple[int, ...]  # of day, at which each step begins
    step: int
    in_file: TimetableChoice

    @property
    def name(self) -> str:
        return f"the timetable of pump {self.id}"

    @property
    def is_schedule(self) -> bool:
        return True

    @property
    def domain(self) -> Domain:
        return Domain.of_lists(*[len(self.speeds)] * len(self.times))

    @property
    def present(self) -> Floats:
        return self.value(self.in_file) if self.in_file.speeds else self.safest

    @property
    def safest(self) -> Floats:
        return self.domain.high

    def choice(self, value: Floats) -> TimetableChoice:
        return TimetableChoice(index=self.index, speeds=tuple(self.speeds[round(k)] for k in value.tolist()))

    def value(self, choice: TimetableChoice) -> Floats:
        return np.abs(np.subtract.outer(choice.speeds, self.speeds)).argmin(axis=1).astype(float)

    def offers(self, choice: TimetableChoice) -> bool:
        return len(choice.speeds) == len(self.times) and set(choice.speeds) <= set(self.speeds)

    def costs(self, choice: TimetableChoice) -> Costs:
        return Costs()

    def shown(self, network: Network, duties: Duties) -> TimetableChoice:
        return self.in_file

    def described(self, choice: TimetableChoice) -> Description:
        spells = self._spells(choice)
        words = [
            f"{hours_and_minutes(start)}-{hours_and_minutes(end or DAY)}"
            + f" at speed {speed:g}" * (speed != 1)
            for start, end, speed in spells
        ]
        wording = f"runs {', '.join(words)}" if words else "never runs"
        facts = {"operate": "timetable", "times_s": self.times, "speeds": choice.speeds}
        return Description("pump", wording if choice.speeds else "driven as the file has it", {}, facts)

    def _spells(self, choice: TimetableChoice) -> list[tuple[int, int, float]]:
        """From when to when it runs at which speed, in the order of the clock."""
        steps, spells = sorted(zip(self.times, choice.speeds, strict=False)), []
        if len(steps) * self.step < DAY:
            steps = list(zip(self.times, choice.speeds, strict=False))
        for speed, group in groupby(steps, key=lambda step: step[1]):
            times = [time for time, _ in group]
            spells.append((times[0], (times[-1] + self.step) % DAY, speed))
        if len(spells) > 1 and spells[-1][1:] == (spells[0][0], spells[0][2]):
            spells = [*spells[1:-1], (spells[-1][0], *spells[0][1:])]
        return [spell for spell in spells if spell[2]]
