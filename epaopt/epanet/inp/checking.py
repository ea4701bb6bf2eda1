"""Reads a whole document as EPANET would, and settles which version of EPANET it is for."""

import re
from itertools import islice, pairwise

from epaopt.epanet.inp import controls, links, nodes, options
from epaopt.epanet.inp.document import (
    LINK_SECTIONS,
    MAX_LINE_BYTES,
    NODE_SECTIONS,
    PREAMBLE,
    Document,
    keyword,
    split,
)
from epaopt.epanet.inp.draft import Amount, Draft
from epaopt.epanet.inp.reader import Reader, to_number
from epaopt.epanet.inp.times import read_times
from epaopt.epanet.inp.topology import check_topology
from epaopt.problem.network import LinkKind
from epaopt.support.errors import InputError

MAX_ELEMENTS = 500_000  # nodes, and links

QUALITY_SECTIONS = ("QUALITY", "SOURCES", "REACTIONS", "MIXING")
_FREE_TEXT = ("TITLE", "LABELS", "BACKDROP", "TAGS", "ROUGHNESS")
_KNOWN_SECTIONS = {
    *(PREAMBLE, *NODE_SECTIONS, *LINK_SECTIONS, *QUALITY_SECTIONS, *_FREE_TEXT),
    *("DEMANDS", "EMITTERS", "STATUS", "LEAKAGE", "PATTERNS", "CURVES", "CONTROLS", "RULES", "ENERGY"),
    *("TIMES", "OPTIONS", "REPORT", "COORDINATES", "VERTICES"),
}
_CR_INSIDE_A_LINE = re.compile(rb"\r[ \t]*[^\s\x1a]")
_SWMM_SECTIONS = ("CONDUITS", "OUTFALLS", "SUBCATCHMENTS", "XSECTIONS", "RAINGAGES")


def examine(document: Document, name: str, for_epanet23: bool = False) -> Reader:
    """The reader holds the draft, and any faults."""
    _refuse_at_once(document, name)
    reader = Reader(document, name, for_epanet23 or _has_newer_syntax(document))
    _check_layout(reader)
    options.read_options(reader)
    read_times(reader)
    reader.each(document.rows("PATTERNS"), nodes.read_pattern)
    reader.each(document.rows("CURVES"), nodes.read_curve)
    reader.each(document.rows("JUNCTIONS"), nodes.read_junction)
    reader.each(document.rows("RESERVOIRS", "TANKS"), nodes.read_source)
    reader.each(document.rows(*LINK_SECTIONS), links.read_link)
    nodes.read_demands(reader)
    reader.each(document.rows("EMITTERS"), nodes.read_emitter)
    reader.each(document.rows("STATUS"), links.read_status)
    reader.each(document.rows("LEAKAGE"), links.read_leakage)
    reader.each(document.rows("CONTROLS"), controls.read_control)
    controls.read_rules(reader)
    reader.each(document.rows("ENERGY"), options.read_energy)
    check_topology(reader)
    reader.draft.needs_epanet23 |= for_epanet23
    _settle_version(reader)
    return reader


def _refuse_at_once(document: Document, name: str) -> None:
    if document.named(*_SWMM_SECTIONS):
        raise InputError(f"{name} is a SWMM sewer model. epaopt sizes the pressure pipes of EPANET networks.")
    if document.named("DIAMETERS") and not document.named(*NODE_SECTIONS):
        raise InputError(
            f"{name} is a scenario file, not a network. In EPANET, import it into its project, "
            "and choose File > Export > Network."
        )
    if not document.named(*NODE_SECTIONS, *LINK_SECTIONS):
        raise InputError(
            f"{name} has no [JUNCTIONS] or [PIPES]: it is truncated, or not an EPANET input file. "
            "In EPANET, choose File > Export > Network."
        )
    for what, names in (("nodes", NODE_SECTIONS), ("links", LINK_SECTIONS)):
        lines = sum(section.stop - section.heading for section in document.named(*names))
        if lines > MAX_ELEMENTS and next(islice(document.rows(*names), MAX_ELEMENTS, None), None):
            raise InputError(
                f"{name} has more than {MAX_ELEMENTS:,} {what}, the most that epaopt reads. "
                "Size it one zone at a time."
            )


