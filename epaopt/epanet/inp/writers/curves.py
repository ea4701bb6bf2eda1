"""A pump's row: its curve, and its speed pattern."""

from collections.abc import Sequence

import numpy as np

from epaopt.epanet.inp.document import keyword, word_spans
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.toolkit.library import Project
from epaopt.problem.network import Network
from epaopt.support.errors import InputError

Points = Sequence[tuple[float, float]]  # (flow, head)


def write_head_curve(
    editor: Editor,
    draft: Draft,
    network: Network,
    link: int,
    points: Points,
    suffix: str,
    keeps_speed: bool = False,
) -> None:
    """Its speed pattern stays."""
    pump, units = draft.links[link], network.units
    curve = editor.fresh_id("CURVES", pump.id, suffix)
    for flow, head in points:
        editor.append("CURVES", [curve, numeral(flow / units.flow), numeral(head / units.length)])
    start, settings, rest = pump_settings(editor.line(pump.line))
    kept = [pair for pair in settings if keyword(pair, "PATT", *["SPEE"] * keeps_speed)]
    editor.replace(pump.line, start + b" ".join([b"HEAD", curve, *kept]) + rest)


def write_drive(editor: Editor, draft: Draft, link: int, pattern: bytes | None) -> list[str]:
    """At full speed, or by this pattern. Names what drove it before."""
    pump = draft.links[link]
    start, settings, rest = pump_settings(editor.line(pump.line))
    if not all(keyword(pair, "HEAD", "POWER", "SPEE", "PATT") for pair in settings or [b""]):
        raise InputError(
            f"Pump {editor.document.decode(pump.id)} has a row in the style of EPANET 1, which takes no "
            "pattern. Save the file from EPANET 2."
        )
    kept = [pair for pair in settings if not keyword(pair, "PATT", "SPEE")]
    editor.replace(pump.line, start + b" ".join([*kept, *([b"PATTERN", pattern] if pattern else [])]) + rest)
    if pump.pattern:
        return [f"pattern {editor.document.decode(draft.patterns[pump.pattern.position][0])}"]
    return [f"the speed of {pump.setting:g}"] * (pump.setting not in (0, 1))


def pump_settings(line: bytes) -> tuple[bytes, list[bytes], bytes]:
    """A pump's row up to its first keyword, each keyword with its value, and what follows the last."""
    spans = word_spans(line)
    words = [line[start:stop] for start, stop in spans[3:]]
    pairs = [b" ".join(pair) for pair in zip(words[::2], words[1::2], strict=False)]
    return line[: spans[3][0]], pairs, line[spans[-1][1] :]


def apply_head_curve(project: Project, network: Network, link: int, points: Points) -> None:
    # 2.2 writes out of bounds when a curve in use is changed, so two curves take turns.
    names = [f"head{link}{turn}" for turn in "ab"]
    is_first_in_use = project.integer("getheadcurveindex", link + 1) == project.curve_named(names[0])
    curve = project.curve_named(names[is_first_in_use])
    project.set_curve(curve, np.array(points) / (network.units.flow, network.units.length))
    project.call("setheadcurveindex", link + 1, curve)
