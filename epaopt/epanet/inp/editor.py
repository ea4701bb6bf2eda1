"""Changes single words and adds single rows, leaving every other byte as it is."""

from collections.abc import Mapping, Sequence, Set
from itertools import chain, count

from epaopt.epanet.inp.document import (
    LINK_SECTIONS,
    MAX_LINE_BYTES,
    NODE_SECTIONS,
    Document,
    split,
    word_spans,
)
from epaopt.epanet.inp.encoding import MAX_ID_BYTES

# They follow the nodes and links.
_NAMING_ELEMENTS = ("DEMANDS", "STATUS", "TAGS", "COORDINATES", "VERTICES", "CONTROLS", "RULES", "ENERGY")


class Editor:
    def __init__(self, document: Document) -> None:
        self.document = document
        self._replaced: dict[int, bytes] = {}
        self._above: dict[int, list[bytes]] = {}
        self._below: dict[int, list[bytes]] = {}
        self._new_sections: dict[str, list[bytes]] = {}
        self._last_rows: dict[str, int | None] = {}
        self._taken: dict[str, set[bytes]] = {}

    def line(self, line: int) -> bytes:
        return self._replaced.get(line, self.document.lines[line])

    def change(self, line: int, words: Mapping[int, bytes]) -> None:
        self._replaced[line] = with_words(self.line(line), words)

    def replace(self, line: int, text: bytes) -> None:
        """Empty text deletes the line."""
        self._replaced[line] = text

    def add_above(self, line: int, *texts: bytes) -> None:
        self._above.setdefault(line, []).extend(text + self.document.newline for text in texts)

    def add_below(self, line: int, text: bytes) -> None:
        self._below.setdefault(line, []).append(text + self.document.newline)

    def row_like(self, line: int, words: Sequence[bytes]) -> bytes:
        """A row without comment or line end, in the columns of another."""
        sample = self.document.lines[line]
        spans = word_spans(sample)[: len(words)]
        if not spans or sample[spans[0][0]] == ord("["):
            return b" " + b"  ".join(words)
        row = with_words(sample[: spans[-1][1]], dict(enumerate(words[: len(spans)])))
        return b"  ".join([row, *words[len(spans) :]])

    def append(self, section: str, words: Sequence[bytes]) -> None:
        """Add a row at the end of a section, which is made if the file lacks it."""
        if section not in self._last_rows:
            self._last_rows[section] = self._last_line(section)
        if (line := self._last_rows[section]) is None:
            self._new_sections.setdefault(section, []).append(b" " + b"  ".join(words))
        else:
            self.add_below(line, self.row_like(line, words))

    def fresh_id(self, section: str, stem: bytes, suffix: str) -> bytes:
        """A new ID for a curve, a pattern or a rule."""
        if section not in self._taken:
            self._taken[section] = {
                row.words[-1 if section == "RULES" else 0].upper() for row in self.document.rows(section)
            }
        return fresh_id(stem, suffix, self._taken[section], self.document.text.encoding)

    def render(self, without: Set[int] = frozenset()) -> bytes:
        document, newline = self.document, self.document.newline
        lines = [*document.lines, b""]
        for line, text in self._replaced.items():
            lines[line] = self._fitted(text)
        for line in without:
            lines[line] = b";" + newline
        for line, added in self._above.items():
            lines[line] = b"".join(added) + lines[line]
        below = {line: b"".join(rows) for line, rows in self._below.items()}
        for section in sorted(self._new_sections):
            rows = newline.join([f"[{section}]".encode(), *self._new_sections[section], newline])
            below[document.end - 1] = below.get(document.end - 1, b"") + rows
        for line, rows in below.items():
            lines[line] += rows if lines[line].endswith(b"\n") or not lines[line] else newline + rows
        return b"".join(lines)

    def _last_line(self, name: str) -> int | None:
        """The last row of a section, or without one its heading and the comments right below that."""
        if not (sections := self.document.named(name)):
            return None
        _, heading, stop = sections[-1]
        if (
            name in _NAMING_ELEMENTS
            and heading < self.document.named(*NODE_SECTIONS, *LINK_SECTIONS)[-1].heading
        ):
            return None
        lines = self.document.lines
        if rows := [line for line in range(heading + 1, stop) if split(lines[line])]:
            return rows[-1]
        return next(line for line in range(heading, stop) if line + 1 == stop or not lines[line + 1].strip())

    def _fitted(self, line: bytes) -> bytes:
        """A row that has outgrown EPANET's longest line hands its comment to the next."""
        if len(line) <= MAX_LINE_BYTES:
            return line
        row, semicolon, comment = line.partition(b";")
        return b" ".join(row.split()) + b"    " + self.document.newline + semicolon + comment


def fresh_id(stem: bytes, suffix: str, taken: set[bytes], encoding: str) -> bytes:
    """An ID that fits and is new in any letter case. `taken` holds capitals, and gains it."""
    endings = chain([suffix], (f"{suffix}_{number}" for number in count(len(taken))))
    for ending in map(str.encode, endings):
        name = stem[: MAX_ID_BYTES - len(ending)].decode(encoding, "ignore").encode(encoding) + ending
        if name.upper() not in taken:
            break
    taken.add(name.upper())
    return name


def with_words(line: bytes, words: Mapping[int, bytes]) -> bytes:
    """Replace words. Later columns stay where they are as long as the blanks before them allow."""
    spans = word_spans(line)
    parts, excess = [line[: spans[0][0]]], 0
    for field, (start, stop) in enumerate(spans):
        word = words.get(field, line[start:stop])
        gap = line[stop : spans[field + 1][0]] if field + 1 < len(spans) else line[stop:]
        excess += len(word) - (stop - start)
        rest = gap.lstrip(b" ")
        blanks = len(gap) - len(rest)
        if excess and field + 1 < len(spans) and (blanks > 1 or (blanks and rest)):
            kept = max(blanks - excess, 0 if rest else 1)
            gap, excess = b" " * kept + rest, excess - (blanks - kept)
        else:
            excess = 0
        parts += [word, gap]
    return b"".join(parts)


def numeral(value: float, digits: int = 10) -> bytes:
    """Ten digits move no head by a micrometre, and still turn 304.8 mm into 12 inches."""
    return repr(float(f"{value:.{digits}g}")).removesuffix(".0").encode()
