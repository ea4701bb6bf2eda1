"""A file as sections, rows and words, cut exactly where EPANET cuts them."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from epaopt.epanet.inp.encoding import Text

MAX_LINE_BYTES = 1023
MAX_WORDS = 40
NODE_SECTIONS = ("JUNCTIONS", "RESERVOIRS", "TANKS")
LINK_SECTIONS = ("PIPES", "PUMPS", "VALVES")
PREAMBLE = ""  # the section of whatever stands above the first heading

_WORD = re.compile(rb'"[^"\r\n]*"?|[^ \t\r\n]+')
_NEEDS_CARE = re.compile(rb'["\x00\x0b\x0c]')
_HEADING = re.compile(rb"[ \t\r]*\[([^\]\s;]*)(\]?)")


class Row(NamedTuple):
    line: int  # position in Document.lines
    section: str
    words: list[bytes]


class Section(NamedTuple):
    name: str
    heading: int
    stop: int


class Document:
    """Rows are cut into words on demand, so that a large file is held once."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.lines = io.BytesIO(text.body).readlines()
        self.newline = b"\r\n" if 2 * text.body.count(b"\r\n") > len(self.lines) else b"\n"
        self.end = len(self.lines)  # the line of [END]
        headings = [(-1, PREAMBLE)]
        for index, line in enumerate(self.lines):
            if b"[" in line and (found := _HEADING.match(line)):
                name = found[1].upper().decode("latin-1") + ("" if found[2] and found[1] else " ")
                if name == "END":
                    self.end = index
                    break
                headings.append((index, name))
        stops = [index for index, _ in headings[1:]] + [self.end]
        self.sections = [Section(name, at, stop) for (at, name), stop in zip(headings, stops, strict=True)]

    def named(self, *names: str) -> list[Section]:
        return [section for section in self.sections if section.name in names]

    def rows(self, *names: str) -> Iterator[Row]:
        """The rows of these sections, in the file's order."""
        return self.rows_in(self.named(*names))

    def rows_in(self, sections: Iterable[Section]) -> Iterator[Row]:
        for name, heading, stop in sections:
            for index in range(heading + 1, stop):
                if words := split(self.lines[index][:MAX_LINE_BYTES]):
                    yield Row(index, name, words[:MAX_WORDS])

    def words(self, line: int) -> list[bytes]:
        return split(self.lines[line][:MAX_LINE_BYTES])

    def decode(self, word: bytes) -> str:
        return word.decode(self.text.encoding, "backslashreplace")


def split(line: bytes) -> list[bytes]:
    data = line.partition(b";")[0]
    if not _NEEDS_CARE.search(data):
        return data.split()
    words = (data[start:stop] for start, stop in word_spans(line))
    return [word.strip(b'"') if word.startswith(b'"') else word for word in words]


def word_spans(line: bytes) -> list[tuple[int, int]]:
    """Where each word lies, quotes included."""
    return [found.span() for found in _WORD.finditer(line.partition(b";")[0].partition(b"\0")[0])]


def keyword(word: bytes, *stems: str) -> str | None:
    """The first stem that the word starts with: EPANET reads no further than that."""
    upper = word.upper().decode("latin-1")
    return next((stem for stem in stems if upper.startswith(stem)), None)
