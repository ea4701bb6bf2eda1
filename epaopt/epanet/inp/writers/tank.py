"""A tank's diameter and floor. One that is left out stays in the file, behind closed pipes."""

from collections.abc import Iterator

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.controls import controls_in, write_status
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.problem.decisions.tank import TankChoice
from epaopt.problem.network import Network
from epaopt.support.wording import named

NEW = b";epaopt: the next row is new"  # so that `check` can tell it from today's where both are on offer


def write(choice: TankChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    tank, unit, drawn = draft.nodes[choice.index], network.units.length, network.tanks[choice.index]
    for link in choice.closed_links:
        write_status(editor, draft, link, b"Closed", is_default=False)
    for link in choice.opened_links:
        write_status(editor, draft, link, b"Open", is_default=False)
    if choice.closed_links:
        pipes = named("pipe", [network.links.ids[link] for link in choice.closed_links])
        yield f"Tank {network.nodes.ids[choice.index]} is not needed: the output has {pipes} closed."
    mark(editor, tank.line, choice.is_new)
    words = {1: choice.elevation / unit, 5: choice.diameter / unit}
    given = editor.document.words(tank.line)
    if len(given) > 6 and isinstance(least_volume := tank.rest[4], float):
        words[6] = least_volume * (choice.diameter / drawn.diameter) ** 2
    was = {1: tank.elevation, 5: tank.rest[3], 6: tank.rest[4]}
    changed = {field: numeral(value) for field, value in words.items() if float(numeral(value)) != was[field]}
    if changed and choice.is_new:
        editor.change(tank.line, changed)


def mark(editor: Editor, line: int, is_new: bool) -> None:
    if is_marked(editor.document.lines, line) and not is_new:
        editor.replace(line - 1, b"")
    elif is_new and not is_marked(editor.document.lines, line):
        editor.add_above(line, NEW)


def is_marked(lines: list[bytes], line: int) -> bool:
    return lines[line - 1].strip() == NEW


def apply(choice: TankChoice, project: Project, network: Network) -> None:
    node, unit = project.integer("getnodeindex", b"N%d" % choice.index), network.units.length
    controls = controls_in(project)
    project.call("setnodevalue", node, NodeValue.ELEVATION, choice.elevation / unit)
    if not network.tanks[choice.index].curve:
        project.call("setnodevalue", node, NodeValue.TANK_DIAMETER, choice.diameter / unit)
    for index, (link, (kind, setting, own, level)) in enumerate(controls, 1):
        if own == node:  # EPANET holds its level as a head
            project.call("setcontrol", index, kind, link, setting, node, level)
    closed = project.changes.get(("tank", node), ())
    for link in {*closed, *choice.closed_links, *choice.opened_links}:
        project.call(
            "setlinkvalue", link + 1, LinkValue.INITIAL_STATUS, float(link not in choice.closed_links)
        )
    project.changes["tank", node] = choice.closed_links
