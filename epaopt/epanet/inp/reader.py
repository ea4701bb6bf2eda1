"""Reads the fields of rows, and gathers every fault with its line and a remedy."""

import difflib
import re
from collections.abc import Callable, Collection, Iterable
from typing import Literal

from epaopt.epanet.inp.document import Document, Row, keyword
from epaopt.epanet.inp.draft import Curve, CurveUse, Draft, Link, Name, Node
from epaopt.epanet.inp.encoding import MAX_ID_BYTES
from epaopt.support.errors import InputError

_LARGEST_NUMBER = 1e30
_SMALLEST_POSITIVE = 1e-30
_MOST_FAULTS = 100  # shown
_HOPELESS_FAULTS = 10_000  # reading stops here
_MOST_HINTS = 5
_MOST_IDS_SEARCHED = 20_000
_BEFORE_A_SYMBOL = re.compile(rb"([-+.\deE]+)[\x80-\xff]")
_SUBJECTS = {
    "JUNCTIONS": "junction",
    "RESERVOIRS": "reservoir",
    "TANKS": "tank",
    "PIPES": "pipe",
    "PUMPS": "pump",
    "VALVES": "valve",
    "PATTERNS": "pattern",
    "CURVES": "curve",
}

Sign = Literal["any", "positive", "not negative"]


class RowFault(Exception):
    """Ends the reading of one row."""


def to_number(word: bytes) -> float | None:
    """As C reads it. EPANET also stops, content, at a byte beyond ASCII such as a no-break space."""
    try:
        value = float(word)
    except ValueError:
        try:
            if found := _BEFORE_A_SYMBOL.match(word):
                value = float(found[1])
            elif word.lstrip(b"+-")[:2].lower() == b"0x":
                value = float.fromhex(word.decode())
            else:
                return None
        except (ValueError, OverflowError):
            return None
    return value if abs(value) <= _LARGEST_NUMBER and b"_" not in word else None


