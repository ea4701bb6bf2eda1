"""A table as it was saved (CSV, .xlsx or DataFrame), cut into rows of cells."""

import csv
import io
import re
import sys
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from epaopt.config.text import MOST_BYTES, decoded
from epaopt.config.workbook import Area, Markup, UnsavedFormula, awaits_calculation, markup_of
from epaopt.support.errors import InputError
from epaopt.support.files import read_bytes
from epaopt.support.wording import nearest, quoted

MOST_ROWS = 1_000_000
_MOST_COLUMNS = 256
_END_MARK = "\uffff"
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))
Cell = str | float  # a float only where the source itself held a number
Row = tuple[int, list[Cell]]  # with its line number


@dataclass(frozen=True)
class TableSource:
    """A table held in memory, so that a study can travel without its files."""

    name: str
    data: bytes = b""
    sheet: str | None = None  # the one asked for in a workbook
    rows: tuple[Row, ...] = ()  # of a DataFrame, which has no bytes


@dataclass(frozen=True)
class Sheet:
    """One reading of a source: a worksheet, or the text cut at one delimiter."""

    name: str
    rows: list[Row]
    delimiter: str = ""
    point_is_decimal: bool = False  # unless the numbers themselves show otherwise
    open_quote: int | None = None  # the line from which the text cannot be read
    merged: dict[int, list[tuple[Area, Cell]]] = field(default_factory=dict)  # by each row that they cover


def split_sheet_name(path: Path) -> tuple[Path, str | None]:
    """`prices.xlsx#PVC` names one worksheet."""
    found = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    return (path.with_name(found[1]), found[2]) if found else (path, None)


def load_table(given: object, key: str) -> TableSource:
    if isinstance(given, TableSource):
        return given
    if isinstance(given, str | PathLike):
        path, sheet = split_sheet_name(Path(given))
        return TableSource(str(given), read_bytes(path, MOST_BYTES), sheet)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(given, pandas.DataFrame):
        return TableSource(f"{key} (DataFrame)", rows=tuple(_frame_rows(given)))
    raise InputError(
        f"{key}: a {type(given).__name__} is not a table. Give a CSV or .xlsx file, or a DataFrame."
    )


def readings(source: TableSource, expected: Collection[str]) -> Iterator[Sheet]:
    """Each way to read the source; the header decides which is right. `expected` words tell the code page."""
    if source.rows:
        yield Sheet(source.name, list(source.rows), point_is_decimal=True)
    elif source.data.startswith(b"PK\x03\x04"):
        yield from _worksheets(source)
    elif source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: is an old .xls or an encrypted workbook. Save it as .xlsx or CSV.")
    else:
        text = decoded(source.data, expected)
        if "\0" in text.rstrip("\0"):
            raise InputError(f"{source.name}: is not a text file. Save the table as CSV or .xlsx.")
        for delimiter in [mark for mark in _DELIMITERS if mark in text] or [","]:
            yield _cut(source.name, text.rstrip("\0"), delimiter)


def _cut(name: str, text: str, delimiter: str) -> Sheet:
    """An open quote would swallow the rows below it, and the mark that is put after them."""
    lines = io.StringIO(f"{text}\n{_END_MARK}", newline=None)
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    rows: list[tuple[int, list[str]]] = []
    with suppress(csv.Error):  # a cell beyond all reason, by the same cause
        for cells in islice(reader, 2 * MOST_ROWS):
            rows.append((line, cells))
            line = reader.line_num + 1
    is_whole = bool(rows) and rows[-1][1] == [_END_MARK]
    if rows and (is_whole or "".join(rows[-1][1]).endswith(_END_MARK)):
        line = rows.pop()[0]
    if len(rows) > MOST_ROWS:
        raise _too_long(name)
    return Sheet(name, _filled(name, rows), delimiter, delimiter == ",", None if is_whole else line)


def _too_long(name: str) -> InputError:
    return InputError(f"{name}: has more than the limit of {MOST_ROWS:,} rows. Is it the right file?")


def _worksheets(source: TableSource) -> list[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > 4 * MOST_BYTES:
                raise InputError(f"{source.name}: the workbook is too large. Save the one table as CSV.")
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
            is_raw = any(awaits_calculation(archive.read(name)) for name in parts)
            return [
                _worksheet(source, sheet, markup_of(archive.open(sheet._worksheet_path), is_raw))
                for sheet in _wanted(source, book.worksheets)
            ]
    except InputError:
        raise
    except Exception:  # openpyxl lets the errors of zip, zlib and XML through
        raise InputError(
            f"{source.name}: is not a readable .xlsx workbook. Save it again, or as CSV."
        ) from None


def _wanted(source: TableSource, sheets: list[Any]) -> list[Any]:
    if source.sheet is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title == source.sheet]
    if not named:
        hint = nearest(source.sheet, [sheet.title for sheet in sheets])
        raise InputError(f"{source.name}: the workbook has no sheet {quoted(source.sheet)}.{hint}")
    return named


def _worksheet(source: TableSource, sheet: Any, markup: Markup) -> Sheet:
    name = source.name if source.sheet else f"{source.name}#{sheet.title}"
    sheet.reset_dimensions()  # some writers state them wrongly
    values = [
        list(map(_as_shown, cells[:_MOST_COLUMNS])) for cells in islice(sheet.iter_rows(), 2 * MOST_ROWS)
    ]
    for area in markup.unsaved:
        right = min(area.right + 1, _MOST_COLUMNS)
        for row in values[area.top - 1 : area.bottom]:
            row += [None] * (right - len(row))
            row[area.left : right] = [UnsavedFormula("=")] * (right - area.left)
    rows = _filled(name, enumerate(values, 1))
    lines, merged = [line for line, _ in rows], defaultdict(list)
    for area in markup.merged:
        first = values[area.top - 1][area.left : area.left + 1] if area.top <= len(values) else []
        for line in lines[bisect_left(lines, area.top) : bisect_right(lines, area.bottom)]:
            merged[line].append((area, _cell(first[0] if first else None)))
    return Sheet(name, rows, merged=dict(merged))


def _as_shown(cell: Any) -> object:
    """A whole number in a format such as 000 keeps its leading zeros."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _frame_rows(frame: Any) -> Iterator[Row]:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    yield 0, [_cell(name) for name in frame.columns]
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    yield from _filled("DataFrame", enumerate(cells, 1))


def _filled(name: str, rows: Iterable[tuple[int, Iterable[object]]]) -> list[Row]:
    """Without blank rows and comments."""
    filled: list[Row] = []
    for line, values in rows:
        cells = [_cell(value) for value in values]
        if any(cell != "" for cell in cells) and not str(cells[0]).startswith("# "):
            filled.append((line, cells))
        if line > 2 * MOST_ROWS or len(filled) > MOST_ROWS:
            raise _too_long(name)
    return filled


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, UnsavedFormula):
        return value
    if isinstance(value, Integral) and len(str(value)) > 15:
        return str(value)  # a long ID, which a float would round
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    text = str(value).replace("_x000D_", "").translate(_INVISIBLE).strip()
    # Spreadsheets are made to keep a cell as text by writing ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text
