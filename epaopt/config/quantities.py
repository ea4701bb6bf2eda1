"""Numbers with units, such as "30m" or "5 ft/s", to SI."""

import math
import re
import unicodedata
from dataclasses import dataclass
from numbers import Real

from epaopt.problem.network import Network
from epaopt.problem.units import FLOW_UNITS, FOOT, INCH, KILOPASCAL, PSI, Units
from epaopt.support.errors import InputError
from epaopt.support.wording import listed, quoted

Quantity = str | float
LARGEST = 1e15  # no sound input comes near; it keeps products of inputs finite
_TRUE_PRESSURES = {"psi": PSI, "kPa": KILOPASCAL, "bar": 100 * KILOPASCAL, "MPa": 1000 * KILOPASCAL}
_NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*)", re.IGNORECASE | re.ASCII)
_SYNONYMS = {
    "m": "meter meters metre metres mh2o mwc mca mce mws",
    "mm": "millimeter millimeters millimetre millimetres",
    "ft": "foot feet lf '",
    "in": "inch inches \" ''",
    "m/s": "mps ms m/sec",
    "ft/s": "fps ft/sec",
    "ft/kft": "ft/1000ft",
    "lps": "l/s ls l/sec",
    "lpm": "l/min",
    "cmh": "m3/h m3h m3/hr",
    "cmd": "m3/d m3d m3/day",
    "cms": "m3/s m3s",
    "cfs": "ft3/s",
    "gpm": "gal/min usgpm",
    "psi": "psig",
    "h": "hr hrs hour hours",
    "min": "mins minute minutes",
}
_SPELLINGS = {other: unit for unit, others in _SYNONYMS.items() for other in others.split()}


@dataclass(frozen=True, eq=False)
class Kind:
    """What a number measures. The first unit is the one that a bare number takes in a metric file."""

    name: str
    units: dict[str, float]
    us_unit: str

    @property
    def metric_unit(self) -> str:
        return next(iter(self.units))

    def unit_named(self, text: str) -> str | None:
        """Our spelling of one of this kind's units."""
        form = "".join(unicodedata.normalize("NFKC", text).lower().split()).replace("^", "")
        form = form.replace("_per_", "/").replace("_", "/")
        return next((unit for unit in self.units if unit.lower() == _SPELLINGS.get(form, form)), None)

    def unit_of(self, units: Units) -> str:
        """The unit in which a file gives numbers of this kind."""
        if self is PRESSURE:
            return units.pressure_name
        if self is FLOW:
            return units.flow_name.lower()
        return self.us_unit if units.is_us else self.metric_unit

    def factor(self, unit: str, network: Network) -> float:
        """Turns a number in `unit` into SI, and a pressure into head of the network's liquid."""
        return self.units[unit] / (network.specific_gravity if unit in _TRUE_PRESSURES else 1.0)


PRESSURE = Kind("pressure", {"m": 1.0, "ft": FOOT, **_TRUE_PRESSURES}, "psi")
LENGTH = Kind("length", {"m": 1.0, "ft": FOOT, "km": 1e3}, "ft")
DIAMETER = Kind("diameter", {"mm": 1e-3, "in": INCH, "cm": 1e-2, "m": 1.0, "ft": FOOT}, "in")
VELOCITY = Kind("velocity", {"m/s": 1.0, "ft/s": FOOT}, "ft/s")
GRADIENT = Kind("head loss", {"m/km": 1e-3, "ft/kft": 1e-3, "m/m": 1.0, "ft/ft": 1.0, "%": 1e-2}, "ft/kft")
_GALLON = 231 * INCH**3
VOLUME = Kind(
    "volume", {"m3": 1.0, "L": 1e-3, "ML": 1e3, "gal": _GALLON, "MG": 1e6 * _GALLON, "ft3": FOOT**3}, "gal"
)
DURATION = Kind("duration", {"h": 3600.0, "min": 60.0, "s": 1.0}, "h")
FLOW = Kind("flow", {name.lower(): FLOW_UNITS[name] for name in ("LPS", *FLOW_UNITS)}, "gpm")


def to_si(value: Quantity, kind: Kind, network: Network, name: str) -> float:
    """`name` is the setting's, for messages. A bare number passes only where it has one reading."""
    number, unit = number_and_unit(value, kind, name)
    return number * kind.factor(unit or _bare_unit(number, kind, network.units, name), network)


def number_and_unit(value: Quantity, kind: Kind, name: str) -> tuple[float, str | None]:
    example = f"Write a number and one of the units {listed(list(kind.units), 'or')}"
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{name}: {quoted(value)} is not a {kind.name}. {example}.")
    text = unicodedata.normalize("NFKC", str(value)).strip().replace("\N{MINUS SIGN}", "-")
    found = _NUMBER_AND_UNIT.fullmatch(text)
    if found and re.match(r",\d", found[2]):
        raise InputError(f"{name}: {quoted(value)} has a comma. Write one number, like 1500 or 2.5.")
    if not found or not math.fabs(float(found[1])) < LARGEST:
        raise InputError(f"{name}: {quoted(value)} is not a {kind.name}. {example}.")
    unit = kind.unit_named(found[2])
    if found[2] and unit is None:
        raise InputError(f"{name}: {quoted(found[2])} is not a unit of {kind.name}. {example}.")
    return float(found[1]), unit


def has_bare_unit(kind: Kind, units: Units) -> bool:
    """Whether a number without a unit has only one reading, the kind's metric unit."""
    is_metric = not units.is_us and units.pressure_name == "m"
    return kind is DURATION or (kind.unit_of(units) == kind.metric_unit and is_metric)


def _bare_unit(number: float, kind: Kind, units: Units, name: str) -> str:
    own = kind.unit_of(units)
    if has_bare_unit(kind, units):
        return own
    other = kind.us_unit if own == kind.metric_unit else own
    raise InputError(
        f"{name}: {number:g} needs a unit, since the network is in {units.flow_name} with pressure in "
        f"{units.pressure_name}. Write {number:g}{other} or {number:g}{kind.metric_unit}."
    )