class Reader:
    def __init__(self, document: Document, name: str, is_newer: bool) -> None:
        self.document, self.name = document, name
        self.is_newer = is_newer  # only EPANET 2.3 opens the file, so its reading counts
        self.draft = Draft()
        self.pattern_index: dict[bytes, int] = {}
        self.curve_points: dict[bytes, list[tuple[float, float]]] = {}
        self.faults: list[tuple[int, str]] = []
        self._curve_index: dict[tuple[bytes, CurveUse], int] = {}
        self._said: set[str] = set()

    def each(self, rows: Iterable[Row], read: Callable[["Reader", Row], None]) -> None:
        for row in rows:
            try:
                read(self, row)
            except RowFault as fault:
                self.fault_in(row, str(fault))

    def fault(self, line: int | None, message: str) -> None:
        self.faults.append((len(self.document.lines) if line is None else line, self._placed(line, message)))
        if len(self.faults) >= _HOPELESS_FAULTS:
            self.raise_faults()

    def fault_in(self, row: Row, message: str) -> None:
        subject = _SUBJECTS.get(row.section)
        where = f"{subject} {self.show(row.words[0])}" if subject else f"[{row.section}]"
        self.fault(row.line, f"{where}: {message}")

    def warn(self, line: int | None, message: str, kind: str = "") -> None:
        """Only the first warning of a kind is kept."""
        if (kind or message) not in self._said:
            self._said.add(kind or message)
            self.draft.warnings.append(self._placed(line, message))

    def raise_faults(self) -> None:
        if self.faults:
            messages = [message for _, message in sorted(self.faults, key=lambda fault: fault[0])]
            if (more := len(messages) - _MOST_FAULTS) > 0:
                messages[_MOST_FAULTS:] = [
                    f"{self.name}: and at least {more:,} more faults. Mend these first."
                ]
            raise InputError(*messages)

    def show(self, word: bytes, most: int = 60) -> str:
        text = self.document.decode(word)
        return "".join(letter if letter.isprintable() else "?" for letter in text[:most]) + "..." * (
            len(text) > most
        )

    def need(self, row: Row, fields: str) -> None:
        """Require the fields named in a comma-separated list."""
        if len(row.words) <= fields.count(","):
            missing = ", ".join(fields.split(", ")[len(row.words) :])
            is_last = row.line == len(self.document.lines) - 1
            remedy = "The file seems truncated: export it again." if is_last else f"Write: {fields}."
            raise RowFault(f"the row lacks its {missing}. {remedy}")

    def number(self, row: Row, field: int, what: str, sign: Sign = "any") -> float:
        """A bad number is a fault, but the rest of its row is still read."""
        word = row.words[field]
        value = to_number(word)
        if value is None:
            remedy = "Write it with a decimal point and no comma." if b"," in word else "Enter one."
            self.fault_in(row, f"the {what} '{self.show(word)}' is not a number. {remedy}")
            return 1.0
        if (sign == "positive" and value < _SMALLEST_POSITIVE) or (sign == "not negative" and value < 0):
            wanted = "above 0" if sign == "positive" else "of 0 or more"
            self.fault_in(row, f"the {what} is {self.show(word)}. Enter a value {wanted}.")
            return 1.0
        if not word.isascii():
            self.warn(row.line, f"EPANET reads '{self.show(word)}' as {value:g}. Check it.", "symbol")
        return value

    def choice(self, row: Row, field: int, what: str, *stems: str) -> str:
        if (found := keyword(row.words[field], *stems)) is None:
            word = self.show(row.words[field])
            raise RowFault(f"the {what} '{word}' is unknown. Use one of: {', '.join(stems)}.")
        return found

    def check_id(self, row: Row) -> None:
        word = row.words[0]
        if len(word) > MAX_ID_BYTES:
            self.fault_in(row, f"the ID has {len(word)} bytes, and EPANET takes {MAX_ID_BYTES}. Shorten it.")
        elif not word or b" " in word or b"\t" in word:
            self.fault_in(row, "EPANET cannot read an ID that is empty or contains a blank. Rename it.")

    def node(self, row: Row, field: int) -> int:
        return self._defined_above(row, field, "node", self.draft.node_index, self.draft.nodes)

    def link(self, row: Row, field: int) -> int:
        return self._defined_above(row, field, "link", self.draft.link_index, self.draft.links)

    def pattern(self, row: Row, field: int) -> Name | None:
        if field >= len(row.words) or not row.words[field]:
            return None
        if row.words[field] not in self.pattern_index:
            raise self._undefined("pattern", row.words[field], self.pattern_index)
        return self.use_pattern(self.pattern_index[row.words[field]])

    def use_pattern(self, position: int) -> Name:
        self.draft.used_patterns.add(position)
        return Name("P", position)

    def curve(self, row: Row, field: int, use: CurveUse) -> Name:
        word = row.words[field]
        if word not in self.curve_points:
            raise self._undefined("curve", word, self.curve_points)
        if (word, use) not in self._curve_index:
            self._curve_index[word, use] = self.add_curve(Curve(word, use, self.curve_points[word])).position
        return Name("C", self._curve_index[word, use])

    def add_curve(self, curve: Curve) -> Name:
        self.draft.curves.append(curve)
        return Name("C", len(self.draft.curves) - 1)

    def _placed(self, line: int | None, message: str) -> str:
        return f"{self.name}: {message}" if line is None else f"{self.name}, line {line + 1}: {message}"

    def _defined_above(
        self, row: Row, field: int, kind: str, index: dict[bytes, int], items: list[Node] | list[Link]
    ) -> int:
        position = index.get(row.words[field])
        if position is None:
            raise self._undefined(kind, row.words[field], index)
        if items[position].line > row.line and row.section not in self._said:
            self._said.add(row.section)
            self.fault_in(
                row,
                f"{kind} {self.show(row.words[field])} is defined further down, on line "
                f"{items[position].line + 1}. Move [{row.section}] below the {kind}s that it names.",
            )
        return position

    def _undefined(self, kind: str, word: bytes, known: Collection[bytes]) -> RowFault:
        hint = ""
        if len(self.faults) < _MOST_HINTS and len(known) < _MOST_IDS_SEARCHED:
            by_capitals = {name.upper(): name for name in known}
            for nearest in difflib.get_close_matches(word.upper(), by_capitals, 1):
                hint = f" (the nearest is {self.show(by_capitals[nearest])})"
        return RowFault(f"{kind} {self.show(word)} is not defined{hint}. Define it, or correct the ID.")
