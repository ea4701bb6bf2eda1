"""A supplier's list with a row for each outside diameter and a column for each class, as a plain list."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from epaopt.config.catalog_columns import (
    INNER,
    MATERIAL,
    NEW_ROUGHNESS,
    NOMINAL,
    OUTER,
    PIECE_LENGTH,
    PLAIN,
    PRICE,
    WALL,
)
from epaopt.config.currency import currency_in, without_currency
from epaopt.config.headers import match_headers
from epaopt.config.numbers import read_number
from epaopt.config.sheets import Cell, Row, Sheet, TableSource, readings
from epaopt.support.errors import InputError
from epaopt.support.wording import listed

_NUMBER = r"[ _:.-]*(\d+(?:[.,]\d+)?)(?![\d.,]*\s*mm)"
_PN = re.compile(rf"(?<![a-z])PN{_NUMBER}(?: ?bar)?|(?<![\w.,])(\d+(?:[.,]\d+)?) ?bar\b", re.IGNORECASE)
_SDR = re.compile(rf"(?<![a-z])S?DR{_NUMBER}", re.IGNORECASE)
_OUTSIDE = re.compile(r"(?<![a-z])(?:o\.? ?d|de|out(?:er|side))(?![a-z])", re.IGNORECASE)
_INCHES = re.compile(r'(?<![a-z])(?:in|inch|inches)\)?$|"', re.IGNORECASE)
_PER_LENGTH = re.compile(
    r"(?:\bper\b|/) ?((?:\d+(?:[.,]\d+)? ?)?(?:m|metres?|meters?|ft|foot))\b", re.IGNORECASE
)
_MATERIAL = re.compile(r"PE[ -]?(?:100|80)|PVC(?!-?[OM]\b)", re.IGNORECASE)
_NOT_ON_OFFER = re.compile(r"[-–—x*/ ]*|n/?a|nan|none|null|0|poa|on request", re.IGNORECASE)
_MOST_TITLE_ROWS, _MOST_HEADER_ROWS = 50, 4
# The SDR of each PN, as in EN 12201 and ISO 1452. PVC-U over 90 mm has a smaller safety factor.
_RATIOS: dict[str, dict[float, float]] = {
    "PE100": {4: 41, 5: 33, 6: 26, 6.3: 26, 8: 21, 10: 17, 12.5: 13.6, 16: 11, 20: 9, 25: 7.4},
    "PE80": {3.2: 41, 4: 33, 5: 26, 6: 21, 6.3: 21, 8: 17, 10: 13.6, 12.5: 11, 16: 9, 20: 7.4},
    "PVC": {6: 33, 8: 26, 10: 21, 12.5: 17, 16: 13.6, 20: 11},
    "PVC over 90 mm": {6: 41, 8: 33, 10: 26, 12.5: 21, 16: 17, 20: 13.6, 25: 11},
}


@dataclass
class _Class:
    pn: float | None
    sdr: float | None
    material: str = ""  # where its own header names one
    columns: dict[str, int] = field(default_factory=dict)  # of its price, wall and bore
    price_header: str = ""

    @property
    def name(self) -> str:
        return f"PN{self.pn:g}" if self.pn else f"SDR {self.sdr:g}"


def nominal_pressure(text: str) -> float | None:
    """In bar, of a class such as "PN 12.5"."""
    return _figure(_PN, text)


def by_class(source: TableSource) -> tuple[Sheet, tuple[str, ...]] | None:
    """With a row for each size and class, and what had to be assumed. None for a list of another shape."""
    found = []
    for sheet in readings(source, ()):
        found += [plain] if (plain := _as_plain_list(sheet)) else []
        if found and sheet.delimiter:
            break
    if len(found) > 1:
        names = listed([sheet.name for sheet, _ in found], "or")
        raise InputError(f"{source.name}: several sheets have such a table. Name one: {names}.")
    return found[0] if found else None


def _as_plain_list(sheet: Sheet) -> tuple[Sheet, tuple[str, ...]] | None:
    rows = [(line, _with_labels(cells)) for line, cells in sheet.rows[:_MOST_TITLE_ROWS]]
    for top in (at for at, row in enumerate(rows) if _names_classes(row[1])):
        below = range(top + 1, min(top + _MOST_HEADER_ROWS, len(rows) - 1) + 1)
        first = next((at for at in below if _is_data(rows[at][1])), top + 1)
        for start in range(top, max(top - 2, -1), -1):
            headers = _joined(rows[start:first])
            if (size := _size_column(headers)) is not None and (classes := _classes(headers, size)):
                title = " ".join(str(cell) for _, cells in rows[:start] for cell in cells)
                return _List(sheet, headers, size, classes, title).unfolded(rows[top][0], sheet.rows[first:])
    return None


def _figure(pattern: re.Pattern[str], text: str) -> float | None:
    found = pattern.search(text)
    return float(next(filter(None, found.groups())).replace(",", ".")) if found else None


def _material_in(text: str) -> str:
    return re.sub("[ -]", "", named[0].upper()) if (named := _MATERIAL.search(text)) else ""


def _number(cell: Cell) -> float | None:
    with suppress(ValueError):
        written = read_number(str(cell), ".")
        return written.value if written.before.casefold() in ("", "ø", "dn", "od") else None
    return None


def _with_labels(cells: list[Cell]) -> list[Cell]:
    """A row such as "SDR, 26, 17" names classes too."""
    label = re.fullmatch(
        r"(PN|S?DR)(?: ?\(?bar\)?)?", next((str(c) for c in cells if c != ""), ""), re.IGNORECASE
    )
    return [f"{label[1]} {cell}" if label and _number(cell) else cell for cell in cells]


def _names_classes(cells: list[Cell]) -> bool:
    has_class = any(_PN.search(str(cell)) or _SDR.search(str(cell)) for cell in cells[1:])
    return has_class and not any(_number(cell) and not _PN.search(str(cell)) for cell in cells)


def _is_data(cells: list[Cell]) -> bool:
    return any(_number(cell) and not _PN.search(str(cell)) for cell in cells)


def _joined(block: list[Row]) -> list[str]:
    """Each column's header, from top to bottom. A cell spans the empty ones beside it that head something."""
    width = max(len(cells) for _, cells in block)
    grid = [[str(cell) for cell in cells] + [""] * (width - len(cells)) for _, cells in block]
    for depth, row in enumerate(grid):
        for at in range(2, width):
            is_new_above = any(upper[at] != upper[at - 1] for upper in grid[:depth])
            if not row[at] and not is_new_above and any(lower[at] for lower in grid[depth + 1 :]):
                row[at] = row[at - 1]
    return [" ".join(" ".join(column).split()) for column in zip(*grid, strict=True)]


