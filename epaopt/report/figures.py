"""The map as a plotly figure, for notebooks. Each class is one trace, so it needs no WebGL."""

from typing import Any

import numpy as np

from epaopt.epanet.inp.geometry import divide
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.network import NodeKind
from epaopt.report import palette
from epaopt.report.chart import Trace, chart, label, line
from epaopt.report.drawing import Drawing
from epaopt.report.layers import Layer, layers
from epaopt.report.sheet import Sheet
from epaopt.report.tooltips import link_tips, node_tips

_BREAK = np.full((1, 2), np.nan)
_SOURCES = {NodeKind.RESERVOIR: "square", NodeKind.TANK: "diamond"}


def plot(findings: Findings) -> Any:
    from plotly.graph_objects import Figure

    drawing = Drawing.of(findings)
    shown, traces, owners = layers(drawing), list[Trace](), list[Layer | None]()
    for layer in shown:
        own = _layer_traces(drawing, layer)
        traces += [trace | {"visible": layer is shown[0]} for trace in own]
        owners += [layer] * len(own)
    traces += _shared_traces(drawing)
    owners += [None] * (len(traces) - len(owners))
    buttons = [
        {
            "label": layer.name,
            "method": "update",
            "args": [
                {"visible": [owner is layer or owner is None for owner in owners]},
                {"legend.title.text": layer.legend},
            ],
        }
        for layer in shown
    ]
    menu = {"type": "buttons", "direction": "right", "x": 0, "xanchor": "left", "y": 1, "yanchor": "bottom"}
    made = chart(
        "",
        "",
        traces,
        {"visible": False},
        {"visible": False, "scaleanchor": "x"},
        height=560,
        showlegend=True,
        legend={"title": {"text": shown[0].legend}},
        updatemenus=[menu | {"buttons": buttons}],
        hovermode="closest",
    )
    return Figure(made.figure)


def _layer_traces(drawing: Drawing, layer: Layer) -> list[Trace]:
    traces = [_lines(drawing, part.label, part.members, part.color, part.weight) for part in layer.pipes]
    return traces + [
        _dots(part.label, drawing.points[part.members], {"color": part.color, "size": 2 * part.weight})
        for part in layer.nodes
    ]


def _shared_traces(drawing: Drawing) -> list[Trace]:
    nodes, points = drawing.network.nodes, drawing.points
    traces = [
        _lines(drawing, name, found, palette.INK, 1.5) for name, found in drawing.devices.items() if found
    ]
    for kind, symbol in _SOURCES.items():
        if (here := nodes.kind == kind).any():
            marker = {"symbol": symbol, "color": palette.INK, "size": 10}
            traces.append(_dots(kind.name.title(), points[here], marker))
    middles = np.array([divide(stroke.path, 0.5)[0] for stroke in drawing.strokes])
    failing = [("node", name) in drawing.faults for name in nodes.ids]
    failing += [("link", stroke.name) in drawing.faults for stroke in drawing.strokes]
    places = np.vstack([points, middles])
    if any(failing):
        ring = {"symbol": "circle-open", "color": palette.RED, "size": 13}
        traces.append(_dots("Violation", places[failing], ring))
    # Plotly hovers on points only, so each link has an unseen one at its middle.
    tips = {"text": _hover(node_tips(drawing)) + _hover(link_tips(drawing)), "hoverinfo": "text"}
    return [*traces, _dots("", places, {"opacity": 0}) | tips]


def _lines(drawing: Drawing, name: str, members: list[int], color: str, width: float) -> Trace:
    x, y = np.vstack([part for at in members for part in (drawing.strokes[at].path, _BREAK)]).T.tolist()
    return line(name, x, y, color, line={"width": width}, hoverinfo="skip", showlegend=bool(name))


def _dots(name: str, points: Floats, marker: dict[str, Any]) -> Trace:
    x, y = points.T.tolist()
    look = {"mode": "markers", "marker": marker, "hoverinfo": "skip", "showlegend": bool(name)}
    return {"type": "scatter", "name": name, "x": x, "y": y, **look}


def _hover(tips: Sheet) -> list[str]:
    texts = []
    for row in tips.rows:
        heading, *cells = map(label, tips.texts(row))
        facts = zip(tips.columns[1:], cells, strict=True)
        lines = (f"{column.title}: {cell} {column.unit}" for column, cell in facts if cell)
        texts.append("<br>".join([f"<b>{heading}</b>", *lines]))
    return texts
