"""Reads the rows of a table as text and SI numbers. Every message names the file and the line."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

from epaopt.config.currency import currency_and_length, without_currency
from epaopt.config.headers import IMPLIED_UNITS, Column, choose_heading, match_headers, refuse_near_misses
from epaopt.config.numbers import AmbiguousNumberError, Written, decimal_marks, read_number
from epaopt.config.quantities import DIAMETER, LARGEST, Kind, has_bare_unit
from epaopt.config.roughness import ROUGHNESS, roughness_in_si
from epaopt.config.sheets import Cell, Row, Sheet, TableSource, readings
from epaopt.config.workbook import UnsavedFormula
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, listed, quoted

_MOST_TITLE_ROWS = 50
_NO_VALUE = ("", "-", "–", "—", "n/a", "na", "nan", "null", "none")
_TOTALS = ("total", "totals", "sum", "grand total")
_FAILED_FORMULA = re.compile(r"#(?:[A-Z/0]+[!?]|N/A)")
_UNSAVED = "is a formula with no saved value. Open the workbook in a spreadsheet program and save it again."


@dataclass(frozen=True)
class Layout:
    """What one kind of table holds. Of each tuple in `required`, at least one column must be there."""

    columns: tuple[Column, ...]
    required: tuple[tuple[Column, ...], ...]

    @property
    def example(self) -> str:
        return ",".join(choices[0].header for choices in self.required)


class Table:
    def __init__(self, source: TableSource | Sheet, layout: Layout, network: Network) -> None:
        self.network = network
        self._sheet, top = _find_header(source, layout, network)
        self.name = self._sheet.name
        if self._sheet.open_quote:
            raise InputError(f"{self.place(self._sheet.open_quote)}: a quote is left open. Close it.")
        line, self._header = self._sheet.rows[top]
        self._rows, self._header_line = self._sheet.rows[top + 1 :], line
        if any(isinstance(cell, UnsavedFormula) for cell in self._header):
            raise InputError(f"{self.place(line)}: a cell of the header {_UNSAVED}")
        self._take_row_of_units(layout)
        found = match_headers(self._header, layout.columns)
        place = self.place(line)
        taken = {heading.position for headings in found.values() for heading in headings}
        self._extra = [cell for position, cell in enumerate(self._header) if position not in taken]
        refuse_near_misses(self._extra, [column for column in layout.columns if column not in found], place)
        self.headings = {
            column: choose_heading(column, headings, network.units, place)
            for column, headings in found.items()
        }
        self._marks: dict[Column, str | None] = {}
        self.currencies: dict[Column, str] = {}  # the first unknown word beside a price

    def place(self, line: int) -> str:
        return f"{self.name}, {'line' if self._sheet.delimiter else 'row'} {line}" if line else self.name

    def has_extra(self, column: Column) -> bool:
        """Whether a header that the layout does not know is this column's."""
        return bool(match_headers(self._extra, [column]))

    @property
    def is_empty(self) -> bool:
        return next(self._records(), None) is None

    def read(self, take: Callable[["TableRow"], None]) -> None:
        """Hands over each row of data, and tells all their faults together."""
        with Faults() as faults:
            for record in self._records():
                with faults.caught():
                    self._check_width(record)
                    take(record)

    def decimal_mark(self, column: Column) -> str | None:
        """As the column's own numbers show it, or else the table's, or else the format."""
        if column not in self._marks:
            marks = decimal_marks(self._texts(column)) or self._all_marks
            if not marks and self._sheet.point_is_decimal and not any("," in t for t in self._texts(column)):
                marks = {"."}
            self._marks[column] = next(iter(marks)) if len(marks) == 1 else None
        return self._marks[column]

    @cached_property
    def _all_marks(self) -> set[str]:
        return decimal_marks(text for column in self.headings if column.kind for text in self._texts(column))

    def _texts(self, column: Column) -> Iterator[str]:
        cells = (record.cell(column) for record in self._records())
        return (cell for cell in cells if isinstance(cell, str))

    def _records(self) -> Iterator["TableRow"]:
        return (TableRow(self, row[0], self._unmerged(row)) for row in self._rows if not self._is_remark(row))

    def _unmerged(self, row: Row) -> list[Cell]:
        """A merged cell gives its value to every cell that it covers."""
        line, cells = row
        for area, value in self._sheet.merged.get(line, ()):
            if area.top > self._header_line:
                cells = cells + [""] * (len(self._header) - len(cells))
                cells = [value if area.left <= at <= area.right else cell for at, cell in enumerate(cells)]
        return cells

    def _is_remark(self, row: Row) -> bool:
        """A repeated header, a total, or a sentence on a row of its own."""
        filled = [cell for cell in row[1] if cell != ""]
        first = str(filled[0])
        if first in self.network.nodes.index or first in self.network.links.index:
            return False
        if first.casefold() in _TOTALS or row[1] == self._header:
            return True
        is_sentence = len(filled) == 1 and not first[0].isdigit() and (" " in first or first[0] == "#")
        goes_on = any(area.top < row[0] for area, _ in self._sheet.merged.get(row[0], ()))
        return is_sentence and not (goes_on or _FAILED_FORMULA.fullmatch(first) or self._swallows_rows(first))

    def _swallows_rows(self, cell: Cell) -> bool:
        """Between two stray quotes lie rows of data, and not the lines of a note."""
        delimiter, (_, *lines) = self._sheet.delimiter, str(cell).split("\n")
        if not (delimiter and lines) or str(cell).count(delimiter) < len(self._header) - 1:
            return False
        parts = (part.strip() for line in lines for part in line.split(delimiter))
        nodes, links = self.network.nodes.index, self.network.links.index
        return any(re.fullmatch(r"[\d.,]+", part) or part in nodes or part in links for part in parts)

    def _check_width(self, record: "TableRow") -> None:
        if not self._sheet.delimiter:
            return
        if any(map(self._swallows_rows, record.cells)):
            raise record.fault("a cell runs on into the next lines. Close its quote.")
        beyond = record.cells[len(self._header) :]
        if self._sheet.delimiter == "," and any(str(cell)[:1].isdigit() for cell in beyond):
            raise record.fault(
                "has more cells than the header. Put quotes round numbers with a comma, or use semicolons."
            )

    def _take_row_of_units(self, layout: Layout) -> None:
        """Units may stand in a row of their own under the names."""
        header, below = list(self._header), self._rows[0][1] if self._rows else []
        is_row_of_units = False
        for column, headings in match_headers(header, layout.columns).items():
            at, named = headings[0].position, headings[0].unit
            cell = str(below[at]) if at < len(below) and column.kind else ""
            if cell[:1].isdigit():
                return
            text = re.split(r"/|\bper\b", cell)[-1] if column.is_price else cell
            unit = column.kind and column.kind.unit_named(without_currency(text).strip("()[] /"))
            if unit and named in (None, unit):
                is_row_of_units, header[at] = True, header[at] if named else f"{header[at]} {cell}"
        if is_row_of_units:
            self._header, self._rows = header, self._rows[1:]


