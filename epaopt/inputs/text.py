"""Decodes tables and study files, whatever saved them."""

import codecs
from collections.abc import Collection
from re import split

MOST_BYTES = 64_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252 cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp1257 cp874 gb18030 cp932 cp949 cp950 mac_roman cp850"
)


def decoded(data: bytes, expected: Collection[str] = ()) -> str:
    """A legacy code page carries no mark, so take the one in which most `expected` words appear."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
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
    telling = {word for word in expected if not word.isascii()}
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:2000])

    def score(encoding: str) -> tuple[int, bool]:
        text = lines.decode(encoding, "replace")
        return len(telling.intersection(split(r"""[\s,;|"'=\[\]]+""", text))), "\ufffd" not in text

    return data.decode(max(_CODE_PAGES.split(), key=score), "replace")
