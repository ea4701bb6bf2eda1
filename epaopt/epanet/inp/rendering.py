"""Writes a draft as a plain, complete .inp: for EPANET as it is, or in the narrower dialect of WNTR."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby

from epaopt.epanet.inp.draft import Amount, Draft, Link, Name, Node, Quantity, Seconds, Statement, Token
from epaopt.epanet.inp.times import HOUR, clock, exact_clock
from epaopt.problem.network import LinkKind, NodeKind

SYSTEM_DEMAND = "system_demand"  # stands in, as an attribute of a node, for what WNTR cannot read

_NODE_SECTIONS = {NodeKind.JUNCTION: "JUNCTIONS", NodeKind.RESERVOIR: "RESERVOIRS", NodeKind.TANK: "TANKS"}
_LINK_SECTIONS = {LinkKind.CHECK_VALVE_PIPE: "PIPES", LinkKind.PIPE: "PIPES", LinkKind.PUMP: "PUMPS"}
_PRESSURE_WORDS = {"m": "METERS", "kPa": "KPA", "psi": "PSI", "bar": "BAR", "ft": "FEET"}
_OPTION_QUANTITIES: dict[str, Quantity] = {
    "MINIMUM PRESSURE": "pressure",
    "REQUIRED PRESSURE": "pressure",
    "FLOWCHANGE": "flow",
}
_UNKNOWN_TO_WNTR = ("HTOL", "QTOL", "RQTOL")
_FACTORS_PER_ROW = 12

Rows = Iterator[tuple[str, Statement]]


def alias(name: Name) -> str:
    return f"{name.kind}{name.position}"


@dataclass
class Renderer:
    draft: Draft
    for_wntr: bool = False  # no CMS, and pressures in metres or psi as EPANET 2.2 reads them
    name: Callable[[Name], str] = alias

    def __post_init__(self) -> None:
        settings, newer = self.draft.settings, self.draft.needs_epanet23
        self.flow_name = settings.units.flow_name
        self._scale = {"flow": 1.0, "pressure": 1.0, "other": 1.0}
        self._emitter_scale = 1.0
        if self.for_wntr:
            usual = settings.head_per(settings.usual_pressure, in_epanet23=False)
            if self.flow_name == "CMS":
                self.flow_name, self._scale["flow"] = "LPS", 1000.0
            self._scale["pressure"] = settings.setting_head(newer) / usual
            self._emitter_scale = (usual / settings.emitter_head(newer)) ** settings.emitter_exponent

    def whole(self, *extras: Rows) -> str:
        return self._text(self._network(), self._operation(), *extras) + "[END]\n"

    def _text(self, *parts: Rows) -> str:
        lines = []
        for part in parts:
            for section, rows in groupby(part, key=lambda row: row[0]):
                lines.append(f"[{section}]")
                lines += [" ".join(map(self._word, statement)) for _, statement in rows]
        return "\n".join(lines) + "\n"

    def _word(self, token: Token) -> str:
        if isinstance(token, float):
            return repr(token).removesuffix(".0")
        if isinstance(token, str):
            return token
        if isinstance(token, Name):
            return self.name(token)
        if isinstance(token, Seconds):
            return clock(token.value) if self.for_wntr else exact_clock(token.value)
        value = token.value * self._scale[token.quantity] if isinstance(token, Amount) else token
        return repr(value).removesuffix(".0")

    def _network(self) -> Rows:
        draft = self.draft
        yield from (("OPTIONS", option) for option in self._options())
        names = [self.name(Name("N", position)) for position in range(len(draft.nodes))]
        for name, node in zip(names, draft.nodes, strict=True):
            yield _NODE_SECTIONS[node.kind], (name, node.elevation, *_node_fields(node))
        for position, link in enumerate(draft.links):
            ends = f"{self.name(Name('L', position))} {names[link.start]} {names[link.end]}"
            yield _LINK_SECTIONS.get(link.kind, "VALVES"), (ends, *self._link_fields(link))
        for position, node in enumerate(draft.nodes):
            for demand in node.demands if len(node.demands) > 1 else ():
                yield "DEMANDS", (Name("N", position), *_demand_fields(*demand))
        for position, node in enumerate(draft.nodes):
            if node.emitter:
                yield "EMITTERS", (Name("N", position), Amount(node.emitter * self._emitter_scale, "flow"))
        yield from self._patterns()
        for position, curve in enumerate(draft.curves):
            quantity: Quantity = "other" if curve.use in ("volume", "valve") else "flow"
            yield from (("CURVES", (Name("C", position), Amount(x, quantity), y)) for x, y in curve.points)
        for position, link in enumerate(draft.links):
            usual = "OPEN" if link.kind in (LinkKind.PUMP, LinkKind.GPV) else "ACTIVE"
            if link.kind > LinkKind.PIPE and link.status != usual:
                yield "STATUS", (Name("L", position), link.status)

    def _patterns(self) -> Rows:
        for position in sorted(self.draft.used_patterns):
            _, factors = self.draft.patterns[position]
            for first in range(0, len(factors), _FACTORS_PER_ROW):
                yield "PATTERNS", (Name("P", position), *factors[first : first + _FACTORS_PER_ROW])

    def _operation(self) -> Rows:
        draft = self.draft
        yield from (("CONTROLS", control) for control in draft.controls)
        for number, clause in enumerate(draft.rules):
            if clause[0] == "RULE" and self.name is alias:
                clause = "RULE", f"R{number}"
            elif clause[1] == "SYSTEM DEMAND" and self.for_wntr:
                clause = clause[0], "NODE", Name("N", 0), SYSTEM_DEMAND, *clause[2:]
            yield "RULES", clause
        yield from (("ENERGY", row) for row in draft.energy)
        yield from (("LEAKAGE", row) for row in draft.leakage)
        for name, seconds in draft.settings.times.items():
            if name == "START CLOCKTIME":  # WNTR takes a bare 12:30 for half past midnight
                yield "TIMES", (name, clock(seconds % (12 * HOUR)), "AM" if seconds < 12 * HOUR else "PM")
            elif seconds or name != "RULE TIMESTEP":
                yield "TIMES", (name, clock(seconds))
        yield "REPORT", ("SUMMARY NO",)

    def _options(self) -> Iterator[Statement]:
        settings = self.draft.settings
        yield "UNITS", self.flow_name
        yield "HEADLOSS", settings.law.value
        yield "UNBALANCED", settings.unbalanced
        if settings.pressure_driven:
            yield ("DEMAND MODEL PDA",)
        for name, value in sorted(settings.numbers.items()):
            if not (self.for_wntr and name in _UNKNOWN_TO_WNTR):
                yield name, Amount(value, _OPTION_QUANTITIES.get(name, "other"))
        if not self.for_wntr and settings.units.pressure_name != settings.usual_pressure:
            yield "PRESSURE", _PRESSURE_WORDS[settings.units.pressure_name]
        if not self.for_wntr and not settings.backflow and self.draft.needs_epanet23:
            yield ("BACKFLOW ALLOWED NO",)

    def _link_fields(self, link: Link) -> Statement:
        if link.kind <= LinkKind.PIPE:
            status = "CV" if link.kind == LinkKind.CHECK_VALVE_PIPE else link.status
            return link.length, link.diameter, link.roughness, link.minor_loss, status
        curve = (link.curve,) if link.curve else ()
        if link.kind == LinkKind.PUMP:
            drive: Statement = ("POWER", link.power) if link.power else ("HEAD", *curve)
            return *drive, "SPEED", link.setting, *(("PATTERN", link.pattern) if link.pattern else ())
        if link.kind == LinkKind.GPV:
            return link.diameter, "GPV", *curve, link.minor_loss
        setting = Amount(link.setting, link.setting_quantity)
        if link.kind == LinkKind.PCV and self.for_wntr:  # to read its ends and size; never simulated so
            return link.diameter, "TCV", setting, link.minor_loss
        return link.diameter, link.kind.name, setting, link.minor_loss, *curve


def _node_fields(node: Node) -> Statement:
    return _demand_fields(*node.demands[0]) if node.demands else node.rest


def _demand_fields(demand: float, pattern: Name | None) -> Statement:
    return (Amount(demand, "flow"), pattern) if pattern else (Amount(demand, "flow"),)
