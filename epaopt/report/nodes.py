"""Every node with its readings, in the units of the file."""

from epaopt.config.quantities import LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.problem.network import NodeKind
from epaopt.problem.verdict import Readings
from epaopt.report.formatting import Formats
from epaopt.report.rows import elevations_of, node_rows
from epaopt.report.sheet import Column, Sheet, fixed, measured


def readings_before(findings: Findings) -> Readings | None:
    """Of the network as given, where they cover the same cases as the design's."""
    before = findings.before
    return before.verdict.readings if before.verdict and before.covers_every_case else None


def node_sheet(findings: Findings) -> Sheet:
    """Without a design it has no readings. The joints of split pipes come last, and have none either."""
    nodes, formats = findings.problem.network.nodes, Formats(findings.problem.network)
    columns = Column("Node"), Column("Kind"), measured("Elevation", LENGTH, formats)
    given = [
        (name, NodeKind(kind).name.lower(), level)
        for name, kind, level in zip(nodes.ids, nodes.kind, elevations_of(findings), strict=True)
    ]
    if not (readings := node_rows(findings)):
        return Sheet.of("Nodes", columns, given)

    def pressures(*titles: str) -> list[Column]:
        return [measured(title, PRESSURE, formats, optional=True) for title in titles]

    read = (
        *pressures("Pressure", "Minimum", "Margin"),
        *(Column("Case"), Column("Time", fixed(2), "h", 3600)),
        *pressures("Lowest pressure", "Highest pressure", "Previous pressure", "Previous margin"),
    )
    before, rows = readings_before(findings), list[tuple[object, ...]]()
    for node, row in enumerate(readings):
        previous: tuple[object, object] = None, None
        if before is not None:
            pressure = before.lowest_pressure if row["margin_m"] is None else before.governing_pressure
            previous = pressure[node], before.margin[node]
        now = (row[key] for key in ("pressure_m", "required_pressure_m", "margin_m", "loading", "time_s"))
        cells = (*now, row["lowest_pressure_m"], row["highest_pressure_m"], *previous)
        rows.append(given[node] + ((None,) * len(read) if row["kind"] == "reservoir" else cells))
    joints = findings.patched.joints.values() if findings.patched else ()
    rows += [(joint, "joint", None, *[None] * len(read)) for joint in joints]
    return Sheet.of("Nodes", (*columns, *read), rows)
