"""A drawing as the plain data that static/map.js paints."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.network import NodeKind
from epaopt.report.drawing import Drawing
from epaopt.report.formatting import counted
from epaopt.report.layers import layers
from epaopt.report.sheet import Sheet
from epaopt.report.tooltips import link_tips, node_tips

_GRID = 10_000_000  # steps across the map; whole numbers keep the page small


def map_data(drawing: Drawing, name: str = "", sizes: Iterable[float] = ()) -> dict[str, Any]:
    nodes, strokes, verdict = drawing.network.nodes, drawing.strokes, drawing.verdict
    everything = np.vstack([drawing.points, *(stroke.path for stroke in strokes)])
    corner, extent = everything.min(axis=0), np.ptp(everything, axis=0)

    def on_grid(points: Floats) -> list[int]:
        return list(np.rint((points - corner) / extent.max() * _GRID).astype(int).ravel().tolist())

    shown = layers(drawing, sizes)
    changed = [at for at, one in enumerate(strokes) if one.row and one.row["action"] not in ("keep", "omit")]
    is_mostly_kept = 0 < len(changed) < len(strokes) / 2 and drawing.findings.holds
    critical = verdict.critical_node if verdict and drawing.findings.design else None
    return {
        "name": name,
        "note": _note(drawing),
        "extent": on_grid(corner + extent),
        "points": on_grid(drawing.points),
        "paths": [on_grid(stroke.path) for stroke in strokes],
        "layers": [
            vars(layer) | {"pipes": list(map(vars, layer.pipes)), "nodes": list(map(vars, layer.nodes))}
            for layer in shown
        ],
        "opening": "change" if is_mostly_kept else shown[0].key,
        "changed": changed,
        "symbols": {
            "Reservoir": np.flatnonzero(nodes.kind == NodeKind.RESERVOIR).tolist(),
            "Tank": np.flatnonzero(nodes.kind == NodeKind.TANK).tolist(),
            "Critical node": [nodes.index[critical]] if critical in nodes.index else [],
        },
        "devices": drawing.devices,
        "node": _elements(drawing, "node", list(nodes.ids), node_tips(drawing)),
        "link": _elements(drawing, "link", [stroke.name for stroke in strokes], link_tips(drawing)),
    }


def _elements(drawing: Drawing, kind: str, ids: list[str], tips: Sheet) -> dict[str, Any]:
    return {
        "ids": ids,
        "fields": [[column.title, column.unit] for column in tips.columns],
        "tips": [tips.texts(row) for row in tips.rows],
        "faults": {at: text for at, name in enumerate(ids) if (text := drawing.faults.get((kind, name)))},
    }


def _note(drawing: Drawing) -> str:
    said, missing = [], int((~drawing.surveyed).sum())
    if drawing.findings.design is None and drawing.findings.violations:
        said.append("The marks show where the nearest design falls short.")
    if missing == len(drawing.points):
        said.append("The file has no coordinates, so this layout is schematic.")
    elif missing:
        said.append(f"The file has no coordinates for {counted(missing, 'node')}, placed here schematically.")
    return " ".join(said)
