"""What a file says, checked and free of its spelling. Numbers are still in the file's units."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from epaopt.problem.network import Law, LinkKind, NodeKind
from epaopt.problem.units import FOOT, KILOPASCAL, PSI, Units

_HEAD_PER_UNIT = {"m": 1.0, "ft": FOOT, "psi": PSI, "kPa": KILOPASCAL, "bar": PSI / 0.068948}

Quantity = Literal["flow", "pressure", "other"]
CurveUse = Literal["head", "loss", "efficiency", "volume", "valve"]


class Name(NamedTuple):
    kind: Literal["N", "L", "P", "C"]  # node, link, pattern or curve
    position: int


class Amount(NamedTuple):
    value: float
    quantity: Quantity = "other"


class Seconds(NamedTuple):
    value: int


Token = str | float | Name | Amount | Seconds
Statement = tuple[Token, ...]


@dataclass(slots=True)
class Node:
    id: bytes
    line: int
    kind: NodeKind
    elevation: float = 0.0
    demands: tuple[tuple[float, Name | None], ...] = ()
    emitter: float = 0.0
    rest: Statement = ()  # of a reservoir or a tank: the fields after its elevation
    level: float = 0.0  # of a tank without a diameter, which is a reservoir; part of `elevation`


@dataclass(slots=True)
class Link:
    id: bytes
    line: int
    kind: LinkKind
    start: int = -1
    end: int = -1
    length: float = 0.0
    diameter: float = 0.0
    roughness: float = 0.0
    minor_loss: float = 0.0
    status: Literal["OPEN", "CLOSED", "ACTIVE"] = "OPEN"
    setting: float = 0.0  # of a pump: its speed
    power: float = 0.0
    curve: Name | None = None
    pattern: Name | None = None

    @property
    def setting_quantity(self) -> Quantity:
        if self.kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
            return "pressure"
        return "flow" if self.kind == LinkKind.FCV else "other"


class Curve(NamedTuple):
    id: bytes
    use: CurveUse
    points: list[tuple[float, float]]


@dataclass
class Settings:
    units: Units = field(default_factory=lambda: Units("GPM", "psi"))
    law: Law = Law.HAZEN_WILLIAMS
    numbers: dict[str, float] = field(default_factory=dict)  # by the option's full name
    times: dict[str, int] = field(default_factory=dict)
    unbalanced: str = "STOP"
    default_pattern: bytes = b"1"
    pressure_driven: bool = False
    backflow: bool = True
    multiplier_field: tuple[int, int] | None = None  # line and word of the demand multiplier in force

    @property
    def specific_gravity(self) -> float:
        return self.numbers.get("SPECIFIC GRAVITY", 1.0)

    @property
    def emitter_exponent(self) -> float:
        return self.numbers.get("EMITTER EXPONENT", 0.5)

    @property
    def usual_pressure(self) -> Literal["psi", "m"]:
        return "psi" if self.units.is_us else "m"

    def head_per(self, pressure_name: str, in_epanet23: bool) -> float:
        """Metres of head in one unit of pressure. 2.3 takes metres and feet as head itself."""
        is_head = in_epanet23 and pressure_name in ("m", "ft")
        return _HEAD_PER_UNIT[pressure_name] / (1.0 if is_head else self.specific_gravity)

    def setting_head(self, in_epanet23: bool) -> float:
        return self.head_per(self.units.pressure_name, in_epanet23)

    def emitter_head(self, in_epanet23: bool) -> float:
        return self.head_per(self.usual_pressure if in_epanet23 else self.units.pressure_name, in_epanet23)


@dataclass
class Draft:
    settings: Settings = field(default_factory=Settings)
    nodes: list[Node] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    node_index: dict[bytes, int] = field(default_factory=dict)
    link_index: dict[bytes, int] = field(default_factory=dict)
    patterns: list[tuple[bytes, list[float]]] = field(default_factory=list)
    used_patterns: set[int] = field(default_factory=set)
    curves: list[Curve] = field(default_factory=list)  # one for each use of a curve
    controls: list[Statement] = field(default_factory=list)
    rules: list[Statement] = field(default_factory=list)
    energy: list[Statement] = field(default_factory=list)
    leakage: list[Statement] = field(default_factory=list)
    switching_nodes: set[int] = field(default_factory=set)
    actions: dict[int, list[int]] = field(default_factory=dict)  # by link, the lines that switch it
    beyond_wntr: set[str] = field(default_factory=set)
    newer_lines: set[int] = field(default_factory=set)  # 2.2 refuses them, and no head depends on them
    unsafe_lines: set[int] = field(default_factory=set)  # they make EPANET print, or use other files
    needs_epanet23: bool = False
    engines_agree: bool = True
    warnings: list[str] = field(default_factory=list)
