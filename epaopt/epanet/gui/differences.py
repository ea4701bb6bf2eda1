"""Where the GUI would simulate another network than the engine does, and so show other figures."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from epaopt.epanet.inp.checking import has_pressure_settings
from epaopt.epanet.inp.document import LINK_SECTIONS, NODE_SECTIONS, Document, Row, keyword, split
from epaopt.epanet.inp.draft import Draft, Link
from epaopt.epanet.inp.file import InpFile
from epaopt.epanet.inp.links import in_range
from epaopt.epanet.inp.reader import to_number
from epaopt.problem.network import LinkKind
from epaopt.support.wording import quoted

_Found = Iterator[tuple[int | None, str]]  # the line, and what the GUI does there
_LONGEST_COMMENT = 255
_READ_AS_WORDS = (
    *(*NODE_SECTIONS, *LINK_SECTIONS, "DEMANDS", "EMITTERS", "STATUS", "ROUGHNESS"),
    *("PATTERNS", "CURVES", "ENERGY", "TIMES", "OPTIONS"),
)
_IN_MINUTES = ("DURATION", "HYDRAULIC TIMESTEP", "PATTERN TIMESTEP", "PATTERN START")


def differences(file: InpFile) -> dict[str, str]:
    """A warning for the first place of each kind, by kind. None for a file that the 2.2 GUI cannot run."""
    if file.network.needs_epanet23:
        return {}
    found = {}
    for find in _KINDS:
        if first := next(find(*file.parsed), None):
            place = file.name if first[0] is None else f"{file.name}, line {first[0] + 1}"
            found[find.__name__] = (
                f"{place}: the EPANET GUI may show other figures than epaopt: it {first[1]}"
            )
    return found


def _pressure_unit(document: Document, draft: Draft) -> _Found:
    matters = has_pressure_settings(draft) or any(node.emitter for node in draft.nodes)
    if matters and draft.settings.units.pressure_name == "kPa":
        for row in document.rows("OPTIONS"):
            if keyword(row.words[0], "PRESSURE") and keyword(row.words[-1], "KPA"):
                yield (
                    row.line,
                    "drops PRESSURE KPA, and takes the pressures of valves, controls, emitters and the "
                    "demand model as metres. Convert them to metres, and delete this row.",
                )


def _rule_step(document: Document, draft: Draft) -> _Found:
    times = draft.settings.times
    usual = times["HYDRAULIC TIMESTEP"] // 10
    if draft.rules and times["DURATION"] and times["RULE TIMESTEP"] != usual:
        for row in document.rows("TIMES"):
            if keyword(row.words[0], "RULE"):
                yield row.line, f"drops RULE TIMESTEP, and tests the rules every {usual} s. Delete this row."


def _seconds(document: Document, draft: Draft) -> _Found:
    times = draft.settings.times
    for name in _IN_MINUTES:
        if times["DURATION"] and times[name] % 60:
            yield None, f"cuts the {name} of {times[name]} s to whole minutes. Give whole minutes in [TIMES]."


def _roughness_section(document: Document, draft: Draft) -> _Found:
    for row in document.rows("ROUGHNESS"):
        for link in _links_named(row, draft) if len(row.words) > 1 else ():
            if link.kind <= LinkKind.PIPE and to_number(row.words[-1]) != link.roughness:
                yield (
                    row.line,
                    f"takes the roughness of pipe {_shown(document, link.id)} from [ROUGHNESS], which the "
                    "engine ignores. Keep the right values in [PIPES], and delete that section.",
                )


def _status_rows(document: Document, draft: Draft) -> _Found:
    for row in document.rows("STATUS"):
        if len(row.words) > 2:
            meant = {k.id for k in draft.links if k.line < row.line and in_range(k.id, *row.words[:2])}
            remedy = "Give each link a row of its own."
        else:
            meant, remedy = {row.words[0]}, "Rename the link, so that its ID does not start with 0 or +."
        if meant != {link.id for link in _links_named(row, draft)}:
            yield row.line, f"applies this row of [STATUS] to other links, or to none. {remedy}"


def _demand_pattern(document: Document, draft: Draft) -> _Found:
    rows = [row for row in document.rows("DEMANDS") if row.words[0] in draft.node_index]
    counts = Counter(row.words[0] for row in rows)
    for row in rows:
        node = draft.nodes[draft.node_index[row.words[0]]]
        if len(row.words) == 2 and counts[node.id] == 1 and any(amount for amount, _ in node.demands):
            for pattern in document.words(node.line)[3:4]:
                if pattern != draft.settings.default_pattern:
                    yield (
                        row.line,
                        f"gives this demand the pattern {_shown(document, pattern)} from line "
                        f"{node.line + 1}. Name it here too, or delete it there.",
                    )


def _power_and_curve(document: Document, draft: Draft) -> _Found:
    for link in draft.links:
        if link.power and link.curve:
            yield link.line, "runs this pump on its HEAD curve, and the engine at its POWER. Delete one."


def _commas(document: Document, draft: Draft) -> _Found:
    for kind, ids in _ids(draft):
        for name in ids:
            if b"," in name:
                yield None, f"cuts the ID of {kind} {_shown(document, name)} at its comma. Rename it."


def _letter_case(document: Document, draft: Draft) -> _Found:
    """Links are looked up by ID only where a row sets their status or their energy."""
    looked_up = {word.upper() for row in document.rows("STATUS", "ENERGY") for word in row.words}
    for kind, ids in _ids(draft):
        seen: dict[bytes, bytes] = {}
        for name in ids:
            if seen.setdefault(name.upper(), name) != name and (kind != "link" or name.upper() in looked_up):
                both = f"{_shown(document, seen[name.upper()])} and {_shown(document, name)}"
                yield None, f"ignores letter case, and so confuses the {kind}s {both}. Rename one."


def _long_comments(document: Document, draft: Draft) -> _Found:
    for _, heading, stop in document.named(*_READ_AS_WORDS):
        for line in range(heading + 1, stop):
            text = document.lines[line]
            if len(text) > _LONGEST_COMMENT and split(text.partition(b";")[2][_LONGEST_COMMENT:]):
                yield line, f"reads a comment as data after {_LONGEST_COMMENT} characters. Shorten it."


def _after_the_end(document: Document, draft: Draft) -> _Found:
    headings = [f"[{name[:4]}" for name in (*_READ_AS_WORDS, "CONTROLS", "RULES")]
    is_read = False
    for line in range(document.end + 1, len(document.lines)):
        if (words := document.words(line)) and words[0].startswith(b"["):
            is_read = keyword(words[0], *headings) is not None
        elif words and is_read:
            yield line, "reads on past [END], where the engine stops. Delete what follows [END]."


def _links_named(row: Row, draft: Draft) -> list[Link]:
    """The GUI turns IDs that are whole numbers into numbers and back, and knows ranges only of those."""
    first, second = (int(word) if word.removeprefix(b"+").isdigit() else 0 for word in row.words[:2])
    if first and len(row.words) == 3:
        names = [name for name in draft.link_index if name.isdigit() and not name.startswith(b"0")]
        names = [name for name in names if first <= int(name) <= second]
    else:
        names = [b"%d" % first if first else row.words[0]]
    links = (draft.links[draft.link_index[name]] for name in names if name in draft.link_index)
    return [link for link in links if link.line < row.line]


def _ids(draft: Draft) -> Iterator[tuple[str, Iterable[bytes]]]:
    yield "node", draft.node_index
    yield "link", draft.link_index
    yield "pattern", (name for name, _ in draft.patterns)
    yield "curve", (curve.id for curve in draft.curves)


def _shown(document: Document, name: bytes) -> str:
    return quoted(document.decode(name))


_KINDS: tuple[Callable[[Document, Draft], _Found], ...] = (
    _pressure_unit,
    _rule_step,
    _seconds,
    _roughness_section,
    _status_rows,
    _demand_pattern,
    _power_and_curve,
    _commas,
    _letter_case,
    _long_comments,
    _after_the_end,
)
