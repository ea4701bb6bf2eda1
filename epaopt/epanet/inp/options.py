"""The [OPTIONS] and [ENERGY] sections."""

from dataclasses import replace
from typing import Literal

from epaopt.epanet.inp.document import Row, keyword
from epaopt.epanet.inp.draft import Name, Token
from epaopt.epanet.inp.reader import Reader, RowFault, Sign
from epaopt.problem.network import Law, LinkKind
from epaopt.problem.units import FLOW_UNITS

_PRESSURE_UNITS: dict[str, Literal["m", "kPa", "psi", "bar", "ft"]] = {
    "PSI": "psi",
    "KPA": "kPa",
    "METERS": "m",
    "BAR": "bar",
    "FEET": "ft",
}
_NUMBERS: dict[str, tuple[str, Sign]] = {
    "VISC": ("VISCOSITY", "positive"),
    "SPEC": ("SPECIFIC GRAVITY", "positive"),
    "TRIAL": ("TRIALS", "positive"),
    "ACCU": ("ACCURACY", "positive"),
    "HEADERROR": ("HEADERROR", "not negative"),
    "FLOWCHANGE": ("FLOWCHANGE", "not negative"),
    "DAMPLIMIT": ("DAMPLIMIT", "any"),
    "CHECKFREQ": ("CHECKFREQ", "positive"),
    "MAXCHECK": ("MAXCHECK", "positive"),
    "HTOL": ("HTOL", "positive"),
    "QTOL": ("QTOL", "positive"),
    "RQTOL": ("RQTOL", "positive"),
    "EMIT": ("EMITTER EXPONENT", "positive"),
    "DEMAND": ("DEMAND MULTIPLIER", "positive"),
    "MINI": ("MINIMUM PRESSURE", "not negative"),
    "REQ": ("REQUIRED PRESSURE", "not negative"),
    "PRESSURE": ("PRESSURE EXPONENT", "not negative"),
}
_WITHOUT_EFFECT = ("MAP", "VERI", "SEGM", "TOLER", "DIFF")
_LEAST_PRESSURE_RANGE = 0.1


def read_options(reader: Reader) -> None:
    settings = reader.draft.settings
    reader.each(reader.document.rows("OPTIONS"), _read_option)
    _settle_pressure_unit(reader)
    lowest = settings.numbers.get("MINIMUM PRESSURE", 0.0)
    required = settings.numbers.get("REQUIRED PRESSURE")
    if required is not None and required - lowest < _LEAST_PRESSURE_RANGE:
        reader.fault(None, "[OPTIONS]: raise REQUIRED PRESSURE to at least 0.1 above MINIMUM PRESSURE.")
    if not any(keyword(row.words[0], "UNIT") for row in reader.document.rows("OPTIONS")):
        cut = " and no [END], so it may be truncated" * (reader.document.end == len(reader.document.lines))
        reader.warn(
            None, f"the file has no UNITS option{cut}. As in EPANET, it is read in GPM, feet and inches."
        )


def _read_option(reader: Reader, row: Row) -> None:
    settings, words = reader.draft.settings, row.words
    if len(words) < 2 or keyword(words[0], *_WITHOUT_EFFECT):
        return
    match keyword(words[0], "UNIT", "PRESSURE", "HEADL", "HYDR", "QUAL", "UNBA", "PATT", "DEMAND", "BACK"):
        case "UNIT":
            flow = reader.choice(row, 1, "flow unit", *FLOW_UNITS, "SI")
            settings.units = replace(settings.units, flow_name="LPS" if flow == "SI" else flow)
        case "PRESSURE" if not keyword(words[1], "EXP"):
            reader.choice(row, 1, "pressure unit", *_PRESSURE_UNITS)
        case "HEADL":
            settings.law = Law(reader.choice(row, 1, "head-loss formula", *(law.value for law in Law)))
        case "HYDR":
            reader.draft.unsafe_lines.add(row.line)
            if len(words) > 2 and reader.choice(row, 1, "keyword", "USE", "SAVE") == "USE":
                reader.warn(row.line, "HYDRAULICS USE makes EPANET show saved results. Delete that row.")
        case "QUAL":
            if keyword(words[1], "AGE"):
                reader.draft.unsafe_lines.add(row.line)
        case "UNBA":
            trials = int(words[2][:6]) if len(words) > 2 and words[2].isdigit() else 0
            stops = reader.choice(row, 1, "keyword", "STOP", "CONT") == "STOP"
            settings.unbalanced = "STOP" if stops else f"CONTINUE {trials}"
        case "PATT":
            settings.default_pattern = words[1]
        case "DEMAND" if len(words) > 2 and keyword(words[1], "MODEL"):
            settings.pressure_driven = reader.choice(row, 2, "demand model", "DDA", "PDA") == "PDA"
        case "BACK":
            reader.draft.newer_lines.add(row.line)
            settings.backflow = len(words) < 3 or reader.choice(row, 2, "choice", "YES", "NO") == "YES"
        case _:
            _read_number(reader, row)


