"""The look that all charts share. A chart is a plotly figure, kept as plain data."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epaopt.report import palette
from epaopt.report.rows import plain

FONT = '"Segoe UI", "Helvetica Neue", Helvetica, Arial, sans-serif'
Trace = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    figure: dict[str, Any]


def label(text: str) -> str:
    """Plotly reads tags in every label, and in a notebook formulas between dollar signs."""
    return escape(text, quote=False).replace("$", "&#36;")


def numbers(values: ArrayLike, factor: float = 1.0) -> list[float | None]:
    return [plain(float(f"{value:.8g}")) for value in (np.asarray(values, float) / factor).tolist()]


def line(name: str, x: list[Any], y: list[Any], color: str, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": color, "width": 2 if dash == "solid" else 1.3, "dash": dash} | more.pop("line", {})
    return {"type": "scatter", "mode": "lines", "name": label(name), "x": x, "y": y, "line": style, **more}


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {
        "title": {"text": label(title), "standoff": 10, "font": {"size": 13}},
        "gridcolor": palette.RULE,
        "linecolor": palette.QUIET,
        "zeroline": False,
        "automargin": True,
        "ticklabelstandoff": 5,
        "exponentformat": "none",
        "separatethousands": True,
        "hoverformat": ",.2~f",
    } | more


def named_axis(names: list[str], **more: Any) -> dict[str, Any]:
    """For bars at 0, 1, 2..., so that a name such as 007 is never read as a number."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": list(map(label, names))}
    return axis("", showgrid=False, **ticks, **more)


def chart(
    title: str, note: str, traces: list[Trace], x: dict[str, Any], y: dict[str, Any], **more: Any
) -> Chart:
    layout = {
        "height": 320,
        "margin": {"l": 10, "r": 16, "t": 12, "b": 10},
        "font": {"family": FONT, "size": 13, "color": palette.MUTED},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hoverlabel": {
            "bgcolor": "white",
            "bordercolor": palette.QUIET,
            "namelength": -1,
            "font": {"family": FONT, "color": palette.INK},
        },
        "showlegend": sum(trace.get("showlegend", True) for trace in traces) > 1,
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "xaxis": {"showline": True} | x,
        "yaxis": y,
    }
    return Chart(title, note, {"data": traces, "layout": layout | more})


def bars(title: str, note: str, names: list[str], series: dict[str, list[Any]], measure: str) -> Chart:
    """Lying bars, one for each name and series. The last series is the one that counts."""
    colors = [*[palette.QUIET] * (len(series) - 1), palette.BLUE]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": label(name),
            "x": numbers(values),
            "y": list(range(len(names))),
            "marker": {"color": color},
            "text": ["" if value is None else _short(value) for value in values],
            "textposition": "outside",
            "cliponaxis": False,
            "hoverinfo": "x+name",
        }
        for (name, values), color in zip(series.items(), colors, strict=True)
    ]
    height = max(70 + (12 + 14 * len(series)) * len(names), 130)
    margin = {"l": 10, "r": 70, "t": 12, "b": 10}
    x, y = (
        axis(measure, showgrid=False, showticklabels=False, showline=False),
        named_axis(names, autorange="reversed"),
    )
    return chart(title, note, traces, x, y, height=height, margin=margin, bargap=0.35)


def _short(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
