"""To and from the objects of WNTR and EPyT. Both libraries only ever see a private folder."""

import copy
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from epaopt.epanet.inp.checking import QUALITY_SECTIONS
from epaopt.epanet.inp.document import Document, keyword
from epaopt.epanet.inp.draft import Name
from epaopt.epanet.inp.drawing import Drawing
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.encoding import MAX_ID_BYTES, readings
from epaopt.epanet.inp.file import InpFile, checked, parse
from epaopt.epanet.inp.reader import Reader
from epaopt.epanet.inp.rendering import Renderer, Rows
from epaopt.epanet.inp.wntr_model import load_text, quiet
from epaopt.epanet.toolkit.epyt_project import open_in_epyt
from epaopt.support.errors import InputError, SimulationError
from epaopt.support.scratch import scratch

_WNTR_STAMP = re.compile(rb"\A(?:; (?:Filename|WNTR|Created):.*\n)+")
_NAME = "network.inp"


def from_object(network: Any) -> InpFile:
    """Reads a WaterNetworkModel or an EPyT `epanet`, which is left as it was."""
    libraries = {kind.__module__.partition(".")[0] + "." + kind.__name__ for kind in type(network).__mro__}
    with quiet(), scratch(in_ascii=True) as folder:  # EPyT garbles other letters on Windows
        path = folder / _NAME
        if "wntr.WaterNetworkModel" in libraries:
            name = network.name
            _save_wntr(network, path)
        elif "epyt.epanet" in libraries:
            name = getattr(network, "netName", None)
            _save_epyt(network, path)
        else:
            raise InputError(
                f"An object of type {type(network).__name__} is not a network. "
                "Give a path, or an object of WNTR or EPyT."
            )
        data = _WNTR_STAMP.sub(b"", path.read_bytes())
    return parse(data, Path(name or _NAME).name)


def _save_wntr(model: Any, path: Path) -> None:
    from wntr.network import write_inpfile

    if leaky := [name for name, node in model.nodes() if getattr(node, "_leak", False)]:
        raise InputError(f"Node {leaky[0]} has a WNTR leak, which EPANET lacks. Model it as an emitter.")
    try:
        write_inpfile(copy.deepcopy(model), str(path))  # the writer changes the model
    except Exception as error:
        raise InputError(f"WNTR cannot write this model as an .inp: {error}. Mend the model.") from error


def _save_epyt(project: Any, path: Path) -> None:
    project.api.ENsaveinpfile(str(path))
    if not path.exists():
        raise InputError("The EPyT object has no open network. Load it again, or give the path of its file.")


def to_wntr(data: bytes) -> Any:
    """A WaterNetworkModel with the user's IDs, map and tags, and the quality data if WNTR takes them."""
    reader, drawing = _read_back(data)
    draft, decode = reader.draft, reader.document.decode
    if draft.beyond_wntr:
        raise SimulationError(f"WNTR cannot model {' or '.join(sorted(draft.beyond_wntr))}. Use to_epyt().")
    if draft.settings.default_pattern not in reader.pattern_index and b"1" in reader.pattern_index:
        draft.patterns.append((draft.settings.default_pattern, [1.0]))  # or WNTR falls back on pattern 1
    draft.used_patterns = set(range(len(draft.patterns)))
    names = {
        "N": _distinct(decode(node.id) for node in draft.nodes),
        "L": _distinct(decode(link.id) for link in draft.links),
        "P": _distinct(decode(name) for name, _ in draft.patterns),
        "C": _distinct(decode(curve.id) for curve in draft.curves),
    }
    labels = iter(_distinct(str(clause[1]) for clause in draft.rules if clause[0] == "RULE"))
    draft.rules = [("RULE", next(labels)) if clause[0] == "RULE" else clause for clause in draft.rules]
    renderer = Renderer(draft, for_wntr=True, name=lambda name: names[name.kind][name.position])
    try:
        model = load_text(renderer.whole(_map_rows(reader, drawing), _quality_rows(reader.document)))
    except SimulationError:
        model = load_text(renderer.whole(_map_rows(reader, drawing)))
    model.name, model.title = _NAME, [drawing.title] if drawing.title else []
    return model


def _read_back(data: bytes) -> tuple[Reader, Drawing]:
    return checked(Document(next(readings(data, _NAME))), _NAME, check_engine=False)


def _distinct(names: Iterable[str]) -> list[str]:
    """WNTR also breaks words at blanks beyond ASCII."""
    found: dict[str, None] = {}
    for name in names:
        name = re.sub(r"\s", "_", name)
        found[f"{name[:23]}_{len(found)}" if name in found else name] = None
    return list(found)


def _map_rows(reader: Reader, drawing: Drawing) -> Rows:
    for position, (name, _) in enumerate(reader.draft.patterns):
        if name == reader.draft.settings.default_pattern:
            yield "OPTIONS", ("PATTERN", Name("P", position))
    for node, (x, y) in enumerate(drawing.coordinates.tolist()):
        if not math.isnan(x):
            yield "COORDINATES", (Name("N", node), x, y)
    for link, points in drawing.vertices.items():
        yield from (("VERTICES", (Name("L", link), x, y)) for x, y in points.tolist())
    yield from (("TAGS", ("NODE", Name("N", k), tag)) for k, tag in enumerate(drawing.node_tags) if tag)
    yield from (("TAGS", ("LINK", Name("L", k), tag)) for k, tag in enumerate(drawing.link_tags) if tag)


def _quality_rows(document: Document) -> Rows:
    for _, section, words in document.rows(*QUALITY_SECTIONS, "OPTIONS", "TIMES"):
        if section in QUALITY_SECTIONS or keyword(words[0], "QUAL", "DIFF", "TOLER"):
            yield section, tuple(map(document.decode, words))


def to_epyt(data: bytes) -> Any:
    """An EPyT `epanet` on private copies of the file and the library, so that no other is disturbed."""
    reader, _ = _read_back(data)
    document, draft = reader.document, reader.draft
    body = Editor(document).render(draft.unsafe_lines)
    names = (*draft.node_index, *draft.link_index, *reader.pattern_index, *reader.curve_points)
    if all(len(document.decode(name).encode()) <= MAX_ID_BYTES for name in names):
        body = document.decode(body).encode()  # EPyT takes every ID for UTF-8
    with quiet():
        return open_in_epyt(body, _NAME)
