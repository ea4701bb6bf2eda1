"""Every case of a study with its stated limits. The fires or outages of one case share a row."""

from collections import defaultdict
from typing import Any

import numpy as np

from epaopt.config.quantities import FLOW, GRADIENT, PRESSURE, VELOCITY
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.loadings import BASE, Loading
from epaopt.report.formatting import Formats, clock, counted, figure
from epaopt.report.rows import plain
from epaopt.report.sheet import Column, Sheet

_LIMITS = {  # the column of Limits, its key, heading and kind
    "min_pressure": ("min_pressure_m", "Min pressure", PRESSURE),
    "max_pressure": ("max_pressure_m", "Max pressure", PRESSURE),
    "min_velocity": ("min_velocity_m_s", "Min velocity", VELOCITY),
    "max_velocity": ("max_velocity_m_s", "Max velocity", VELOCITY),
    "max_gradient": ("max_headloss_m_m", "Max head loss", GRADIENT),
}


def case_rows(findings: Findings) -> list[dict[str, Any]]:
    """Each limit is [least, most] over the elements that have it, or None."""
    groups: dict[tuple[str, str | None], list[Loading]] = defaultdict(list)
    for loading in findings.built.problem.loadings:
        event = "fire" if loading.fire else "outage" if loading.is_emergency else None
        groups[loading.part_of if event else loading.name, event].append(loading)
    rows = []
    for (name, event), loadings in groups.items():
        limits, fires = loadings[0].limits, [loading.fire for loading in loadings if loading.fire]
        stated = {column: getattr(limits, column) for column in _LIMITS}
        stated["min_velocity"] = limits.min_velocity[limits.min_velocity > 0]
        rows.append(
            {
                "case": name,
                "event": event,
                "count": len(loadings),
                "fire_flow_m3_s": _span(np.array([fire.flow for fire in fires if fire.flow])),
                "fire_duration_s": fires[0].duration if fires else None,
                **{key: _span(stated[column]) for column, (key, _, _) in _LIMITS.items()},
            }
        )
    return rows


def case_sheet(findings: Findings) -> Sheet:
    """Of the cases that state a limit; empty where the base case is the only one."""
    formats, found = Formats(findings.problem.network), case_rows(findings)
    measures = [("fire_flow_m3_s", "Fire flow", FLOW), *_LIMITS.values()]
    columns = [Column(title, figure, formats.label(kind), optional=True) for _, title, kind in measures]
    found, rows = [row for row in found if any(row[key] for key, _, _ in measures)], []
    for row in found if any(row["event"] or row["case"] != BASE for row in found) else ():
        if findings.command == "fireflow" and row["event"] != "fire":
            continue
        name = "Base case" if row["case"] == BASE else row["case"]
        name += f", {counted(row['count'], row['event'])}" if row["event"] else ""
        name += f" of {clock(row['fire_duration_s'])}" if row["fire_duration_s"] else ""
        spans = ([figure(end / formats.factor(kind)) for end in row[key] or ()] for key, _, kind in measures)
        rows.append([name, *(" to ".join(dict.fromkeys(span)) for span in spans)])
    return Sheet.of("Limits of each case", (Column("Case"), *columns), rows)


def _span(values: Floats) -> list[float | None] | None:
    values = values[np.isfinite(values)]
    return [plain(values.min()), plain(values.max())] if len(values) else None
