"""Scenario files (.scn), which the GUI imports into a project that is open.

One can set the diameter and roughness of pipes and the demands of junctions, and replace the controls and
rules. Whatever else differs between the given file and the design is refused.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from epaopt.epanet.inp.document import LINK_SECTIONS, NODE_SECTIONS
from epaopt.epanet.inp.file import InpFile
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.support.errors import InputError
from epaopt.support.files import PathLike
from epaopt.support.wording import named

_DIAMETER, _ROUGHNESS = 4, 5  # fields of a pipe row
_SWITCHING = ("CONTROLS", "RULES")
_NOUNS = {name: name.lower()[:-1] for name in (*NODE_SECTIONS, *LINK_SECTIONS, "CURVES", "PATTERNS")}
_ID_FIELD = {"TAGS": 1, "REACTIONS": 1}  # 0 elsewhere
_SETTINGS = ("OPTIONS", "TIMES", "ENERGY")
_LONGEST_CATEGORY = 200  # the GUI reads a much longer comment as data

_Rows = dict[tuple[str, bytes], list[list[bytes]]]  # by section and subject


class TooMuchError(InputError):
    """The design holds more than a scenario file can."""


def is_scenario_file(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".scn"


def check_fits(given: InpFile, design: InpFile) -> None:
    if beyond := _beyond(given, design):
        raise TooMuchError(
            f"A scenario file (.scn) cannot hold {'; '.join(beyond)}. It takes only diameters, roughness, "
            "demands, controls and rules. End the output's name in .inp."
        )


def _beyond(given: InpFile, design: InpFile) -> list[str]:
    """In phrases such as "new pipes P1_p and P2_p"."""
    before, after = _fixed_rows(given), _fixed_rows(design)
    differing = [key for key in before | after if before.get(key) != after.get(key)]
    elements = {name for section, name in differing if section in (*NODE_SECTIONS, *LINK_SECTIONS)}
    found: dict[tuple[str, str], list[str]] = {}  # by the words before the noun, and the noun
    for key in differing:
        section, name = key
        if section in _NOUNS:
            how = "new" if key not in before else "the removal of" if key not in after else "a change to"
            phrase = how, _NOUNS[section]
        elif section in _SETTINGS:
            phrase = "a change to the", "setting"
        elif name not in elements:  # the tags and the map of an element go without saying
            phrase = f"a change in [{section}] for", "ID"
        else:
            continue
        found.setdefault(phrase, []).append(design.parsed[0].decode(name))
    if misread := _misread_ids(given, design):
        found["what the GUI would misread, for a comma or for letter case:", "ID"] = misread
    return [f"{how} {named(noun, names, most=4)}" for (how, noun), names in found.items()]


def scenario_file(given: InpFile, design: InpFile) -> bytes:
    """It lists every pipe, so that one such file undoes another. IDs are in the bytes of the given file."""
    check_fits(given, design)
    document, draft = design.parsed
    pipes = [document.words(link.line) for link in draft.links if link.kind <= LinkKind.PIPE]
    lines = [b"; Written by epaopt. In EPANET, choose File > Import > Scenario."]
    for heading, field in ((b"[DIAMETERS]", _DIAMETER), (b"[ROUGHNESS]", _ROUGHNESS)):
        lines += [b"", heading, *(b" %-16s %s" % (words[0], words[field]) for words in pipes)]
    if changed := _with_other_demands(given, design):
        lines += [b"", b"[DEMANDS]", *_demand_lines(design, changed)]
    for name in _SWITCHING:
        if [row.words for row in given.parsed[0].rows(name)] != [row.words for row in document.rows(name)]:
            lines += [b"", f"[{name}]".encode()]
            for _, heading_line, stop in document.named(name):
                lines += [line.rstrip() for line in document.lines[heading_line + 1 : stop]]
    return b"\r\n".join([*lines, b""])


def _fixed_rows(file: InpFile) -> _Rows:
    """Every row, without the words that a scenario file can set."""
    (document, draft), rows = file.parsed, _Rows()
    for _, section, words in document.rows_in(s for s in document.sections if s.name not in _SWITCHING):
        subject = words[min(_ID_FIELD.get(section, 0), len(words) - 1)]
        if section in _SETTINGS or (section == "DEMANDS" and subject not in draft.node_index):
            section, subject = "OPTIONS", b" ".join(words[:-1])
        elif section == "DEMANDS":
            continue
        elif section == "JUNCTIONS":
            words = words[:2]
        elif section == "PIPES":
            words = words[:_DIAMETER] + words[_ROUGHNESS + 1 :]
        rows.setdefault((section, subject), []).append(words)
    # The GUI cannot take a pattern away from a demand, so only the amounts may change.
    for node in draft.nodes:
        patterns = [draft.patterns[name.position][0] if name else b"" for _, name in node.demands]
        rows["DEMANDS", node.id] = [patterns]
    return rows


def _with_other_demands(given: InpFile, design: InpFile) -> list[bytes]:
    before = {node.id: [amount for amount, _ in node.demands] for node in given.parsed[1].nodes}
    return [
        node.id
        for node in design.parsed[1].nodes
        if node.kind == NodeKind.JUNCTION and before.get(node.id) != [amount for amount, _ in node.demands]
    ]


def _demand_lines(design: InpFile, junctions: list[bytes]) -> Iterator[bytes]:
    """A junction's rows replace all its demands, and the comment of each is its category."""
    document, draft = design.parsed
    listed: dict[bytes, list[bytes]] = {}
    for line, _, words in document.rows("DEMANDS"):
        category = document.lines[line].partition(b";")[2].strip()[:_LONGEST_CATEGORY]
        listed.setdefault(words[0], []).append(b"  ".join(words[1:3]) + b"  ;" * bool(category) + category)
    for name in junctions:
        own = b"  ".join(document.words(draft.nodes[draft.node_index[name]].line)[2:4]) or b"0"
        yield from (b" %-16s %s" % (name, demand) for demand in listed.get(name, [own]))


def _misread_ids(given: InpFile, design: InpFile) -> list[str]:
    """The GUI cuts words at commas, and looks IDs up in any letter case."""
    document, draft = given.parsed
    pipes = [link.id for link in draft.links if link.kind <= LinkKind.PIPE]
    junctions = [name for name in _with_other_demands(given, design) if name in draft.node_index]
    misread = []
    for written, known in ((pipes, pipes), (junctions, list(draft.node_index))):
        counts = Counter(name.upper() for name in known)
        misread += [document.decode(name) for name in written if b"," in name or counts[name.upper()] > 1]
    return misread
