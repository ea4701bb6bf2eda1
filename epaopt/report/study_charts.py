"""The curves of a sweep, a comparison, a trade-off or a set of alternatives."""

from typing import Any

from epaopt.report import palette
from epaopt.report.budget_curve import budget_curves
from epaopt.report.chart import Chart, Trace, axis, bars, chart, label, line, named_axis
from epaopt.report.formatting import Formats
from epaopt.studies.outcome import ScenarioResult, StudyResult
from epaopt.studies.values import kind_of

_DASHES = ("solid", "dash", "dot", "dashdot")


def study_charts(found: StudyResult, measure: str) -> list[Chart]:
    """`measure` names the criterion."""
    valid = [row for row in found.cases if row.holds and row.cost is not None]
    if not valid:
        return []
    if found.kind == "trade_off":
        return _resilience(valid, measure, joined=True)
    if found.kind == "alternatives":
        return [_costs(valid, measure, "design"), *_resilience(valid, measure, joined=False)]
    if found.kind == "compare":
        valid.sort(key=lambda row: row.cost or 0)
        seconds = {"Time": [row.findings and row.findings.seconds for row in valid]}
        times = bars("Time by method", "", [row.name for row in valid], seconds, "Time (s)")
        return [_costs(valid, measure, "method"), times]
    curves = [_curve(found, key, measure) for key in found.keys if key != "budget" and _is_scale(found, key)]
    curves = [*budget_curves(found), *curves]
    return curves or [_costs(valid, measure, "scenario")]


def _setting_name(key: str) -> str:
    return key.replace("_", " ").capitalize() if "." not in key else key


def _is_scale(found: StudyResult, key: str) -> bool:
    values = {row.numbers.get(key) for row in found.cases if row.findings is not None}
    return None not in values and len(values) > 1


def _costs(valid: list[ScenarioResult], measure: str, noun: str) -> Chart:
    names, costs = [row.name for row in valid], [row.cost for row in valid]
    return bars(f"{measure} by {noun}", "", names, {measure: costs}, measure)


def _curve(found: StudyResult, key: str, measure: str) -> Chart:
    """One line for each choice of the other settings."""
    rows = sorted((row for row in found.cases if key in row.numbers), key=lambda row: row.numbers[key])
    formats, kind, groups = Formats(found.network), kind_of(key), dict[str, list[ScenarioResult]]()
    places = {row: row.numbers[key] / (formats.factor(kind) if kind else 1) for row in rows}
    for row in rows:
        others = (f"{_setting_name(other)} {row.values.get(other)}" for other in found.keys if other != key)
        groups.setdefault(", ".join(others) or measure, []).append(row)
    groups = {name: group for name, group in groups.items() if any(row.holds for row in group)}
    traces = [
        _points(name, [places[row] for row in group], [one.cost for one in group], group, at)
        for at, (name, group) in enumerate(groups.items())
    ]
    failed = [row for group in groups.values() for row in group if row.findings and not row.holds]
    if failed:
        x = [places[row] for row in failed]
        cross = {"symbol": "x-thin", "size": 9, "line": {"color": palette.RED, "width": 2}}
        marks = {"mode": "markers", "marker": cross, "yaxis": "y2", "hovertemplate": "%{text}<extra></extra>"}
        traces.append(_points("No design", x, [0] * len(x), failed, 0) | marks | {"showlegend": False})
    x_axis = axis(_setting_name(key) + (f" ({formats.label(kind)})" if kind else ""))
    title = f"{measure} against {key.replace('_', ' ')}"
    if not failed:
        return chart(title, "", traces, x_axis, axis(measure), height=360)
    # The crosses have a strip of their own above the costs, where none can be taken for a price.
    strip = named_axis(["No design"], domain=[0.9, 1], range=[-1, 1], tickfont={"color": palette.RED})
    return chart(title, "", traces, x_axis, axis(measure, domain=[0, 0.86]), yaxis2=strip, height=380)


def _resilience(valid: list[ScenarioResult], measure: str, joined: bool) -> list[Chart]:
    rows = sorted((row for row in valid if row.resilience is not None), key=lambda c: c.resilience or 0)
    if not rows:
        return []
    trace = _points(measure, [row.resilience for row in rows], [one.cost for one in rows], rows, 0)
    traces = [trace if joined else trace | {"mode": "markers"}]
    x, note = axis("Resilience (Todini's index)"), "Each point is a design that meets the limits."
    return [chart(f"{measure} against resilience", note, traces, x, axis(measure), height=360)]


def _points(name: str, x: list[Any], y: list[Any], rows: list[ScenarioResult], at: int) -> Trace:
    turn, color = divmod(at, len(palette.SERIES))
    return line(
        name,
        x,
        y,
        palette.SERIES[color],
        _DASHES[turn % len(_DASHES)],
        mode="lines+markers",
        marker={"size": 7},
        text=[label(row.name) for row in rows],
        hovertemplate="%{text}<br>%{y}<extra></extra>",
    )
