"""A table in the file's units, which a page shows as text and a spreadsheet holds as numbers."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import isfinite
from typing import Any

from epaopt.config.quantities import DIAMETER, Kind
from epaopt.report.formatting import Formats, figure
from epaopt.report.rounding import apportioned
from epaopt.report.rows import plain

Cell = str | float | None
_MOST_DECIMALS = 3
_MONEY = ("Cost", "Running total")  # their keys are the same in every currency


@dataclass(frozen=True)
class Column:
    title: str
    show: Callable[[float], str] | None = None  # None for a column of text
    unit: str = ""
    factor: float = 1.0  # an SI value is divided by it
    optional: bool = False  # a page leaves it out where it is empty
    is_remark: bool = False  # a page sets it under its row; only for the last column

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    @property
    def key(self) -> str:
        """Its name for scripts, such as size_mm."""
        return re.sub(r"\W+", "_", (self.title if self.title in _MONEY else self.heading).lower()).strip("_")

    @property
    def decimals(self) -> int:
        """Read off a sample."""
        return len(self.text(1000.0).partition(".")[2])

    def value(self, si: Any) -> Cell:
        if self.show is None or si is None or isinstance(si, str):
            return si
        return plain(si / self.factor)

    def text(self, value: Cell) -> str:
        return value or "" if value is None or isinstance(value, str) else (self.show or figure)(value)


@dataclass(frozen=True)
class Sheet:
    title: str
    columns: tuple[Column, ...]
    rows: list[list[Cell]]
    total: list[Cell] | None = None

    @classmethod
    def of(
        cls,
        title: str,
        columns: Sequence[Column],
        rows: Iterable[Sequence[Any]],
        total: Sequence[Any] | None = None,
    ) -> "Sheet":
        """From values in SI."""

        def converted(row: Sequence[Any]) -> list[Cell]:
            return [column.value(si) for column, si in zip(columns, row, strict=True)]

        return cls(title, tuple(columns), list(map(converted, rows)), converted(total) if total else None)

    def __bool__(self) -> bool:
        return bool(self.rows)

    def trimmed(self) -> "Sheet":
        """Without the optional columns that are empty."""
        kept = [
            at
            for at, column in enumerate(self.columns)
            if not column.optional or any(row[at] not in (None, "") for row in self.rows)
        ]
        return Sheet(
            self.title,
            tuple(self.columns[at] for at in kept),
            [[row[at] for at in kept] for row in self.rows],
            self.total and [self.total[at] for at in kept],
        )

    def adding_up(self) -> "Sheet":
        """Rounded for reading, so that the rows as shown add up to the total as shown."""
        if not self.total or not self.rows:
            return self
        by_column: list[Sequence[Any]] = list(zip(*self.rows, strict=True))
        for at, (column, total) in enumerate(zip(self.columns, self.total, strict=True)):
            if column.show and isinstance(total, float):
                by_column[at] = apportioned(by_column[at], column.decimals, total)
        return replace(self, rows=list(map(list, zip(*by_column, strict=True))))

    def lines(self) -> list[str]:
        """For the terminal: units under the titles, text flush left and numbers flush right."""
        units = [f"({column.unit})" if column.unit else "" for column in self.columns]
        table = [
            [column.title for column in self.columns],
            *[units] * any(units),
            *map(self.texts, self.rows),
        ]
        widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
        pads = [str.rjust if column.show else str.ljust for column in self.columns]
        padded = (
            [pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)] for row in table
        )
        return ["  ".join(row).rstrip() for row in padded] if self.rows else []

    def texts(self, row: Sequence[Cell]) -> list[str]:
        return [column.text(value) for column, value in zip(self.columns, row, strict=True)]


def measured(title: str, kind: Kind, formats: Formats, decimals: int = 2, optional: bool = False) -> Column:
    """A column in the file's unit. A large unit, such as the bar, gets more decimals."""
    factor = formats.factor(kind)
    decimals = min(decimals + (factor > 5), _MOST_DECIMALS)
    show = size_text if kind is DIAMETER else fixed(decimals)
    return Column(title, show, formats.label(kind), factor, optional)


def fixed(decimals: int) -> Callable[[float], str]:
    """Numbers that line up in a column."""
    return lambda value: f"{value:z,.{decimals}f}" if isfinite(value) and abs(value) < 1e12 else figure(value)


def size_text(diameter: float) -> str:
    return f"{diameter:.5g}"