@dataclass(frozen=True)
class TableRow:
    """One row of data."""

    table: Table
    line: int
    cells: list[Cell]

    @property
    def place(self) -> str:
        return self.table.place(self.line)

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def cell(self, column: Column) -> Cell:
        heading = self.table.headings.get(column)
        return self.cells[heading.position] if heading and heading.position < len(self.cells) else ""

    def text(self, column: Column) -> str:
        cell = self._value(column)
        return re.sub(r"\s*\n\s*", " ", cell) if isinstance(cell, str) else f"{cell:.15g}"

    def _value(self, column: Column) -> Cell:
        cell = self.cell(column)
        if isinstance(cell, UnsavedFormula):
            raise self.fault(f"the cell under {quoted(self.table.headings[column].text)} {_UNSAVED}")
        if isinstance(cell, str) and _FAILED_FORMULA.fullmatch(cell):
            header = quoted(self.table.headings[column].text)
            raise self.fault(f"the formula under {header} gives {cell}. Mend it, or write the value there.")
        return cell

    def number(self, column: Column) -> float | None:
        """In SI; None for an empty cell."""
        cell, kind = self._value(column), column.kind
        if kind is None or (isinstance(cell, str) and cell.casefold() in _NO_VALUE):
            return None
        written = self._written(cell, column)
        if not kind.units:
            return written.value
        unit, network = self.unit(column), self.table.network
        if kind is ROUGHNESS:
            return roughness_in_si(written.value, unit, network, self.place)
        # A diameter or a price comes from a supplier, whose units need not be those of the network.
        if unit is None and (kind is DIAMETER or column.is_price or not has_bare_unit(kind, network.units)):
            raise _unit_wanted(self.table, column, kind)
        factor = kind.factor(unit or kind.metric_unit, network)
        return written.value / factor if column.is_price else written.value * factor

    def _written(self, cell: Cell, column: Column) -> Written:
        try:
            text = isinstance(cell, str)
            written = (
                read_number(str(cell), self.table.decimal_mark(column)) if text else Written(float(cell))
            )
        except AmbiguousNumberError as error:
            whole = "".join(filter(str.isdigit, str(error)))
            raise self.fault(
                f"{quoted(cell)} is ambiguous: its mark may stand for decimals or for thousands. "
                f"Write {whole}, or {whole[:-3]}.{whole[-3:]}0."
            ) from None
        except ValueError:
            raise self._not_a_number(column) from None
        if not abs(written.value) < LARGEST:
            raise self._not_a_number(column)
        return written

    def unit(self, column: Column) -> str | None:
        """Of a number: the cell's own, or else the header's."""
        written, kind = self._written(self.cell(column), column), column.kind
        assert kind is not None
        heading, before, after = self.table.headings[column], written.before.casefold(), written.after
        if column.is_price:
            before, after = "", self._priced_length(written, column)
        own = kind.unit_named(after) if after else None
        implied = kind.unit_named(IMPLIED_UNITS.get(before, ""))
        if (after and own is None) or (before not in ("", "ø", "⌀") and implied is None):
            raise self._not_a_number(column)
        return own or implied or heading.unit

    def _priced_length(self, written: Written, column: Column) -> str:
        if (found := currency_and_length(written.before, written.after)) is None:
            raise self._not_a_number(column)
        currency, length = found
        if currency and (first := self.table.currencies.setdefault(column, currency)) != currency:
            raise self.fault(
                f"the price is in {quoted(currency)}, and others in {quoted(first)}. Use one currency."
            )
        return length

    def _not_a_number(self, column: Column) -> InputError:
        header = quoted(self.table.headings[column].text)
        return self.fault(
            f"{quoted(self.text(column))} under {header} is not a number. Write one, or take out the row."
        )


