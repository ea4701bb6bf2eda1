"""Numbers as spreadsheets write them: either decimal mark, thousands separators, currency signs."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from epaopt.config.currency import without_currency

_PARTS = re.compile(
    r"(?P<before>[^\d+.,-]*)(?P<sign>[-+]?)\s*(?P<digits>[.,]?\d(?:[\d.,]|[ '’](?=\d{3}))*)"
    r"(?P<exponent>[eE][-+]?\d{1,3})?\s*(?P<after>(?:\D.*)?)",
    re.ASCII,
)
_FRACTION = re.compile(r"(?:(\d{1,3})[ -])?(\d{1,2})/([248]|16)\s*(\D*)", re.ASCII)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_OTHER_MARK = {".": ",", ",": "."}


class AmbiguousNumberError(ValueError):
    """Such as 1,234, where nothing shows which mark is the decimal one."""


@dataclass(frozen=True)
class Written:
    """A number, and the words around it."""

    value: float
    before: str = ""
    after: str = ""


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells show beyond doubt."""
    found = (_PARTS.fullmatch(_plain(text)) for text in texts if "." in text or "," in text)
    return {mark for parts in found if parts and (mark := _own_mark(parts["digits"], parts["exponent"]))}


def read_number(text: str, decimal_mark: str | None) -> Written:
    """`decimal_mark` settles only what could be read either way. Raises ValueError."""
    text = _plain(text)
    if fraction := _FRACTION.fullmatch(text):
        return Written(int(fraction[1] or 0) + int(fraction[2]) / int(fraction[3]), after=fraction[4])
    parts = _PARTS.fullmatch(text)
    if not parts:
        raise ValueError(text)
    mark = _own_mark(parts["digits"], parts["exponent"]) or decimal_mark
    if mark is None and _EITHER_WAY.fullmatch(parts["digits"]):
        raise AmbiguousNumberError(text)
    whole, _, decimals = parts["digits"].partition(mark or ".")
    groups = re.split(r"[.,'’ ]", whole)
    # Indian grouping has pairs of digits ahead of the last three.
    if len(groups) > 1 and not re.fullmatch(r"[1-9]\d{0,2}(?: \d{2,3})* \d{3}", " ".join(groups)):
        raise ValueError(text)
    value = float(f"{parts['sign']}{''.join(groups)}.{decimals.replace(' ', '')}{parts['exponent'] or ''}")
    return Written(value, parts["before"].strip(), parts["after"].strip())


def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub(r"(?<=\d)(?=[¼½¾])", " ", text).replace("″", '"').replace("”", '"')
        text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0x2044: "/"})
    text = without_currency(text).removeprefix("'")[:100]
    return re.sub(r"^([^\W\d]+/?)\.\s", r"\1 ", text)  # the point of "Bs. 57" is no decimal mark


def _own_mark(digits: str, exponent: str | None) -> str | None:
    marks = re.findall(r"[.,]", digits)
    if not marks or (_EITHER_WAY.fullmatch(digits) and not exponent):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
