"""Patterns, curves and nodes, with their demands and emitters."""

from epaopt.epanet.inp.document import MAX_LINE_BYTES, MAX_WORDS, Row, keyword, split
from epaopt.epanet.inp.draft import Name, Node, Statement
from epaopt.epanet.inp.reader import Reader, RowFault
from epaopt.problem.network import NodeKind


def read_pattern(reader: Reader, row: Row) -> None:
    if row.words[0] not in reader.pattern_index:
        reader.check_id(row)
        reader.pattern_index[row.words[0]] = len(reader.draft.patterns)
        reader.draft.patterns.append((row.words[0], []))
    reader.need(row, "ID, factors")
    _, factors = reader.draft.patterns[reader.pattern_index[row.words[0]]]
    factors += [reader.number(row, field, "factor") for field in range(1, len(row.words))]
    line = reader.document.lines[row.line]
    if len(split(line)) > len(row.words):
        reader.warn(
            row.line,
            f"EPANET reads {MAX_WORDS - 1} factors and {MAX_LINE_BYTES} bytes of a row, and so does epaopt. "
            f"To use all of pattern {reader.show(row.words[0])}, spread it over more rows.",
            "long pattern",
        )


def read_curve(reader: Reader, row: Row) -> None:
    if row.words[0] not in reader.curve_points:
        reader.check_id(row)
    points = reader.curve_points.setdefault(row.words[0], [])
    reader.need(row, "ID, x, y")
    points.append((reader.number(row, 1, "x value"), reader.number(row, 2, "y value")))


def read_junction(reader: Reader, row: Row) -> None:
    node = _define(reader, row, NodeKind.JUNCTION)
    if len(row.words) != 1 or not reader.is_newer:
        reader.need(row, "ID, elevation")
        node.elevation = reader.number(row, 1, "elevation")
    demand = reader.number(row, 2, "demand") if len(row.words) > 2 else 0.0
    node.demands = ((demand, _demand_pattern(reader, row, 3)),)


def read_source(reader: Reader, row: Row) -> None:
    """EPANET tells a reservoir from a tank by its fields, in whichever section it stands."""
    node = _define(reader, row, NodeKind.RESERVOIR)
    reader.need(row, "ID, elevation")
    node.elevation = reader.number(row, 1, "head" if len(row.words) <= 3 else "elevation")
    if len(row.words) <= 3:
        node.rest = (pattern,) if (pattern := reader.pattern(row, 2)) else ()
        return
    reader.need(row, "ID, elevation, initial level, minimum level, maximum level, diameter")
    faults = len(reader.faults)
    names = ("initial level", "minimum level", "maximum level", "diameter", "minimum volume")
    sizes = [
        reader.number(row, field, name, "not negative") if field < len(row.words) else 0.0
        for field, name in enumerate(names, 2)
    ]
    if sizes[3] == 0:
        node.level = sizes[0]
        node.elevation += node.level
    elif len(reader.faults) == faults:
        node.kind, node.rest = NodeKind.TANK, _tank_fields(reader, row, sizes)


def _tank_fields(reader: Reader, row: Row, sizes: list[float]) -> Statement:
    level, lowest, highest = sizes[:3]
    if not lowest <= level <= highest:
        raise RowFault(
            f"the initial level {level:g} is outside the tank. Enter one from {lowest:g} to {highest:g}."
        )
    curve: Name | str = "*"
    if len(row.words) > 7 and row.words[7][:1] not in (b"*", b""):
        curve = reader.curve(row, 7, "volume")
        levels = [x for x, _ in reader.draft.curves[curve.position].points]
        if len(levels) < 2 or levels[0] > lowest or levels[-1] < highest or levels[0] == levels[-1]:
            raise RowFault(
                f"the volume curve {reader.show(row.words[7])} does not cover the levels from {lowest:g} to "
                f"{highest:g}. Extend it."
            )
        volumes = [volume for _, volume in reader.draft.curves[curve.position].points]
        if volumes != sorted(volumes):
            reader.warn(
                row.line,
                f"the volume curve {reader.show(row.words[7])} of tank {reader.show(row.words[0])} falls as "
                "the tank fills, so its levels mean nothing. Give the volume stored up to each level.",
            )
    overflows = reader.choice(row, 8, "overflow choice", "YES", "NO") if len(row.words) > 8 else "NO"
    return (*sizes, curve, "YES") if overflows == "YES" else (*sizes, curve)


def read_demands(reader: Reader) -> None:
    """A junction's rows in [DEMANDS] replace its demand in [JUNCTIONS]."""
    listed: dict[int, list[tuple[float, Name | None]]] = {}

    def read_row(reader: Reader, row: Row) -> None:
        reader.need(row, "junction, demand")
        if keyword(row.words[0], "MULT") and not reader.is_newer:
            _read_multiplier(reader, row)
            return
        demand, node = reader.number(row, 1, "demand"), reader.node(row, 0)
        if reader.draft.nodes[node].kind == NodeKind.JUNCTION:
            listed.setdefault(node, []).append((demand, _demand_pattern(reader, row, 2)))

    reader.each(reader.document.rows("DEMANDS"), read_row)
    for node, demands in listed.items():
        reader.draft.nodes[node].demands = tuple(demands)


def _read_multiplier(reader: Reader, row: Row) -> None:
    settings, factor = reader.draft.settings, reader.number(row, 1, "multiplier", "positive")
    if row.words[0] in reader.draft.node_index:
        name = reader.show(row.words[0])
        reader.warn(
            row.line, f"EPANET 2.2 takes {name} for MULTIPLY, and so does epaopt. Rename the junction."
        )
    if settings.multiplier_field is None or settings.multiplier_field[0] < row.line:
        settings.numbers["DEMAND MULTIPLIER"], settings.multiplier_field = factor, (row.line, 1)


def read_emitter(reader: Reader, row: Row) -> None:
    reader.need(row, "junction, coefficient")
    node = reader.draft.nodes[reader.node(row, 0)]
    if node.kind == NodeKind.JUNCTION:
        node.emitter = reader.number(row, 1, "coefficient", "not negative")


def _demand_pattern(reader: Reader, row: Row, field: int) -> Name | None:
    if pattern := reader.pattern(row, field):
        return pattern
    default = reader.pattern_index.get(reader.draft.settings.default_pattern)
    return None if default is None else reader.use_pattern(default)


def _define(reader: Reader, row: Row, kind: NodeKind) -> Node:
    draft, node = reader.draft, Node(row.words[0], row.line, kind)
    if node.id in draft.node_index:
        other = draft.nodes[draft.node_index[node.id]].line + 1
        raise RowFault(f"duplicate ID: line {other} defines a node of that name too. Rename or delete one.")
    reader.check_id(row)
    draft.node_index[node.id] = len(draft.nodes)
    draft.nodes.append(node)
    return node
