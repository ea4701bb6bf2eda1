"""What a worksheet's saved values leave out: its merged cells, and formulas that were never worked out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element, iterparse


class UnsavedFormula(str):
    """Stands in a cell whose formula has no saved value."""


class Area(NamedTuple):
    """Rows count from 1 and columns from 0. Both ends are included."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def named(cls, reference: str) -> "Area":
        from openpyxl.utils import range_boundaries

        left, top, right, bottom = range_boundaries(reference)
        return cls(top or 1, bottom or 2**20, (left or 1) - 1, (right or 2**14) - 1)


@dataclass(frozen=True)
class Markup:
    merged: list[Area] = field(default_factory=list)
    unsaved: list[Area] = field(default_factory=list)


def awaits_calculation(workbook_xml: bytes) -> bool:
    """A library that cannot calculate asks the spreadsheet to, and may save 0 for each formula meanwhile."""
    return re.search(rb'fullCalcOnLoad="(1|true)"', workbook_xml) is not None


def markup_of(sheet_xml: IO[bytes], zero_is_unsaved: bool) -> Markup:
    markup, line = Markup(), 0
    for _, element in iterparse(sheet_xml):
        if element.tag.endswith("}mergeCell"):
            markup.merged.append(Area.named(element.attrib["ref"]))
        elif element.tag.endswith("}row"):
            line = int(element.get("r", line + 1))
            markup.unsaved.extend(_unsaved(element, line, zero_is_unsaved))
            element.clear()
    return markup


def _unsaved(row: Element, line: int, zero_is_unsaved: bool) -> Iterator[Area]:
    for position, cell in enumerate(row):
        if (formula := cell.find("{*}f")) is None:
            continue
        value = cell.findtext("{*}v")
        is_text = cell.find("{*}is") is not None or (value == "" and cell.get("t") == "str")
        if not (value or is_text) or (value == "0" and zero_is_unsaved):
            reference = formula.get("ref") if formula.get("t") == "array" else cell.get("r")
            yield Area.named(reference) if reference else Area(line, line, position, position)
