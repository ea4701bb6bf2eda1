"""`--table`: sheets as CSV, as an Excel workbook or as GIS layers."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from epaopt.config.gis import is_gis
from epaopt.config.outputs import TABLE_FORMATS
from epaopt.pipeline.findings import Findings
from epaopt.report import study_table
from epaopt.report.basis import design_basis
from epaopt.report.cases import case_sheet
from epaopt.report.choices import choice_sheet, setting_sheet
from epaopt.report.formatting import figure
from epaopt.report.gis import write_layers
from epaopt.report.hydrants import hydrant_sheet
from epaopt.report.nodes import node_sheet
from epaopt.report.plan import project_sheet, unmet_sheet
from epaopt.report.schedule import bill, catalogue, schedule
from epaopt.report.sheet import Cell, Column, Sheet
from epaopt.report.shown_costs import with_projects
from epaopt.report.summary import headline
from epaopt.studies.outcome import StudyResult
from epaopt.support.errors import InputError, NoDesignError
from epaopt.support.files import PathLike, write_atomically

_FORMULA = re.compile(r"(?![-+]\d+\.?\d*$)\s*[-+=@]|[\t\r]")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 60
_ALL = 900  # IDs; no more of the longest fit into a cell


def write_table(findings: Findings, path: PathLike, crs: str | int | None = None) -> None:
    if findings.design is None and findings.command != "fireflow":
        raise NoDesignError(f"{headline(findings)} So there is no table of pipes.")
    if is_gis(path):
        write_layers(findings, Path(path), crs)
    elif _is_workbook(path):
        write_atomically(path, _workbook(_worksheets(findings)))
    else:
        write_atomically(path, csv_bytes(_stacked(_csv_sheets(findings))))


def _worksheets(findings: Findings) -> list[Sheet]:
    sheets = [hydrant_sheet(findings), design_basis(findings), case_sheet(findings)]
    if findings.command == "fireflow":
        return list(filter(None, sheets))
    plan = (
        choice_sheet(findings),
        setting_sheet(findings),
        project_sheet(findings, _ALL),
        unmet_sheet(findings),
    )
    more = *plan, node_sheet(findings), *sheets
    return [
        with_projects(findings, schedule(findings)),
        bill(findings),
        *filter(None, more),
        catalogue(findings),
    ]


def _csv_sheets(findings: Findings) -> dict[str, Sheet]:
    if findings.command == "fireflow":
        return {"hydrant": hydrant_sheet(findings)}
    sheets = {"schedule": schedule(findings), "bill": bill(findings)}
    if findings.study.budget is not None:
        plan = {"project": project_sheet(findings), "unmet": unmet_sheet(findings)}
        sheets |= {name: sheet for name, sheet in plan.items() if sheet}
    return sheets | ({"hydrant": hydrant_sheet(findings)} if findings.fire_table else {})


def write_study_table(study_result: StudyResult, path: PathLike) -> None:
    """One row for each scenario, as in the study's DataFrame."""
    entries = study_table.rows(study_result)
    if _is_workbook(path):
        keys, cells = _grid(entries)
        data = _workbook([Sheet("Cases", tuple(Column(key, figure) for key in keys), cells)])
    else:
        data = csv_bytes(entries)
    write_atomically(path, data)


def csv_bytes(entries: Sequence[dict[str, Any]]) -> bytes:
    """Text is quoted, and numbers are not."""
    keys, cells = _grid(entries)
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_defused, keys))
    writer.writerows(map(_defused, line) for line in cells)
    # Without a byte order mark, Excel reads anything beyond ASCII in the local code page.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _is_workbook(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if suffix not in (".csv", ".xlsx"):
        raise InputError(f"The table {path} is neither .csv nor .xlsx, nor GIS layers. {TABLE_FORMATS}")
    return suffix == ".xlsx"


def _cell(value: Any) -> Cell:
    if isinstance(value, float) and value != value:
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _grid(entries: Sequence[dict[str, Any]]) -> tuple[list[str], list[list[Cell]]]:
    keys = list(dict.fromkeys(key for entry in entries for key in entry))
    return keys, [[_cell(entry.get(key)) for key in keys] for entry in entries]


def _stacked(sheets: dict[str, Sheet]) -> list[dict[str, Any]]:
    """All sheets under one header, so that a script can read the file and filter it by `table`."""
    blank = dict.fromkeys(["table", *(column.key for sheet in sheets.values() for column in sheet.columns)])
    entries = []
    for name, sheet in sheets.items():
        keys, rows = [column.key for column in sheet.columns], [(name, row) for row in sheet.rows]
        rows += [("total", sheet.total or [])] if name == "bill" else []
        entries += [blank | {"table": table} | dict(zip(keys, row, strict=True)) for table, row in rows]
    return entries


def _defused(cell: Cell) -> Cell:
    """CSV has no types, so only an apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _workbook(sheets: Sequence[Sheet]) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    book.properties.creator = "epaopt"
    for sheet in sheets:
        _fill(book.create_sheet(sheet.title), sheet.trimmed())
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    def cell(value: Cell, number_format: str, bold: bool) -> Any:
        made = WriteOnlyCell(page, _NOT_XML.sub("?", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"  # openpyxl would take "=1+1" for a formula
        made.number_format = "@" if isinstance(value, str) else number_format
        if isinstance(value, str) and (len(value) > _WIDEST_COLUMN - 3 or "\n" in value):
            made.alignment = Alignment(wrap_text=True, vertical="top")
        if bold:
            made.font = Font(name="Calibri", size=11, bold=True)
        return made

    headings: list[Cell] = [column.heading for column in sheet.columns]
    lines = [headings, *sheet.rows, *([sheet.total] if sheet.total else [])]
    for at, column in enumerate(sheet.columns):
        width = max(len(column.text(line[at])) for line in lines) + 3
        page.column_dimensions[get_column_letter(at + 1)].width = min(width, _WIDEST_COLUMN)
    page.freeze_panes, page.print_title_rows = "A2", "1:1"
    number_formats = [_number_format(column) for column in sheet.columns]
    for line in lines:
        bold = line is headings or line is sheet.total
        page.append([cell(*pair, bold) for pair in zip(line, number_formats, strict=True)])


def _number_format(column: Column) -> str:
    """The column's own look, read off a sample: "1,000.00" asks for separators and two decimals."""
    whole, point, decimals = column.text(1000.0).partition(".")
    return f"#,##0{point}{decimals}" if "," in whole and column.show is not figure else "General"