def _size_column(headers: list[str]) -> int | None:
    plain = [re.sub(r"\b(?:PN|S?DR)\b(?: ?\(?bar\)?)?", "", text) for text in headers]
    own = [at for at, text in enumerate(headers) if not (_PN.search(text) or _SDR.search(text))]
    found = match_headers(
        [text if at in own else "" for at, text in enumerate(plain)], (OUTER, PLAIN, NOMINAL)
    )
    named = [found[column][0].position for column in (OUTER, PLAIN, NOMINAL) if column in found]
    return next(iter([at for at in own if _OUTSIDE.search(headers[at])] + named), None)


def _classes(headers: list[str], size: int) -> list[_Class]:
    classes: dict[tuple[float | None, float | None, str], _Class] = {}
    for at, text in enumerate(headers):
        key = _figure(_PN, text), _figure(_SDR, text), _material_in(text)
        if at == size or not any(key[:2]):
            continue
        rest = _MATERIAL.sub("", _SDR.sub("", _PN.sub("", text))).replace("()", "").strip(" _/,-")
        if role := _role(rest):
            alike = (
                one for one in classes.values() if not (one.material and key[2] and one.material != key[2])
            )
            same = (one for one in alike if one.pn and one.pn == key[0] and role not in one.columns)
            one = next(same, None) or classes.setdefault(key, _Class(*key))
            if one.columns.setdefault(role, at) != at:
                return []  # two lists side by side
            one.material = one.material or key[2]
            one.sdr, one.price_header = one.sdr or key[1], rest if role == "price" else one.price_header
    return [one for one in classes.values() if "price" in one.columns]


def _role(header: str) -> str | None:
    for role, column in (("wall", WALL), ("bore", INNER)):
        if match_headers([header, f"{header} mm"], [column]):
            return role
    words = without_currency(header).strip("()[] ")
    return "price" if not words or match_headers([header, f"price {header}"], [PRICE]) else None