def _has_newer_syntax(document: Document) -> bool:
    options = [row.words for row in document.rows("OPTIONS") if len(row.words) > 1]
    return bool(
        document.named("LEAKAGE")
        or any(keyword(words[0], "BACK") for words in options)
        or any(keyword(w[0], "UNIT", "PRESSURE") and keyword(w[1], "CMS", "BAR", "FEET") for w in options)
        or any(len(row.words) > 4 and keyword(row.words[4], "PCV") for row in document.rows("VALVES"))
        or any(len(row.words) > 6 and keyword(row.words[-1], "DISABLED") for row in document.rows("CONTROLS"))
        or any(keyword(row.words[0], "DISABLED") for row in document.rows("RULES"))
    )


def _check_layout(reader: Reader) -> None:
    document = reader.document
    for row in islice(document.rows(PREAMBLE), 1):
        reader.draft.newer_lines.update(range(document.sections[0].stop))
        reader.warn(
            row.line, "only EPANET 2.3 takes text above the first section. Put a semicolon before it."
        )
    if found := _CR_INSIDE_A_LINE.search(document.text.body):
        line = document.text.body.count(b"\n", 0, found.start())
        reader.warn(
            line, "EPANET reads the bare CR in this line as a blank, and so does epaopt. Check the line."
        )
    for name, heading, stop in document.sections:
        if name == "LEAKAGE":
            reader.draft.newer_lines.add(heading)
        elif name not in _KNOWN_SECTIONS:
            shown = reader.show(document.lines[heading].strip())
            reader.fault(heading, f"EPANET has no section {shown}. Correct it, or move it below [END].")
        for line in range(heading + 1, stop) if name not in _FREE_TEXT else ():
            if len(document.lines[line]) > MAX_LINE_BYTES:
                _check_long_line(reader, line, name)


def _check_long_line(reader: Reader, line: int, section: str) -> None:
    """EPANET takes the rest of a long line for new rows. Among patterns, numbers make a harmless one."""
    text = reader.document.lines[line]
    for start in range(MAX_LINE_BYTES, len(text), MAX_LINE_BYTES):
        words = split(text[start : start + MAX_LINE_BYTES])
        if words and (section != "PATTERNS" or None in map(to_number, words[1:])):
            reader.fault(
                line, f"the line is longer than the {MAX_LINE_BYTES} bytes that EPANET reads. Break it."
            )
            return


def _settle_version(reader: Reader) -> None:
    draft, settings = reader.draft, reader.draft.settings
    has_emitters = any(node.emitter for node in draft.nodes)
    if has_emitters and not settings.backflow:
        draft.beyond_wntr.add("emitters without backflow")
        draft.needs_epanet23 = True
    pressures_differ = (has_emitters and settings.emitter_head(True) != settings.emitter_head(False)) or (
        settings.setting_head(True) != settings.setting_head(False) and has_pressure_settings(draft)
    )
    # Besides misreading them in SI, 2.3 shuts constant-power pumps that 2.2 keeps running.
    powers_differ = any(link.power for link in draft.links)
    curves_rise = all(a[0] < b[0] for curve in draft.curves for a, b in pairwise(curve.points))  # 2.3 insists
    draft.needs_epanet23 |= settings.units.flow_name == "CMS" or (reader.is_newer and pressures_differ)
    draft.engines_agree = curves_rise and not pressures_differ and not powers_differ
    if powers_differ and reader.is_newer and not settings.units.is_us:
        version = "2.3.5" if draft.needs_epanet23 else "2.2"
        reader.warn(
            None,
            "in SI units EPANET 2.3.5 makes a constant-power pump 1.341 times as strong as 2.2 does. "
            f"This network is simulated by {version}. Give such pumps a head curve to end the doubt.",
        )


def has_pressure_settings(draft: Draft) -> bool:
    tokens = (token for statement in draft.controls + draft.rules for token in statement)
    return (
        draft.settings.pressure_driven
        or any(link.kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV) for link in draft.links)
        or any(isinstance(token, Amount) and token.quantity == "pressure" for token in tokens)
    )
