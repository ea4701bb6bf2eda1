"""SI values as text in the units of the user's file."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10
from textwrap import wrap

from epaopt.config.quantities import DIAMETER, FLOW, GRADIENT, LENGTH, PRESSURE, VELOCITY, Kind
from epaopt.problem.clock import hours_and_minutes
from epaopt.problem.loadings import BASE
from epaopt.problem.network import Network
from epaopt.problem.verdict import UNSIMULATED, Limit, Violation
from epaopt.support.wording import listed

WIDTH = 100  # of the terminal's text
_LIMITS: dict[Limit, tuple[str, Kind | None]] = {
    "min_pressure": ("pressure {value}, {miss} short of its minimum of {required}", PRESSURE),
    "max_pressure": ("pressure {value}, {miss} above its maximum of {required}", PRESSURE),
    "suction": ("negative pressure of {value}, {miss} below the {required} that it must keep", PRESSURE),
    "pump_throttled": ("the pump is throttled: its outlet is at {value}, {miss} above {required}", PRESSURE),
    "inflow_throttled": ("the inflow here is forced in at {value}, {miss} above {required}", PRESSURE),
    "min_velocity": ("velocity {value}, {miss} below the minimum of {required}", VELOCITY),
    "max_velocity": ("velocity {value}, {miss} above the maximum of {required}", VELOCITY),
    "max_headloss": ("head loss {value}, {miss} above the maximum of {required}", GRADIENT),
    "pressure_class": ("pressure {value}, {miss} above its class of {required}", PRESSURE),
    "tank_drained": (
        "the tank ends at a level of {value}, {miss} below the {required} that it must keep",
        LENGTH,
    ),
    "tank_reserve": ("the tank falls to {value}, {miss} below the {required} that hold its reserve", LENGTH),
    "pump_starts": ("starts {value} times a day, and may start {required} times", None),
    "pump_dead_headed": ("runs against a shut main or a full tank", None),
    "epanet_warning": ("EPANET gives its warning {value}", None),
    "chatter": ("links open and shut at a full tank, so that EPANET takes {value} steps", None),
    "too_little_inflow": ("receives {value}, {miss} short of the {required} that it must get", FLOW),
    "demand_not_delivered": ("gets {value} of its demand of {required}", FLOW),
    "disconnected": ("is cut off from every source", None),
    "tank_empty": ("the tank is empty, and can supply nothing", None),
    "inflow_trapped": ("the {required} that enter here have no open way out", FLOW),
    "unbalanced": ("EPANET finds no hydraulic solution", None),
    "tank_cut_off": ("the pipes that are left out cut this tank off from every customer", None),
    "telescoping": ("it is {value}, but its widest path to a supply narrows to {required}", DIAMETER),
    "min_stretch": ("its size runs for only {value}, where a stretch must be {required} long", LENGTH),
    "max_sizes": ("{value} sizes are laid{sizes}, and {required} are allowed", None),
    "budget": ("the work costs {value}, which is {miss} over the budget of {required}", None),
}
_DRAWN_ON = "the tank has a net inflow of {value}, {miss} below the {required} that it must keep"
_WITH_ALLOWANCE: dict[Limit, tuple[str, int]] = {  # and the sign with which it gives the limit as stated
    "min_pressure": (" plus a margin of {}", -1),
    "pressure_class": (" less a surge of {}", 1),
}


@dataclass(frozen=True)
class Formats:
    network: Network

    def unit(self, kind: Kind) -> str:
        return kind.unit_of(self.network.units)

    def label(self, kind: Kind) -> str:
        """The unit as people write it."""
        return self.unit(kind).upper().replace("LPS", "L/s") if kind is FLOW else self.unit(kind)

    def factor(self, kind: Kind) -> float:
        """Divide an SI value by it."""
        return kind.factor(self.unit(kind), self.network)

    def text(self, value: float, kind: Kind) -> str:
        shown = value / self.factor(kind)
        number = f"{shown:.5g}" if kind is DIAMETER else figure(shown)
        return f"{number} {self.label(kind)}"

    def when(self, loading: str, time: int) -> str:
        """Such as " in case 'night' at 3:00 h"; empty for the base case in a single period."""
        case = "" if loading == BASE else f" in case '{loading}'"
        return case + (f" at {self.time(time)}" if self.network.duration or time else "")

    def time(self, seconds: int) -> str:
        """Into the run; and by the clock, as schedules are told, where the run does not start at midnight."""
        of_day = hours_and_minutes(self.network.clock.time_of_day(int(seconds)) // 60 * 60)
        return clock(seconds) + f" ({of_day} by the clock)" * bool(self.network.clock.start)

    def violation(self, violation: Violation) -> str:
        kind = self.kind_of(violation)
        wording = (
            _DRAWN_ON if (violation.limit, kind) == ("tank_drained", FLOW) else _LIMITS[violation.limit][0]
        )
        values = {"value": violation.value, "required": violation.required, "miss": violation.shortfall}
        shown = {key: self.text(value, kind) if kind else money(value) for key, value in values.items()}
        if violation.allowance:
            added, sign = _WITH_ALLOWANCE[violation.limit]
            stated = self.text(violation.required + sign * violation.allowance, PRESSURE)
            shown["required"] = stated + added.format(self.text(violation.allowance, PRESSURE))
        names = [self.text(size.nominal_diameter or size.diameter, DIAMETER) for size in violation.sizes]
        shown["sizes"] = f" ({listed(names, most=12)})" * bool(names)
        if violation.narrow_pipe:
            shown["value"], shown["required"] = names[0], f"{names[1]} in pipe {violation.narrow_pipe}"
        element = {"node": "Node ", "link": "Pipe ", "network": "The network"}[violation.element_kind]
        element = "Pump " if violation.limit in ("pump_starts", "pump_dead_headed") else element
        is_mean = violation.limit == "too_little_inflow" and self.network.duration
        when = " on average" if is_mean else self.when(violation.loading, violation.time)
        place = f"{element}{violation.element}" + when * (violation.limit not in UNSIMULATED)
        return f"{place}: {wording.format(**shown)}"

    def kind_of(self, violation: Violation) -> Kind | None:
        """In a single period a tank is judged by its inflow, and over time by its last head."""
        by_inflow = violation.limit == "tank_drained" and not self.network.duration
        return FLOW if by_inflow else _LIMITS[violation.limit][1]


def figure(value: float) -> str:
    """Two decimals, or more for a small number and none for a large one."""
    if not isfinite(value) or abs(value) >= 1e12:
        return f"{value:.3g}"
    if abs(value) < 5e-7:
        return "0"
    decimals = 0 if abs(value) >= 1000 else max(2, 1 - floor(log10(abs(value))))
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def money(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 or value == round(value) else f"{value:,.2f}"


def percent(share: float) -> str:
    return f"{100 * share:.2f}".rstrip("0").rstrip(".") + "%"


def clock(seconds: int) -> str:
    hours, rest = divmod(int(seconds), 3600)
    return f"{hours}:{rest // 60:02}" + (f":{rest % 60:02}" if rest % 60 else "") + " h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def wrapped(text: str, indent: str = "", width: int = WIDTH, hang: int = 2) -> list[str]:
    later = indent + " " * hang
    return wrap(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def and_more(left_out: int) -> list[str]:
    return [f"  and {left_out:,} more; --json lists all"] if left_out > 0 else []


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Rows as aligned lines: the first `left` columns flush left, and the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if at < left else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
