"""What a map says of the element under the pointer. The first cell of a row is its heading."""

from math import inf

from epaopt.config.quantities import DIAMETER, GRADIENT, LENGTH, PRESSURE, VELOCITY
from epaopt.problem.loadings import BASE
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.verdict import When
from epaopt.report.drawing import Drawing, Stroke
from epaopt.report.formatting import money
from epaopt.report.hydrants import flow_column, limited_by
from epaopt.report.rows import elevations_of
from epaopt.report.schedule import WORK, previous_size
from epaopt.report.sheet import Column, Sheet, measured

_WHEN = Column("")  # the case and time of the readings above it


def link_tips(drawing: Drawing) -> Sheet:
    formats = drawing.formats
    columns = (
        *(Column("Link"), measured("Size", DIAMETER, formats), measured("Previous size", DIAMETER, formats)),
        *(Column("Work"), Column("Material"), measured("Length", LENGTH, formats, 1), Column("Cost", money)),
        *(
            measured("Top velocity", VELOCITY, formats),
            _WHEN,
            measured("Top head loss", GRADIENT, formats),
            _WHEN,
        ),
    )
    return Sheet.of("Links", columns, (_link_tip(drawing, stroke) for stroke in drawing.strokes))


def node_tips(drawing: Drawing) -> Sheet:
    formats = drawing.formats
    pressure, minimum, margin, lowest, highest, static, residual = (
        measured(title, PRESSURE, formats)
        for title in (
            "Pressure",
            "Minimum",
            "Margin",
            "Lowest pressure",
            "Highest pressure",
            "Static",
            "Residual",
        )
    )
    columns = (
        *(Column("Node"), measured("Elevation", LENGTH, formats)),
        *(pressure, minimum, margin, _WHEN, lowest, _WHEN, highest, _WHEN),
        *(flow_column("Available fire flow", formats), Column("Limited by"), static),
        *(flow_column("Needed fire flow", formats), residual, _WHEN),
    )
    nodes, elevation = drawing.network.nodes, elevations_of(drawing.findings)
    rows = (
        (
            *(f"{NodeKind(nodes.kind[node]).name.title()} {name}", elevation[node]),
            *(*_pressures(drawing, node), *_fire_flow(drawing, name)),
        )
        for node, name in enumerate(nodes.ids)
    )
    return Sheet.of("Nodes", columns, rows)


def _link_tip(drawing: Drawing, stroke: Stroke) -> tuple[object, ...]:
    links, row, link = drawing.network.links, stroke.row, stroke.link
    if stroke.size is None:
        kind = LinkKind(links.kind[link])
        return f"{'Pump' if kind is LinkKind.PUMP else kind.name} {stroke.name}", *[None] * 10
    work: tuple[object, ...] = None, None, None, links.length[link], None
    if row is not None:
        previous = previous_size(drawing.findings, row) if row["action"] == "new" else None
        work = previous, WORK[row["action"]], row["material"], row["length_m"], row["cost"] or None
    flow: tuple[object, ...] = (None,) * 4
    if drawing.verdict is not None:
        readings = drawing.verdict.readings
        flow = readings.highest_velocity[link], _when(drawing, readings.velocity_at, link)
        flow += readings.highest_gradient[link], _when(drawing, readings.gradient_at, link)
    return f"Pipe {stroke.name}", stroke.size, *work, *flow


def _pressures(drawing: Drawing, node: int) -> list[object]:
    """That with the least margin; then the lowest and the highest, where they are others."""
    if drawing.verdict is None or drawing.network.nodes.kind[node] == NodeKind.RESERVOIR:
        return [None] * 8
    readings, minimum = drawing.verdict.readings, drawing.minimum[node]
    governing = When(readings.governing_loading, readings.governing_time)
    pressure, lowest = readings.governing_pressure[node], readings.lowest_pressure[node]
    cells: list[object] = [pressure, minimum, readings.margin[node], _when(drawing, governing, node)]
    if minimum != minimum:
        cells, pressure = [None] * 4, inf
    cells += [lowest, _when(drawing, readings.lowest_at, node)] if lowest < pressure else [None] * 2
    highest = readings.highest_pressure[node]
    return cells + ([highest, _when(drawing, readings.highest_at, node)] if highest > lowest else [None] * 2)


def _fire_flow(drawing: Drawing, name: str) -> list[object]:
    if (one := drawing.hydrants.get(name)) is None:
        return [None] * 6
    when = drawing.formats.when(one.case, one.time).strip()
    return [one.available, limited_by(one), one.static, one.needed, one.residual, when]


def _when(drawing: Drawing, when: When, element: int) -> str:
    loadings = drawing.findings.problem.loadings
    name = loadings[when.loading[element]].name
    text = drawing.formats.when(name, when.time[element]).strip()
    return f"in the base case {text}".strip() if name == BASE and len(loadings) > 1 else text
