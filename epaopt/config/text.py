"""Decodes tables and study files, whatever saved them."""

import codecs
from collections.abc import Collection
from re import split

from epaopt.epanet.inp.code_pages import CODE_PAGES, guess_encoding
from epaopt.epanet.inp.encoding import marked_wide_encoding

MOST_BYTES = 64_000_000


def decoded(data: bytes, expected: Collection[str] = ()) -> str:
    """A legacy code page carries no mark, so take the one in which most `expected` words appear."""
    if encoding := marked_wide_encoding(data):
        return data.decode(encoding, "replace")
    start = data[:400]
    if start.count(0) > len(start) / 4:
        return data.decode(
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace"
        )
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        data = data.removeprefix(codecs.BOM_UTF8)
    return data.decode(_code_page(data, {word for word in expected if not word.isascii()}), "replace")


def _code_page(data: bytes, telling: set[str]) -> str:
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:2000])

    def words_found(encoding: str) -> int:
        return len(telling.intersection(split(r"""[\s,;|"'=\[\]]+""", lines.decode(encoding, "replace"))))

    letters = [letter for letter in lines.decode("utf-8", "replace") if not letter.isascii()]
    is_damaged_utf8 = letters.count("\ufffd") < len(letters) / 4
    return max(
        ["utf-8" if is_damaged_utf8 else guess_encoding(lines), "utf-8", *CODE_PAGES, "mac_roman", "cp850"],
        key=words_found,
    )
