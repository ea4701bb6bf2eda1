"""Chosen pump heads and reservoir heads."""

import math
from collections.abc import Iterator

from epaopt.epanet.inp.document import keyword
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.controls import write_status
from epaopt.epanet.inp.writers.curves import apply_head_curve, write_head_curve
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.problem.decisions.head import HeadChoice, SwitchedHeadChoice
from epaopt.problem.network import Network, NodeKind
from epaopt.support.errors import InputError


def write(choice: HeadChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    if choice.kind == "reservoir":
        write_source_head(editor, draft, network, choice.index, choice.head)
        return
    if isinstance(choice, SwitchedHeadChoice):
        point = choice.flow, choice.head
        write_head_curve(editor, draft, network, choice.index, [point], "_duty", keeps_speed=True)
        return
    write_status(editor, draft, choice.index, b"Open", is_default=True)  # the duty point is for full speed
    if choice.is_bypass:
        _write_bypass(editor, draft, network, choice.index)
        name = network.links.ids[choice.index]
        yield f"Pump {name} is not needed: the output has an open valve in its place."
    else:
        write_head_curve(editor, draft, network, choice.index, [(choice.flow, choice.head)], "_duty")


def apply(choice: HeadChoice, project: Project, network: Network) -> None:
    if choice.kind == "reservoir":
        node = project.integer("getnodeindex", f"N{choice.index}".encode())
        project.call("setnodevalue", node, NodeValue.ELEVATION, choice.head / network.units.length)
        return
    if isinstance(choice, SwitchedHeadChoice):
        apply_head_curve(project, network, choice.index, [(choice.flow, choice.head)])
        return
    pump = choice.index + 1
    pattern = project.first_value(pump, LinkValue.PATTERN)
    project.call("setlinkvalue", pump, LinkValue.PATTERN, 0.0 if choice.is_bypass else pattern)
    project.call("setlinkvalue", pump, LinkValue.INITIAL_STATUS, 0.0 if choice.is_bypass else 1.0)
    if not choice.is_bypass:
        project.call("setlinkvalue", pump, LinkValue.INITIAL_SETTING, 1.0)
        apply_head_curve(project, network, choice.index, [(choice.flow, choice.head)])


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
