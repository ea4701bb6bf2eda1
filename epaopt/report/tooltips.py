"""What a map says of the element under the pointer. The first cell of a row is its heading."""

from epaopt.config.quantities import DIAMETER, GRADIENT, LENGTH, PRESSURE, VELOCITY
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.report.drawing import Drawing, Stroke
from epaopt.report.formatting import money
from epaopt.report.schedule import WORK, previous_size
from epaopt.report.sheet import Column, Sheet, measured


def link_tips(drawing: Drawing) -> Sheet:
    formats = drawing.formats
    columns = (
        *(Column("Link"), measured("Size", DIAMETER, formats), measured("Previous size", DIAMETER, formats)),
        *(Column("Work"), Column("Material"), measured("Length", LENGTH, formats, 1), Column("Cost", money)),
        *(measured("Top velocity", VELOCITY, formats), measured("Top head loss", GRADIENT, formats)),
    )
    return Sheet.of("Links", columns, (_link_tip(drawing, stroke) for stroke in drawing.strokes))


def node_tips(drawing: Drawing) -> Sheet:
    formats = drawing.formats
    pressures = ("Lowest pressure", "Highest pressure", "Minimum", "Margin")
    columns = (
        *(Column("Node"), measured("Elevation", LENGTH, formats)),
        *(measured(title, PRESSURE, formats) for title in pressures),
        Column("Least margin"),
    )
    return Sheet.of("Nodes", columns, (_node_tip(drawing, node) for node in range(len(drawing.points))))


def _link_tip(drawing: Drawing, stroke: Stroke) -> tuple[object, ...]:
    links, row = drawing.network.links, stroke.row
    if stroke.size is None:
        kind = LinkKind(links.kind[stroke.link])
        return f"{'Pump' if kind is LinkKind.PUMP else kind.name} {stroke.name}", *[None] * 8
    work: tuple[object, ...] = None, None, None, links.length[stroke.link], None
    if row is not None:
        previous = previous_size(drawing.findings, row) if row["action"] == "new" else None
        work = previous, WORK[row["action"]], row["material"], row["length_m"], row["cost"] or None
    flow: tuple[object, ...] = None, None
    if drawing.verdict is not None:
        readings = drawing.verdict.readings
        flow = readings.highest_velocity[stroke.link], readings.highest_gradient[stroke.link]
    return f"Pipe {stroke.name}", stroke.size, *work, *flow


def _node_tip(drawing: Drawing, node: int) -> tuple[object, ...]:
    nodes, verdict = drawing.network.nodes, drawing.verdict
    start = f"{NodeKind(nodes.kind[node]).name.title()} {nodes.ids[node]}", nodes.elevation[node]
    if verdict is None or nodes.kind[node] == NodeKind.RESERVOIR:
        return *start, *[None] * 5
    readings, minimum = verdict.readings, drawing.minimum[node]
    lowest, highest = readings.lowest_pressure[node], readings.highest_pressure[node]
    pressures = lowest, highest if highest > lowest else None
    if minimum != minimum:
        return *start, *pressures, None, None, None
    case = drawing.findings.problem.loadings[readings.governing_loading[node]]
    when = drawing.formats.when(case.name, readings.governing_time[node]).strip()
    return *start, *pressures, minimum, readings.margin[node], when
