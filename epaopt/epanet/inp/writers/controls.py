"""Takes a link away from the controls and rules that drive it, and gives it others."""

import ctypes
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from epaopt.epanet.inp.document import keyword, split
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.links import in_range
from epaopt.epanet.inp.times import exact_clock
from epaopt.epanet.toolkit.library import Count, Project
from epaopt.problem.clock import HOUR, hours_and_minutes
from epaopt.problem.network import Network
from epaopt.support.wording import listed

BELOW, ABOVE, AT_CLOCKTIME = 0, 1, 3  # EPANET's kinds of control
Control = tuple[int, float, int, float]  # kind, setting, node's index, level or time
Rule = list[list[bytes]]  # the words of each row


def release(editor: Editor, draft: Draft, link: int) -> list[str]:
    """Makes comments of the rows that drive the link, and names them."""
    lines, said = set(draft.actions.get(link, ())), []
    controls = [row.line for row in editor.document.rows("CONTROLS") if row.line in lines]
    for line in controls:
        editor.replace(line, b";" + editor.line(line))
    rows = [row.line for row in editor.document.rows("RULES") if split(editor.line(row.line))]
    labels, first = [], 0
    for rule in _rules(split(editor.line(line)) for line in rows):
        own, first = rows[first : first + len(rule)], first + len(rule)
        if lines.isdisjoint(own):
            continue
        labels.append(editor.document.decode(rule[0][-1]))
        for line, was, words in zip(own, rule, _without(rule, [line in lines for line in own]), strict=True):
            if not words:
                editor.replace(line, b";" + editor.line(line))
            elif words != was:
                editor.change(line, {0: words[0]})
    if controls:
        said.append(f"the control{'s on lines' if controls[1:] else ' on line'} {_numbered(controls)}")
    if labels:
        said.append(f"its actions in rule{'s' * (len(labels) > 1)} {listed(labels)}")
    return said


def replaced(what: str, old: Sequence[str]) -> Iterator[str]:
    if old:
        yield f"{what} replaces {listed(old)} of the given file."


def write_status(editor: Editor, draft: Draft, link: int, status: bytes, is_default: bool) -> None:
    """`is_default` tells that the link has this status without any row in [STATUS]."""
    name, rows = draft.links[link].id, list(editor.document.rows("STATUS"))
    own = [row for row in rows if len(row.words) == 2 and row.words[0] == name]
    for row in own:
        if split(editor.line(row.line))[1].upper() != status.upper():
            editor.change(row.line, {1: status})
    if any(len(row.words) > 2 and in_range(name, *row.words[:2]) for row in rows) or not (own or is_default):
        editor.append("STATUS", [name, status])


def clock_words(time_of_day: int) -> list[bytes]:
    """With AM or PM, which every reader takes alike."""
    hours, rest = divmod(time_of_day, HOUR)
    seconds = (hours % 12 or 12) * HOUR + rest
    text = exact_clock(seconds)
    if text.endswith(":00"):
        text = hours_and_minutes(seconds).removeprefix("0")
    return [text.encode(), b"AM" if hours < 12 else b"PM"]


def drive(
    project: Project,
    network: Network,
    link: int,
    controls: Iterable[Control] = (),
    rules: Sequence[Rule] = (),
) -> None:
    """From now on only these drive the link. Rules name things as `network.model` does."""
    if network.links.switched[link]:
        for index, (own, _) in reversed(list(enumerate(controls_in(project), 1))):
            if own == link + 1:
                project.call("deletecontrol", index)
    for kind, setting, node, level in controls:
        project.integer("addcontrol", kind, link + 1, float(setting), node, float(level))
    driven = project.changes.setdefault("rules", {})
    if driven.get(link) != list(rules):
        driven[link] = list(rules)
        for index in range(project.integer("getcount", Count.RULES), 0, -1):
            project.call("deleterule", index)
        if (key := frozenset(driven)) not in project.changes:
            project.changes[key] = [rule for rule in rules_without(network, key) if is_whole(rule)]
        for rule in [*project.changes[key], *(rule for own in driven.values() for rule in own)]:
            project.call("addrule", ctypes.create_string_buffer(b"\n".join(map(b" ".join, rule))))


def controls_in(project: Project) -> list[tuple[int, Control]]:
    """Each with its link's index."""
    kind, link, node = (ctypes.c_int() for _ in range(3))
    setting, level, found = ctypes.c_double(), ctypes.c_double(), []
    outputs = [ctypes.byref(out) for out in (kind, link, setting, node, level)]
    get: Callable[..., int] = project.library.EN_getcontrol
    for index in range(1, project.integer("getcount", Count.CONTROLS) + 1):
        get(project.handle, index, *outputs)
        found.append((link.value, (kind.value, setting.value, node.value, level.value)))
    return found


def rules_without(network: Network, links: Collection[int]) -> list[Rule]:
    """The rules of `network.model`, without their actions on these links."""
    text, names = network.model.partition(b"[RULES]\n")[2].partition(b"\n[")[0], {b"L%d" % k for k in links}
    rules = []
    for rule in _rules(filter(None, map(split, text.split(b"\n")))):
        named = [len(words) == 6 and words[2] in names for words in rule]
        rules.append([words for words in _without(rule, named) if words])
    return rules


def is_whole(rule: Rule) -> bool:
    return any(keyword(words[0], "THEN") for words in rule)


def _rules(rows: Iterable[list[bytes]]) -> list[Rule]:
    rules: list[Rule] = []
    for words in rows:
        rules += [[]] if keyword(words[0], "RULE") else []
        rules[-1].append(words)
    return rules


def _without(rule: Rule, goes: list[bool]) -> Rule:
    """Row by row. Of the actions, those that go are empty, and so is every row if no action is left."""
    kept, opening, is_action, has_action = [], None, False, False
    for words, is_marked in zip(rule, goes, strict=True):
        if keyword(words[0], "THEN", "ELSE"):
            opening, is_action = words[0], True
        is_action &= not keyword(words[0], "PRIO", "DISABLED")
        if is_action and not is_marked:
            words, opening, has_action = [opening or words[0], *words[1:]], None, True
        kept.append([] if is_action and is_marked else words)
    return kept if has_action else [[] for _ in rule]


def _numbered(lines: list[int]) -> str:
    return listed([str(line + 1) for line in lines], most=6)
