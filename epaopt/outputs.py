"""The files that a run is asked to write: checked before the search, written after it."""

from dataclasses import replace
from itertools import combinations
from os.path import realpath
from pathlib import Path

from epaopt.config.study import OUTPUT_KEYS, Study
from epaopt.result import Result
from epaopt.support.files import check_writable
from epaopt.support.wording import Faults

_TABLE_SUFFIXES = (".csv", ".xlsx")
_REPORT_SUFFIXES = (".html", ".htm", "")


def check_outputs(study: Study) -> None:
    paths = {key: path for key in OUTPUT_KEYS if (path := getattr(study, key)) is not None}
    with Faults() as faults:
        for path in paths.values():
            with faults.caught():
                check_writable(path, study.input_paths)
        for one, other in combinations(paths, 2):
            if realpath(paths[one]) == realpath(paths[other]):
                faults.add(f"{one} and {other} are both {paths[one]}. Give each a name of its own.")
        if study.table is not None and study.table.suffix.lower() not in _TABLE_SUFFIXES:
            faults.add(f"table: {study.table} is neither .csv nor .xlsx. End its name in one of those.")
        if study.report is not None and study.report.suffix.lower() not in _REPORT_SUFFIXES:
            faults.add(f"report: {study.report} would hold HTML. End its name in .html.")


def write_outputs(result: Result) -> None:
    """The design comes first, so that a fault in a report cannot cost it. Nor does a first Ctrl-C."""
    try:
        _write_design(result)
        _write_reports(result)
    except KeyboardInterrupt:
        if result.interrupted:
            raise
        result.internal = replace(result.internal, interrupted=True)
        _write_design(result)


def _write_design(result: Result) -> None:
    output = result.internal.study.output
    if output is not None and result.holds:
        result.write_inp(output)


def _write_reports(result: Result) -> None:
    study = result.internal.study
    if study.table is not None and result.internal.design is not None:
        result.write_table(study.table)
    if study.report is not None:
        result.write_report(study.report)


def with_default_output(study: Study) -> Study:
    if study.output is not None or not isinstance(study.network, str | Path):
        return study
    network = Path(study.network)
    if not network.exists() or network.is_dir():
        return study  # reading it will say what is wrong
    return study.with_values({"output": network.with_name(f"{network.stem}.optimized.inp")})