def _read_number(reader: Reader, row: Row) -> None:
    stem = keyword(row.words[0], *_NUMBERS)
    if stem is None:
        raise RowFault(f"EPANET has no option '{reader.show(row.words[0])}'. Correct or delete the row.")
    name, sign = _NUMBERS[stem]
    field = len(name.split())
    if field < len(row.words):
        reader.draft.settings.numbers[name] = reader.number(row, field, name, sign)
        if stem == "DEMAND":
            reader.draft.settings.multiplier_field = row.line, field


def _settle_pressure_unit(reader: Reader) -> None:
    """2.2 knows psi alone with US flows, and metres or kPa with SI flows; 2.3 takes any pair."""
    draft, settings = reader.draft, reader.draft.settings
    unit: Literal["m", "kPa", "psi", "bar", "ft"] = settings.usual_pressure
    for row in reader.document.rows("OPTIONS"):
        stem = len(row.words) > 1 and keyword(row.words[1], *_PRESSURE_UNITS)
        if not stem or not keyword(row.words[0], "PRESSURE"):
            continue
        unit = _PRESSURE_UNITS[stem]
        if unit == settings.usual_pressure or (unit == "kPa" and not settings.units.is_us):
            continue
        if reader.is_newer:
            draft.needs_epanet23 = True
        else:
            unit = settings.usual_pressure
            reader.warn(
                row.line,
                f"EPANET 2.2 ignores PRESSURE {stem} with {settings.units.flow_name} flows; 2.3 obeys it. "
                f"As in 2.2, pressures are read in {unit}.",
            )
    settings.units = replace(settings.units, pressure_name=unit)


def read_energy(reader: Reader, row: Row) -> None:
    reader.need(row, "keyword, property, value")
    subject, last = reader.choice(row, 0, "keyword", "GLOB", "PUMP", "DEMAN"), len(row.words) - 1
    if subject == "DEMAN":
        reader.draft.energy.append(("DEMAND CHARGE", reader.number(row, 2, "charge", "not negative")))
        return
    owner: tuple[Token, ...] = ("GLOBAL",)
    if subject == "PUMP":
        reader.need(row, "PUMP, ID, property, value")
        link = reader.link(row, 1)
        if reader.draft.links[link].kind != LinkKind.PUMP:
            raise RowFault(f"link {reader.show(row.words[1])} is not a pump. Correct or delete the row.")
        owner = "PUMP", Name("L", link)
    match reader.choice(row, last - 1, "property", "PRICE", "PATT", "EFFI"):
        case "PRICE":
            reader.draft.energy.append((*owner, "PRICE", reader.number(row, last, "price", "not negative")))
        case "PATT":
            if pattern := reader.pattern(row, last):
                reader.draft.energy.append((*owner, "PATTERN", pattern))
        case "EFFI" if subject == "PUMP":
            reader.draft.energy.append((*owner, "EFFIC", reader.curve(row, last, "efficiency")))
        case _:
            reader.draft.energy.append((*owner, "EFFIC", reader.number(row, last, "efficiency", "positive")))
