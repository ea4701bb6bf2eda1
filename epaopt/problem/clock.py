"""A file's three counts of time: seconds into the run, pattern steps, and the time of day."""

from dataclasses import dataclass
from math import ceil
from typing import Any

HOUR, DAY = 3600, 86400


@dataclass(frozen=True, kw_only=True)
class Clock:
    hydraulic_step: int = HOUR
    pattern_step: int = HOUR
    pattern_start: int = 0
    start: int = 0  # the time of day at which the run begins

    def period(self, time: Any) -> Any:
        """The place in a pattern that holds at this time of the run, before it wraps round."""
        return (time + self.pattern_start) // self.pattern_step

    def time_of_day(self, time: Any) -> Any:
        return (time + self.start) % DAY

    def step_starts(self, duration: int) -> list[int]:
        """When each pattern step of the run's first day begins. The first may have begun before the run."""
        late = self.pattern_start % self.pattern_step
        count = ceil(min(duration + late, DAY) / self.pattern_step)
        return [k * self.pattern_step - late for k in range(count)]


def in_force(times: tuple[int, ...], time_of_day: int) -> int:
    """The place of the last of these times of day to have come round."""
    return min(range(len(times)), key=lambda k: (time_of_day - times[k]) % DAY)


def hours_and_minutes(time_of_day: int) -> str:
    hours, rest = divmod(time_of_day, HOUR)
    return f"{hours:02}:{rest // 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
