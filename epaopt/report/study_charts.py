"""The curves of a sweep, a comparison, a trade-off or a set of alternatives."""

from typing import Any

from epaopt.report import palette
from epaopt.report.chart import Chart, Trace, axis, bars, chart, label, line
from epaopt.report.formatting import Formats
from epaopt.studies.outcome import CaseResult, StudyResult
from epaopt.studies.values import kind_of

_DASHES = ("solid", "dash", "dot", "dashdot")


def study_charts(found: StudyResult, measure: str) -> list[Chart]:
    """`measure` names the criterion."""
    held = [case for case in found.cases if case.holds and cost_of(case) is not None]
    if not held:
        return []
    if found.kind == "trade_off":
        return _resilience(held, measure, joined=True)
    if found.kind == "alternatives":
        return [_costs(held, measure, "design"), *_resilience(held, measure, joined=False)]
    if found.kind == "compare":
        held.sort(key=lambda case: cost_of(case) or 0)
        seconds = {"Time": [case.findings and case.findings.seconds for case in held]}
        times = bars("Time by method", "", [case.name for case in held], seconds, "Time (s)")
        return [_costs(held, measure, "method"), times]
    curves = [_curve(found, key, measure) for key in found.keys if _is_scale(found, key)]
    return curves or [_costs(held, measure, "case")]


def cost_of(case: CaseResult) -> float | None:
    return case.findings.cost if case.findings and case.holds else None


def _setting_name(key: str) -> str:
    return key.replace("_", " ").capitalize() if "." not in key else key


def _is_scale(found: StudyResult, key: str) -> bool:
    values = {case.numbers.get(key) for case in found.cases if case.findings is not None}
    return None not in values and len(values) > 1


def _costs(held: list[CaseResult], measure: str, noun: str) -> Chart:
    names, costs = [case.name for case in held], [cost_of(case) for case in held]
    return bars(f"{measure} by {noun}", "", names, {measure: costs}, measure)


def _curve(found: StudyResult, key: str, measure: str) -> Chart:
    """One line for each choice of the other settings."""
    cases = sorted((case for case in found.cases if key in case.numbers), key=lambda case: case.numbers[key])
    formats, kind, groups = Formats(found.network), kind_of(key), dict[str, list[CaseResult]]()
    places = {case: case.numbers[key] / (formats.factor(kind) if kind else 1) for case in cases}
    for case in cases:
        others = (f"{_setting_name(other)} {case.values.get(other)}" for other in found.keys if other != key)
        groups.setdefault(", ".join(others) or measure, []).append(case)
    groups = {name: group for name, group in groups.items() if any(case.holds for case in group)}
    traces = [
        _points(name, [places[case] for case in group], list(map(cost_of, group)), group, at)
        for at, (name, group) in enumerate(groups.items())
    ]
    failed = [case for group in groups.values() for case in group if case.findings and not case.holds]
    if failed:
        x = [places[case] for case in failed]
        cross = {"symbol": "x-thin", "size": 9, "line": {"color": palette.RED, "width": 2}}
        marks = {"mode": "markers", "marker": cross, "yaxis": "y2", "hovertemplate": "%{text}<extra></extra>"}
        traces.append(_points("No design", x, [0.04] * len(x), failed, 0) | marks)
    x_axis = axis(_setting_name(key) + (f" ({formats.label(kind)})" if kind else ""))
    floor = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    title = f"{measure} against {key.replace('_', ' ')}"
    return chart(title, "", traces, x_axis, axis(measure), yaxis2=floor, height=360)


def _resilience(held: list[CaseResult], measure: str, joined: bool) -> list[Chart]:
    cases = sorted((case for case in held if case.resilience is not None), key=lambda c: c.resilience or 0)
    if not cases:
        return []
    trace = _points(measure, [case.resilience for case in cases], list(map(cost_of, cases)), cases, 0)
    traces = [trace if joined else trace | {"mode": "markers"}]
    x, note = axis("Resilience (Todini's index)"), "Each point is a design that holds."
    return [chart(f"{measure} against resilience", note, traces, x, axis(measure), height=360)]


def _points(name: str, x: list[Any], y: list[Any], cases: list[CaseResult], at: int) -> Trace:
    turn, color = divmod(at, len(palette.SERIES))
    return line(
        name,
        x,
        y,
        palette.SERIES[color],
        _DASHES[turn % len(_DASHES)],
        mode="lines+markers",
        marker={"size": 7},
        text=[label(case.name) for case in cases],
        hovertemplate="%{text}<br>%{y}<extra></extra>",
    )
