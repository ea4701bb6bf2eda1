"""The study tables [[pumps]], [[tanks]] and [[valves]], as they are written."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, StrictBool

from epaopt.config.fields import Amount, Factor, Measure, Name, Section, Whole
from epaopt.problem.clock import DAY, HOUR

_HEAD_KEYS = ("min_head", "max_head", "price_per_kw", "price_exponent", "price_curve")


def _times_of_day(value: Any) -> tuple[int, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise ValueError('write a list of clock times, as in ["00:00", "07:00"]')
    return tuple(sorted(set(map(_time_of_day, value))))


def _time_of_day(value: Any) -> int:
    if isinstance(value, datetime.time):
        return value.hour * HOUR + value.minute * 60 + value.second
    found = re.fullmatch(r"(\d\d?)(?::([0-5]\d)(?::00)?|(?=\s*[ap]m))\s*([ap]m)?", str(value).strip().lower())
    hours, minutes = (int(found[1]), int(found[2] or 0)) if found else (99, 0)
    if not found or hours * 60 + minutes > (12 * 60 + 59 if found[3] else 24 * 60):
        raise ValueError('write each as a clock time in quotes, such as "07:00" or "22:30"')
    return ((hours % 12 + 12 * (found[3] == "pm") if found[3] else hours) * HOUR + 60 * minutes) % DAY


_Times = Annotated[tuple[int, ...], PlainValidator(_times_of_day)]
_PositiveShare = Annotated[Factor, Field(le=1)]
_Measures = Annotated[tuple[Measure, ...], Field(min_length=1, max_length=100)]


class PumpSection(Section):
    id: Name
    min_head: Measure | None = None
    max_head: Measure | None = None
    price_per_kw: Amount | None = None
    price_exponent: _PositiveShare | None = None
    price_curve: tuple[tuple[Amount, Amount], ...] | None = None  # (kW, price)
    efficiency: _PositiveShare | None = None
    reserve: Annotated[Amount, Field(ge=1, le=10)] = 1.0  # installed power over that at the duty point
    models: Any = None  # a path, a DataFrame, or a TableSource once it is read
    keep: StrictBool = False
    operate: Literal["timetable", "levels"] | None = None
    max_starts: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    speeds: (
        Annotated[tuple[Annotated[Factor, Field(le=2)], ...], Field(min_length=1, max_length=12)] | None
    ) = None
    tank: Name | None = None
    times: _Times | None = None

    @property
    def head_keys(self) -> list[str]:
        return [key for key in _HEAD_KEYS if getattr(self, key) is not None]

    @property
    def chooses_head(self) -> bool:
        """An entry with nothing else to decide does."""
        return self.models is None and bool(self.head_keys or not (self.operate or self.max_starts))


class TankSection(Section):
    id: Name
    diameters: _Measures | None = None
    elevations: _Measures | None = None
    price_curve: tuple[tuple[Amount, Amount], ...] | None = None  # (m3, price)
    price_per_m: Amount = 0.0
    optional: StrictBool = False
    keep: StrictBool = False
    reserve: Measure | None = None
    end: Literal["no_lower", "as_today"] = "no_lower"

    @property
    def is_decided(self) -> bool:
        return bool(self.diameters or self.elevations or self.optional or self.price_curve)


class ValveSection(Section):
    id: Name
    min_setting: Measure
    max_setting: Measure
    operate: Literal["timetable"] | None = None
    times: _Times | None = None
    price: Amount = 0.0
    optional: StrictBool = False
