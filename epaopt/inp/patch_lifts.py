"""Chosen pump heads and reservoir heads."""

import math

from epaopt.errors import InputError
from epaopt.inp.document import keyword, word_spans
from epaopt.inp.draft import Draft
from epaopt.inp.editor import Editor, numeral
from epaopt.inp.links import in_range
from epaopt.inp.patch_pipes import fresh_id
from epaopt.problem.design import Lift
from epaopt.problem.network import Network, NodeKind


def write_lifts(editor: Editor, draft: Draft, network: Network, lifts: tuple[Lift, ...]) -> list[str]:
    """Returns warnings."""
    warnings = []
    curves = {row.words[0].upper() for row in editor.document.rows("CURVES")} if lifts else set()
    for lift in lifts:
        if lift.kind == "reservoir":
            write_source_head(editor, draft, network, lift.index, lift.head)
            continue
        _switch_on(editor, draft, lift.index)
        if lift.head > 0:
            _write_duty_point(editor, draft, network, lift, curves)
        else:
            _write_bypass(editor, draft, network, lift.index)
            name = network.links.ids[lift.index]
            warnings.append(f"Pump {name} is not needed: the output has an open valve in its place.")
    return warnings


def write_source_head(editor: Editor, draft: Draft, network: Network, position: int, head: float) -> None:
    """Sets a reservoir's head, or a tank's initial level."""
    node, unit, name = draft.nodes[position], network.units.length, network.nodes.ids[position]
    if node.kind == NodeKind.JUNCTION:
        raise InputError(f"{network.name}: {name} is a junction, so it has no head to set. Name a source.")
    if node.kind == NodeKind.RESERVOIR:
        if not math.isclose(head / unit, node.elevation, rel_tol=1e-12):
            editor.change(node.line, {1: numeral(head / unit - node.level)})
        return
    level = numeral(round(head / unit - node.elevation, 8))
    lowest, highest = (field for field in node.rest[1:3] if isinstance(field, float))
    if not lowest <= float(level) <= highest:
        low, high = ((node.elevation + end) * unit for end in (lowest, highest))
        raise InputError(
            f"{network.name}: tank {name} cannot stand at {head:g} m. Choose from {low:g} to {high:g} m."
        )
    editor.change(node.line, {2: level})


def _switch_on(editor: Editor, draft: Draft, link: int) -> None:
    """The duty point is for full speed, whatever [STATUS] says of the old pump."""
    name = draft.links[link].id
    rows = list(editor.document.rows("STATUS"))
    for row in rows:
        if len(row.words) == 2 and row.words[0] == name and not keyword(row.words[1], "OPEN"):
            editor.change(row.line, {1: b"Open"})
    if any(len(row.words) > 2 and in_range(name, *row.words[:2]) for row in rows):
        editor.append("STATUS", [name, b"Open"])


def _write_duty_point(editor: Editor, draft: Draft, network: Network, lift: Lift, taken: set[bytes]) -> None:
    pump, units = draft.links[lift.index], network.units
    curve = fresh_id(pump.id, "_duty", taken, editor.document.text.encoding)
    editor.append("CURVES", [curve, numeral(lift.flow / units.flow), numeral(lift.head / units.length)])
    line = editor.line(pump.line)
    spans = word_spans(line)
    editor.replace(pump.line, line[: spans[3][0]] + b"HEAD " + curve + line[spans[-1][1] :])


def _write_bypass(editor: Editor, draft: Draft, network: Network, link: int) -> None:
    """A throttle valve without a loss coefficient passes water freely."""
    pump, document, links = draft.links[link], editor.document, network.links
    diameter = numeral(max(links.diameter.max(), 0.1) / network.units.diameter)
    row = b" " + b"  ".join([*document.words(pump.line)[:3], diameter, b"TCV", b"0", b"0"])
    _, semicolon, comment = editor.line(pump.line).rstrip(b"\r\n").partition(b";")
    row += b"  " * bool(semicolon) + semicolon + comment
    following = next((section for section in document.sections if section.heading > pump.line), None)
    if following and following == next(reversed(document.named("VALVES")), None):
        editor.replace(pump.line, b"")
        editor.append("VALVES", [row.strip()])
    else:  # in place, the valve is sure to come after its nodes and before all that names it
        editor.add_above(pump.line, b"[VALVES]")
        editor.replace(pump.line, row + document.newline)
        editor.add_below(pump.line, b"[PUMPS]")
    for line, section, words in document.rows("ENERGY", "CONTROLS", "RULES"):
        if section == "ENERGY" and keyword(words[0], "PUMP") and words[1] == pump.id:
            editor.replace(line, b";" + editor.line(line))
        elif line in draft.actions.get(link, ()):
            editor.change(
                line, {2: b"OPEN"} if section == "CONTROLS" else {1: b"LINK", 3: b"STATUS", 5: b"OPEN"}
            )
