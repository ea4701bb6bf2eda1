"""`--case-files`: a folder with an .inp for each case that governs, and a table of their figures."""

from pathlib import Path
from typing import Any

from epaopt.config.outputs import CASE_TABLE
from epaopt.pipeline.case_files import case_files
from epaopt.pipeline.findings import Findings
from epaopt.report.tables import csv_bytes
from epaopt.studies.folder import Folder


def write_case_files(findings: Findings, path: Path) -> list[dict[str, Any]]:
    """Returns a row for each file. No file is replaced but one that epaopt wrote, and nobody changed."""
    study, files, rows = findings.study, case_files(findings), []
    others = [other for other in (study.output, study.table, study.report) if other]
    folder = Folder(path, CASE_TABLE, [file.loading for file in files], study.input_paths, others)
    for number, file in enumerate(files):
        figure = {"node": file.node, "pressure_m": file.pressure, "time_s": file.time}
        rows.append({"loading": file.loading, "file": folder.put_file(number, file.data), **figure})
    folder.remove_other_designs()
    folder.put_table(csv_bytes([row | {"file": Path(str(row["file"])).name} for row in rows]))
    return rows