def _unit_wanted(table: Table, column: Column, kind: Kind) -> InputError:
    heading = table.headings[column]
    stem, own = column.header.removesuffix(kind.metric_unit), kind.unit_of(table.network.units)
    other = kind.us_unit if own == kind.metric_unit else own
    return InputError(
        f"{table.name}: column {quoted(heading.text)} has no unit. "
        f"Name it {stem}{kind.metric_unit} or {stem}{other}."
    )


def _find_header(source: TableSource | Sheet, layout: Layout, network: Network) -> tuple[Sheet, int]:
    expected = {*network.nodes.ids, *network.links.ids, *network.links.tags}
    complete: list[tuple[Sheet, int]] = []
    closest: tuple[int, Sheet, Row] | None = None
    for sheet in [source] if isinstance(source, Sheet) else readings(source, expected):
        for top, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
            found = match_headers(row[1], layout.columns)
            if all(found.keys() & set(choices) for choices in layout.required):
                complete.append((sheet, top))
                break
            if closest is None or len(found) > closest[0]:
                closest = len(found), sheet, row
        if complete and sheet.delimiter:
            break
    if len(complete) > 1:
        names = listed([sheet.name for sheet, _ in complete], "or")
        raise InputError(f"{source.name}: several sheets have such a table. Name one: {names}.")
    if not complete:
        raise _no_header(source, layout, closest)
    return complete[0]


def _no_header(
    source: TableSource | Sheet, layout: Layout, closest: tuple[int, Sheet, Row] | None
) -> InputError:
    if closest is None:
        return InputError(f"{source.name}: is empty. It needs a header such as {layout.example}, and rows.")
    _, sheet, (_, cells) = closest
    found = match_headers(cells, layout.columns)
    missing = [choices[0].header for choices in layout.required if not found.keys() & set(choices)]
    seen = listed([quoted(cell) for cell in cells if cell != ""], most=6)
    return InputError(
        f"{sheet.name}: has no column {listed(missing, 'or')}; it has {seen}. "
        f"Give it a header such as {layout.example}."
    )
