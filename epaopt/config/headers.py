"""Finds the columns of a table under headers as people write them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from epaopt.config.currency import CURRENCY_WORD, without_currency
from epaopt.config.quantities import Kind
from epaopt.config.sheets import Cell
from epaopt.problem.units import Units
from epaopt.support.errors import InputError
from epaopt.support.wording import listed, quoted

# Words that stand for a unit, in a header or ahead of a number: DN150, PN 16.
IMPLIED_UNITS = {"dn": "mm", "nps": "in", "pn": "bar"}
_PER = {"per", "por", "par", "pro", "je", "for"}


@dataclass(frozen=True, eq=False)
class Column:
    """`names` is a pattern for the header's lower-case words, its unit taken off."""

    header: str  # as the docs write it
    names: str
    kind: Kind | None = None
    is_price: bool = False  # per unit of its kind, which is a length
    names_with_unit: str | None = None  # too vague to count without a unit, such as "id"


@dataclass(frozen=True)
class Heading:
    position: int
    text: str
    unit: str | None


def match_headers(cells: Sequence[Cell], columns: Sequence[Column]) -> dict[Column, list[Heading]]:
    """An unknown word may name a price's currency, but only where no header is plainly the price."""
    found: dict[Column, list[Heading]] = {}
    guessed: dict[Column, list[Heading]] = {}
    for position, cell in enumerate(cells):
        words = _words(str(cell)) if isinstance(cell, str) and 0 < len(cell) < 100 else []
        for column in columns if words else ():
            matches, unit = _match(words, column)
            if matches:
                found.setdefault(column, []).append(Heading(position, str(cell), unit))
                break
            if column.is_price and (unit := _unit_after_currency(words, column)):
                guessed.setdefault(column, []).append(Heading(position, str(cell), unit))
    return guessed | found


def choose_heading(column: Column, headings: list[Heading], units: Units, place: str) -> Heading:
    """Of several that fit: the one spelt as in the docs, or else the one in the network's unit."""
    own_unit = column.kind.unit_of(units) if column.kind and column.kind.units else ""
    exact = [heading for heading in headings if heading.text == column.header]
    in_own_unit = [heading for heading in headings if heading.unit == own_unit]
    for candidates in (headings, exact, in_own_unit):
        if len(candidates) == 1:
            return candidates[0]
    names = listed([quoted(heading.text) for heading in headings])
    raise InputError(
        f"{place}: the columns {names} could each be {column.header}. Rename or remove the others."
    )


def refuse_near_misses(cells: Sequence[Cell], missing: Sequence[Column], place: str) -> None:
    """A misspelt column must not pass for an extra one, or its limits would be lost."""
    for cell in cells:
        words = _words(str(cell))
        for column in missing:
            if get_close_matches("_".join(words), [column.header], cutoff=0.85):
                raise InputError(f"{place}: unknown column {quoted(cell)}. Did you mean '{column.header}'?")
            starts = (" ".join(words[:count]) for count in range(1, len(words)))
            if column.kind and any(len(start) > 3 and re.fullmatch(column.names, start) for start in starts):
                raise InputError(
                    f"{place}: the unit of column {quoted(cell)} is not understood. Write it like "
                    f"'{column.header}', or remove the column."
                )


def _words(header: str) -> list[str]:
    text = unicodedata.normalize("NFKD", without_currency(header.replace("_", " "))).casefold()
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"(?<=[a-z])(?=mm\b)", " ", text.replace("/", " per ").replace("⌀", "ø"))
    return re.findall(r'[^\W_]+|[%"]', text)


def _unit_after_currency(words: list[str], column: Column) -> str | None:
    """As in "rate in birr per m", or "per m", which is all that is left of "$/m"."""
    if words[0] in _PER:
        return _match(["cost", *words], column)[1]
    per = next((at for at, word in enumerate(words) if word in _PER), 0)
    for start in range(per - 1, max(per - 3, 0), -1):
        if not re.fullmatch(CURRENCY_WORD, words[start]):
            break
        if unit := _match(words[:start] + words[per:], column)[1]:
            return unit
    return None


def _match(words: list[str], column: Column) -> tuple[bool, str | None]:
    if column.kind is None:
        return bool(re.fullmatch(column.names, " ".join(words))), None
    for cut in range(len(words) + 1):
        unit = column.kind.unit_named("_".join(words[cut:]))
        if unit is None and cut < len(words):
            continue
        if unit and not unit.isalpha() and column.is_price and not _PER.intersection(words[cut - 1 : cut]):
            continue  # "price 2024 m" is not a price for 2024 m
        # Joining words may stand between the name and the unit: "cost per linear foot", "size in mm".
        name = re.sub(
            r"(?: (?:in|en|per|por|par|pro|je|for|linear|lin|running))+$", "", " " + " ".join(words[:cut])
        )
        name = name.strip() if unit else " ".join(words)
        vague = unit and column.names_with_unit is not None and re.fullmatch(column.names_with_unit, name)
        if vague or re.fullmatch(column.names, name):
            implied = (column.kind.unit_named(IMPLIED_UNITS.get(word, "")) for word in words)
            return True, unit or next(filter(None, implied), None)
    return False, None
