"""From the user's bytes to bytes that EPANET can read, and the code page of the names in them."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from epaopt.epanet.inp.code_pages import CODE_PAGES, guess_encoding
from epaopt.support.errors import InputError

MAX_ID_BYTES = 31

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BARE_CR = re.compile(rb"\r(?![\r\n])")
_CR_LINE_END = re.compile(rb"\r+\n|\r|\n")
_END = re.compile(rb"^[ \t]*\[END\]", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class Text:
    body: bytes
    encoding: str = "utf-8"
    conversions: tuple[str, ...] = ()  # what had to change for EPANET to read it

    def converted(self, body: bytes, what: str) -> "Text":
        return replace(self, body=body, conversions=(*self.conversions, what))


def readings(data: bytes, name: str) -> Iterator[Text]:
    """Ways to read the bytes. The first changes least; the others are for when it has faults."""
    text = _narrowed(data, name)
    _refuse_other_formats(text.body, name)
    text = replace(text, encoding=guess_encoding(text.body))
    if len(_BARE_CR.findall(text.body)) > text.body.count(b"\n"):
        text = _with_line_feeds(text)
    if b"\x1a" in text.body[-4:] and not _END.search(text.body):
        text = text.converted(text.body[: text.body.index(b"\x1a", -4)], "its closing Ctrl-Z was removed")
    yield text
    if _BARE_CR.search(text.body):
        yield (text := _with_line_feeds(text))
    if text.body is not data and text.encoding == "utf-8" and not text.body.isascii():
        yield from _in_code_page(text)


def _narrowed(data: bytes, name: str) -> Text:
    if data.startswith(codecs.BOM_UTF8):
        return Text(data).converted(data[len(codecs.BOM_UTF8) :], "its byte-order mark was removed")
    wide = marked_wide_encoding(data) or _unmarked_utf16(data)
    if wide is None:
        return Text(data)
    try:
        return Text(data).converted(data.decode(wide).encode(), f"{wide[:6].upper()} became UTF-8")
    except UnicodeError:
        raise InputError(
            f"{name} is damaged or truncated {wide[:6].upper()} text. Export it from EPANET again."
        ) from None


def marked_wide_encoding(data: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return encoding
    return None


def _refuse_other_formats(body: bytes, name: str) -> None:
    export = "Open it in EPANET and choose File > Export > Network."
    if not body.strip():
        raise InputError(f"{name} is empty. Export the network from EPANET again.")
    if b"<EPANET2>" in body[:64]:
        raise InputError(f"{name} is a binary EPANET project (.net), not an input file. {export}")
    if b"\0" in body[:1024] and not re.match(rb"\s*[\[;]", body):
        raise InputError(f"{name} is binary, not an EPANET input file. If it is a .net project: {export}")


def _with_line_feeds(text: Text) -> Text:
    return text.converted(_CR_LINE_END.sub(b"\r\n", text.body), "its bare CR line ends became CR LF")


def _in_code_page(text: Text) -> Iterator[Text]:
    """A name can outgrow EPANET's 31 bytes in UTF-8 and still fit in its own code page."""
    letters = text.body.decode()
    for page in CODE_PAGES:
        try:
            body = letters.encode(page)
        except UnicodeError:
            continue
        yield replace(text.converted(body, f"then {page}, to keep its IDs within 31 bytes"), encoding=page)
        return