@dataclass(frozen=True)
class _List:
    sheet: Sheet
    headers: list[str]
    size: int
    classes: list[_Class]
    title: str
    doubts: dict[str, None] = field(default_factory=dict)

    def unfolded(self, line: int, data: list[Row]) -> tuple[Sheet, tuple[str, ...]]:
        unit = "in" if _INCHES.search(self.headers[self.size]) else "mm"
        found = match_headers(self.headers, (MATERIAL, NEW_ROUGHNESS, PIECE_LENGTH))
        kept = [headings[0].position for headings in found.values()]
        header: list[Cell] = [
            f"outer_diameter_{unit}",
            self._price_header(unit, PIECE_LENGTH in found),
            "class",
        ]
        header += [f"wall_thickness_{unit}", "sdr", "pressure_class_bar", *(self.headers[at] for at in kept)]
        is_mixed = MATERIAL not in found and len({one.material for one in self.classes} - {""}) > 1
        rows: list[Row] = [(line, [*header, *["material"] * is_mixed])]
        for number, cells in data:
            cells = cells + [""] * (len(self.headers) - len(cells))
            if sum(_number(cell) is not None for cell in cells) > (_number(cells[self.size]) is not None):
                for row, material in self._sizes(cells, unit):
                    rows.append((number, [*row, *(cells[at] for at in kept), *[material] * is_mixed]))
        return replace(self.sheet, rows=rows, merged={}), tuple(self.doubts)

    def _sizes(self, cells: list[Cell], unit: str) -> Iterator[tuple[list[Cell], str]]:
        """Each with its material: that of its column, or else of its row, or else of the list."""
        outside = _number(cells[self.size]) or 0.0
        headers = self.headers if len({*map(_material_in, self.headers)} - {""}) < 2 else []
        usual = _material_in(" ".join([*map(str, cells), self.title, *headers, self.sheet.name]))
        for one in self.classes:
            material = one.material or usual
            is_large = material == "PVC" and (unit == "in" or outside > 90)
            ratios = _RATIOS.get("PVC over 90 mm" if is_large else material, {})
            price = cells[one.columns["price"]]
            if price == 0 or _NOT_ON_OFFER.fullmatch(str(price)):
                continue
            wall = cells[one.columns["wall"]] if "wall" in one.columns else ""
            if "bore" in one.columns and (bore := _number(cells[one.columns["bore"]])):
                wall = (outside - bore) / 2
            sdr = one.sdr or ("" if one.columns.keys() - {"price"} else self._ratio(one, ratios, material))
            rating = one.pn or self._class(one, ratios, material)
            yield [cells[self.size], price, one.name, wall, sdr, rating], material

    def _ratio(self, one: _Class, ratios: dict[float, float], material: str) -> float:
        if one.pn not in ratios:
            raise InputError(
                f"{self.sheet.name}: nothing gives the bore of {one.name}. Add its SDR, as in "
                f"'{one.name} SDR 17', a column '{one.name} wall mm', or a title with PE100, PE80 or PVC."
            )
        self._doubt(f"it gives no walls, so each class has the standard SDR of {material}.")
        return ratios[one.pn]

    def _class(self, one: _Class, ratios: dict[float, float], material: str) -> Cell:
        if pn := next((pn for pn, sdr in ratios.items() if sdr == one.sdr), None):
            self._doubt(f"it gives no PN, so each SDR has the standard class of {material}.")
            return float(pn)
        self._doubt(f"{one.name} has no pressure class, so none is checked. Write it like 'PN10 {one.name}'.")
        return ""

    def _price_header(self, unit: str, has_lengths: bool) -> str:
        own = self.classes[0].price_header
        for text in (own, f"price {own}"):
            if any(headings[0].unit for headings in match_headers([text], [PRICE]).values()):
                return text
        per = found[1] if (found := _PER_LENGTH.search(self.title)) else "length" * has_lengths
        if not per:
            per = "ft" if unit == "in" else "m"
            self._doubt(f"its prices are taken to be per {per}. If not, say so in a title: 'Prices per 6 m'.")
        return f"price {currency_in(own) or currency_in(self.title)} per {per}"

    def _doubt(self, text: str) -> None:
        self.doubts[f"{self.sheet.name}: {text}"] = None
