"""Times and the [TIMES] section."""

from epaopt.epanet.inp.document import Row, keyword
from epaopt.epanet.inp.reader import Reader, RowFault, to_number

HOUR, DAY = 3600, 86400
_LONGEST = 2**31 - 1  # seconds; EPANET's clock has 32 bits on Windows
_NAMES = {
    "DURA": "DURATION",
    "HYDR": "HYDRAULIC TIMESTEP",
    "RULE": "RULE TIMESTEP",
    "STAR": "START CLOCKTIME",
    "PATT": "PATTERN",
    "REPO": "REPORT",
    "QUAL": "QUALITY TIMESTEP",
    "MINI": "MINIMUM TRAVELTIME",
}


def read_hours(reader: Reader, words: list[bytes]) -> float:
    """A time with or without a unit word."""
    hours = _hours(words[0], words[1] if len(words) > 1 else b"")
    if hours is None or not 0 <= hours * HOUR <= _LONGEST:
        raise RowFault(
            f"'{reader.show(b' '.join(words))}' is not a time. Write hours, hours:minutes or "
            "hours:minutes:seconds, or a number and MINUTES, HOURS, DAYS, AM or PM."
        )
    return hours


def clock(seconds: int) -> str:
    return f"{seconds // HOUR}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def exact_clock(seconds: int) -> str:
    """Controls and rules round a time down, and some whole seconds fall just short as floats."""
    hours = _hours(clock(seconds).encode(), b"") or 0.0
    return clock(seconds) + ("" if int(hours * HOUR) == seconds else ".1")


def read_times(reader: Reader) -> None:
    reader.each(reader.document.rows("TIMES"), _read_row)
    times = reader.draft.settings.times
    pattern = times.get("PATTERN TIMESTEP") or HOUR
    report = times.get("REPORT TIMESTEP", HOUR) or pattern
    hydraulic = min(times.get("HYDRAULIC TIMESTEP") or HOUR, pattern, report)
    reader.draft.settings.times = {
        "DURATION": times.get("DURATION", 0),
        "HYDRAULIC TIMESTEP": hydraulic,
        "PATTERN TIMESTEP": pattern,
        "PATTERN START": times.get("PATTERN START", 0),
        "REPORT TIMESTEP": report,
        "RULE TIMESTEP": min(times.get("RULE TIMESTEP") or hydraulic // 10, hydraulic),
        "START CLOCKTIME": times.get("START CLOCKTIME", 0) % DAY,
    }


def _read_row(reader: Reader, row: Row) -> None:
    reader.need(row, "keyword, time")
    stem = keyword(row.words[0], "STAT", *_NAMES)
    if stem == "STAT":
        return
    if stem is None:
        raise RowFault(f"the keyword '{reader.show(row.words[0])}' is unknown. Correct or delete the row.")
    name = _NAMES[stem]
    if stem in ("PATT", "REPO"):
        name += " TIMESTEP" if reader.choice(row, 1, "keyword", "TIME", "STAR") == "TIME" else " START"
    has_unit = row.words[-1].isalpha() and len(row.words) > 2
    if row.words[-1].count(b":") > 2 and not row.words[-1].strip(b"0:"):  # zero, however it is meant
        reader.draft.needs_epanet23 = True
        reader.warn(row.line, "a time of more than three parts crashes EPANET 2.2. Write 0:00.")
        hours = 0.0
    else:
        hours = read_hours(reader, row.words[-2:] if has_unit else row.words[-1:])
    reader.draft.settings.times[name] = int(HOUR * hours + 0.5)


def _hours(time: bytes, unit: bytes) -> float | None:
    fields = [part for part in time.split(b":") if part]
    parts = [value for value in map(to_number, fields) if value is not None]
    if not 0 < len(parts) == len(fields) <= 3:
        return None
    hours, minutes, seconds = (*parts, 0.0, 0.0)[:3]
    if len(parts) == 1 and (stem := keyword(unit, "SEC", "MIN", "HOU", "DAY")):
        return {"SEC": hours / HOUR, "MIN": hours / 60, "HOU": hours, "DAY": hours * 24}[stem]
    hours = hours + minutes / 60 + seconds / HOUR
    if not unit:
        return hours
    half = keyword(unit, "AM", "PM")
    if half is None or hours >= 13:
        return None
    if half == "AM":
        return hours - 12 if hours >= 12 else hours
    return hours if hours >= 12 else hours + 12
