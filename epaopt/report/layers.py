"""The ways to colour a map. Each sorts the pipes, or the nodes, into a few classes."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import floor, isclose, log10

import numpy as np

from epaopt.config.quantities import DIAMETER, FLOW, PRESSURE, VELOCITY
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.units import FLOW_UNITS
from epaopt.report import palette
from epaopt.report.drawing import Drawing, Stroke
from epaopt.report.plan import is_a_plan, priced
from epaopt.report.schedule import WORK, previous_size
from epaopt.report.sheet import size_text

_MOST_SIZES = 14
_MARGIN_STEPS_M = (1, 5, 10, 20)
_FIRE_STEPS = {  # m3/s, by whether the file is in US units
    False: (0.015, 0.03, 0.06, 0.1, 0.2),
    True: tuple(FLOW_UNITS["GPM"] * gpm for gpm in (500, 1000, 1500, 2500, 3500)),
}
_VELOCITY_STEPS = {"m/s": (0.3, 0.6, 1, 1.5, 2, 3), "ft/s": (1, 2, 3, 5, 7, 10)}
_CHANGES = {
    WORK["omit"]: ("#e4d9d2", 1.0),
    WORK["keep"]: (palette.QUIET, 1.3),
    "Same size": ("#7d8b96", 1.8),
    "Smaller": (palette.BLUE, 2.4),
    WORK["clean"]: (palette.GREEN, 3.2),
    WORK["new"]: (palette.ORANGE, 3.2),
    "Larger": (palette.ORANGE, 3.2),
    WORK["parallel"]: (palette.PURPLE, 3.2),
}


@dataclass(frozen=True)
class Class:
    label: str
    color: str
    weight: float  # a line's width or a dot's radius, in pixels
    members: list[int]  # positions among the strokes or the nodes


@dataclass(frozen=True)
class Layer:
    """Classes are painted in their order."""

    key: str
    name: str
    legend: str
    pipes: list[Class]
    nodes: list[Class]


def layers(drawing: Drawing, sizes: Iterable[float] = ()) -> list[Layer]:
    """`sizes` are those of other designs, with which this one shares its colours."""
    found = [_by_diameter(drawing, sizes), _by_change(drawing), _by_margin(drawing), _by_velocity(drawing)]
    found.insert(0 if drawing.findings.command == "fireflow" else 3, _by_fire_flow(drawing))
    found.append(_by_project(drawing))
    return [layer for layer in found if layer is not None]


def _by_diameter(drawing: Drawing, others: Iterable[float]) -> Layer:
    factor = drawing.formats.factor(DIAMETER)
    shown = [stroke.size and float(size_text(stroke.size / factor)) for stroke in drawing.strokes]
    sizes = sorted({*filter(None, shown), *(float(size_text(size / factor)) for size in others)})
    groups = np.array_split(sizes, min(len(sizes), _MOST_SIZES)) if sizes else []
    labels = [" – ".join(dict.fromkeys(map(size_text, group[[0, -1]]))) for group in groups]
    widths = np.linspace(1.4, 5.5, len(groups)) if len(groups) > 1 else [2.0] * len(groups)
    styles = zip(labels, palette.ramp(palette.SIZES, len(groups)), widths, strict=True)
    pipes = _classes(styles, _binned(shown, [group[0] for group in groups[1:]]))
    return Layer("diameter", "Diameter", f"Diameter ({drawing.formats.label(DIAMETER)})", pipes, [])


def _by_change(drawing: Drawing) -> Layer | None:
    names = list(_CHANGES)
    places = [stroke.row and names.index(_change(drawing, stroke)) for stroke in drawing.strokes]
    pipes = _classes(((name, *style) for name, style in _CHANGES.items()), places)
    if not pipes or (len(pipes) == 1 and drawing.findings.command == "check"):
        return None
    return Layer("change", "Change", "Against the given file", pipes, [])


def _change(drawing: Drawing, stroke: Stroke) -> str:
    assert stroke.row is not None
    previous, now = previous_size(drawing.findings, stroke.row), stroke.row["diameter_mm"] / 1e3
    if stroke.row["action"] != "new" or previous is None:
        return WORK[stroke.row["action"]]
    return "Same size" if isclose(now, previous, rel_tol=1e-4) else "Larger" if now > previous else "Smaller"


def _by_project(drawing: Drawing) -> Layer | None:
    """With the nodes and hydrants that a budget mends, and those that it leaves short."""
    findings = drawing.findings
    if not (is_a_plan(findings) and findings.projects):
        return None
    first = findings.projects[: len(palette.SERIES) - 1]
    labels = [f"{number}: {priced(findings, project.cost)}" for number, project in enumerate(first, 1)]
    styles = [
        (name, color, 4.0) for name, color in zip([*labels, "Later ones"], palette.SERIES, strict=False)
    ]
    numbers = [findings.project_of.get(stroke.link, 0) for stroke in drawing.strokes]
    places = [
        one.size and min(number, len(styles)) for one, number in zip(drawing.strokes, numbers, strict=True)
    ]
    pipes = _classes([("No work", palette.QUIET, 1.3), *styles], places)
    states = dict.fromkeys(findings.mended or (), 0) | dict.fromkeys(findings.unmet, 1)
    marks = [("Mended", palette.GREEN, 4.5), ("Still short", palette.RED, 5.5)]
    nodes = _classes(marks, list(map(states.get, drawing.network.nodes.ids)))
    return Layer("project", "Projects", "Projects, in order", pipes, nodes)


def _by_margin(drawing: Drawing) -> Layer | None:
    if drawing.verdict is None or np.isnan(drawing.minimum).all():
        return None
    factor = drawing.formats.factor(PRESSURE)
    steps = sorted({_round_number(step / factor) for step in _MARGIN_STEPS_M})
    margins = np.where(np.isnan(drawing.minimum), np.nan, drawing.verdict.readings.margin / factor)
    labels = ["Below the minimum", *_ranges(steps)]
    colors = [palette.RED, *palette.ramp(palette.MARGINS, len(steps) + 1)]
    styles = zip(labels, colors, np.linspace(6, 3.6, len(labels)), strict=True)
    nodes = _classes(styles, _binned(margins.tolist(), [-TOLERANCE / factor, *steps]))[::-1]
    legend = f"Least pressure above the minimum ({drawing.formats.label(PRESSURE)})"
    return Layer("margin", "Pressure margin", legend, _quiet_pipes(drawing), nodes)


def _by_fire_flow(drawing: Drawing) -> Layer | None:
    if not drawing.hydrants:
        return None
    factor, hydrants = drawing.formats.factor(FLOW), map(drawing.hydrants.get, drawing.network.nodes.ids)
    steps = sorted({float(f"{step / factor:.2g}") for step in _FIRE_STEPS[drawing.network.units.is_us]})
    flows = [None if not one else -1.0 if one.passes is False else one.available / factor for one in hydrants]
    labels = ["Less than it needs", *_ranges(steps)]
    colors = [palette.RED, *palette.ramp(palette.MARGINS, len(steps) + 1)]
    styles = zip(labels, colors, np.linspace(6, 3.6, len(labels)), strict=True)
    nodes = _classes(styles, _binned(flows, [0, *steps]))[::-1]
    legend = f"Available fire flow ({drawing.formats.label(FLOW)})"
    return Layer("fire", "Fire flow", legend, _quiet_pipes(drawing), nodes)


def _quiet_pipes(drawing: Drawing) -> list[Class]:
    return _classes([("", palette.QUIET, 1.4)], [stroke.size and 0 for stroke in drawing.strokes])


def _by_velocity(drawing: Drawing) -> Layer | None:
    if drawing.verdict is None:
        return None
    unit = drawing.formats.label(VELOCITY)
    steps = _VELOCITY_STEPS[unit]
    speeds = (drawing.verdict.readings.highest_velocity / drawing.formats.factor(VELOCITY)).tolist()
    colors, widths = palette.ramp(palette.VELOCITIES, len(steps) + 1), np.linspace(1.4, 4.4, len(steps) + 1)
    places = _binned([stroke.size and speeds[stroke.link] for stroke in drawing.strokes], steps)
    pipes = _classes(zip(_ranges(steps), colors, widths, strict=True), places)
    return Layer("velocity", "Velocity", f"Top velocity ({unit})", pipes, [])


def _classes(styles: Iterable[tuple[str, str, float]], places: Sequence[object]) -> list[Class]:
    """`places` has each element's position in `styles`, or None. Empty classes are dropped."""
    members: dict[object, list[int]] = {}
    for element, place in enumerate(places):
        members.setdefault(place, []).append(element)
    return [
        Class(label, color, round(float(weight), 2), members[place])
        for place, (label, color, weight) in enumerate(styles)
        if place in members
    ]


def _binned(values: Sequence[float | None], edges: Sequence[float]) -> list[int | None]:
    return [None if value is None or value != value else bisect_right(edges, value) for value in values]


def _ranges(steps: Sequence[float]) -> list[str]:
    return [*(f"{low:g} – {high:g}" for low, high in pairwise([0, *steps])), f"{steps[-1]:g} and more"]


def _round_number(value: float) -> float:
    power = 10.0 ** floor(log10(value))
    return min((digit * power for digit in (1, 2, 3, 5, 10)), key=lambda near: abs(log10(near / value)))
