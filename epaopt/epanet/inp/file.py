"""Reading: decode, check, open in a child process, fill the arrays."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from epaopt.epanet.inp.building import build_network
from epaopt.epanet.inp.checking import QUALITY_SECTIONS, examine
from epaopt.epanet.inp.document import LINK_SECTIONS, Document
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.drawing import Drawing, read_drawing
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.encoding import Text, readings
from epaopt.epanet.inp.probe import Complaint, complaints
from epaopt.epanet.inp.reader import Reader
from epaopt.epanet.toolkit.locate import Version, is_available
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.files import PathLike, read_bytes
from epaopt.support.garbage import collector_paused

MAX_BYTES = 250_000_000
MAX_LINES = 10_000_000
_LEFT_TO_EPANET = (*QUALITY_SECTIONS, "REPORT")


@dataclass(frozen=True, eq=False, kw_only=True)
class InpFile:
    name: str
    data: bytes  # as the user gave them
    network: Network
    warnings: tuple[str, ...]
    text: Text  # as EPANET can read them

    @cached_property
    def parsed(self) -> tuple[Document, Draft]:
        """Where each thing stands in the text. Worked out again after pickling."""
        reader = examine(Document(self.text), self.name, self.network.needs_epanet23)
        read_drawing(reader)
        return reader.document, reader.draft

    def rewritten(self, data: bytes, name: str) -> "InpFile":
        """The file as epaopt has edited it."""
        text = replace(self.text, body=data)
        return parse_text(data, text, name, check_engine=False, for_epanet23=self.network.needs_epanet23)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def read(path: PathLike) -> InpFile:
    return parse(read_bytes(path, MAX_BYTES), Path(path).name)


def count_links(path: PathLike) -> int:
    """The rows that define one, unchecked."""
    document = Document(next(readings(read_bytes(path, MAX_BYTES), Path(path).name)))
    return sum(1 for _ in document.rows(*LINK_SECTIONS))


def parse(data: bytes, name: str, check_engine: bool = True) -> InpFile:
    """`check_engine` False is for bytes that epaopt wrote itself."""
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{name} is larger than {MAX_BYTES / 1e6:g} MB, the most that epaopt reads. Cut it down."
        )
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise InputError(
            f"{name} has more than {MAX_LINES:,} lines, the most that epaopt reads. Cut it down."
        )
    errors = []
    for text in readings(data, name):
        try:
            return parse_text(data, text, name, check_engine)
        except InputError as error:
            errors.append(error)
    raise errors[0]


@collector_paused()
def parse_text(data: bytes, text: Text, name: str, check_engine: bool, for_epanet23: bool = False) -> InpFile:
    reader, drawing = checked(Document(text), name, check_engine, for_epanet23)
    network = build_network(name, reader.document, reader.draft, drawing)
    file = InpFile(name=name, data=data, network=network, warnings=tuple(reader.draft.warnings), text=text)
    vars(file)["parsed"] = reader.document, reader.draft
    return file


def checked(
    document: Document, name: str, check_engine: bool, for_epanet23: bool = False
) -> tuple[Reader, Drawing]:
    reader = examine(document, name, for_epanet23)
    if reader.faults and check_engine and any(document.rows(*_LEFT_TO_EPANET)):
        found = _ask(reader, "2.3" if is_available("2.3") else "2.2")
        _add_faults(reader, [complaint for complaint in found if complaint.section in _LEFT_TO_EPANET])
    reader.raise_faults()
    drawing = read_drawing(reader)
    if check_engine and _version_that_opens(reader) == "2.3" and not reader.draft.needs_epanet23:
        return checked(document, name, check_engine=False, for_epanet23=True)
    return reader, drawing


def runnable(editor: Editor, draft: Draft) -> bytes:
    """The edited file without the lines that would trouble the EPANET that judges it."""
    return editor.render(draft.unsafe_lines | (set() if draft.needs_epanet23 else draft.newer_lines))


def _version_that_opens(reader: Reader) -> Version:
    draft = reader.draft
    by_older = [] if draft.needs_epanet23 else complaints(runnable(Editor(reader.document), draft), "2.2")
    if not draft.needs_epanet23 and not is_available("2.3"):
        _add_faults(reader, by_older)
        reader.raise_faults()
    elif by_older or draft.needs_epanet23 or draft.newer_lines:
        by_newer = _ask(reader, "2.3")
        if not by_newer:
            return "2.3" if by_older or draft.needs_epanet23 else "2.2"
        if by_older or draft.needs_epanet23 or _ask(reader, "2.2"):
            _add_faults(reader, by_newer if reader.is_newer else by_older or by_newer)
            reader.raise_faults()
    return "2.2"


def _ask(reader: Reader, version: Version) -> list[Complaint]:
    return complaints(Editor(reader.document).render(reader.draft.unsafe_lines), version)


def _add_faults(reader: Reader, found: list[Complaint]) -> None:
    lines = reader.document.lines
    wanted = {complaint.row for complaint in found if complaint.row}
    place = {
        lines[line].strip(): line for line in reversed(range(len(lines))) if lines[line].strip() in wanted
    }
    for message, section, row in found:
        where = f"[{section}]: " if section else ""
        remedy = "Correct or delete the row." if row else "Open it in EPANET and export it again."
        reader.fault(place.get(row), f"{where}EPANET refuses it: {reader.show(message, 200)}. {remedy}")
