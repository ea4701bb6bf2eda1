"""Writes the files that a run was asked for."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from epaopt.config.gis import is_gis
from epaopt.epanet import gui
from epaopt.result import Result
from epaopt.support.errors import InputError
from epaopt.support.files import unused_name, write_or_beside
from epaopt.support.wording import Faults, listed


def write_outputs(result: Result, tabulate: bool = False) -> None:
    """A fault in one file costs no other. The design comes first, and survives a first Ctrl-C.

    `tabulate` makes the fire tables now, while a Ctrl-C still leaves the summary.
    """
    study = result.internal.study
    try:
        with Faults() as faults:
            with faults.caught():
                _write_design(result)
            has_tables = result.internal.design is not None or result.internal.command == "fireflow"
            if has_tables and study.table is not None and is_gis(study.table):
                from epaopt.report.gis import placing_warnings

                _warn(result, placing_warnings(result.internal, study.table, study.crs))
            if tabulate:
                result.internal.make_fire_tables()
            if has_tables:
                with faults.caught():
                    _write(result, study.table, result.write_table)
                with faults.caught():
                    _write(result, study.case_files, result.write_case_files)
            elif left := [str(path) for path in (study.output, study.table) if path and path.is_file()]:
                _warn(result, [f"This run has no design. What is in {listed(left)} is from an earlier one."])
            _write(result, study.report, result.write_report)
    except KeyboardInterrupt:
        if result.interrupted:
            raise
        result.internal = replace(result.internal, interrupted=True)
        if result.output is None:
            _write_design(result)


def _write_design(result: Result) -> None:
    output = result.internal.study.output
    if output is None or not result.holds:
        return
    try:
        _write(result, output, result.write_inp)
    except gui.TooMuchError as error:
        result.write_inp(unused_name(output.with_suffix(".inp")))
        raise InputError(f"{error} So that the design is not lost, it is now in {result.output}.") from None
    if not gui.is_scenario_file(output):
        _warn(result, _new_gui_differences(result))


def _new_gui_differences(result: Result) -> list[str]:
    """Those of the given file were told when it was read."""
    built, patched = result.internal.built, result.internal.patched
    assert patched and result.output
    design, document = result.internal.design, built.file.parsed[0]
    has_new_rows = patched.data.count(b"\n") != document.text.body.count(b"\n")
    if not (has_new_rows or (design and design.choices) or document.named("ROUGHNESS")):
        return []  # new sizes alone make no difference, and reading a large file again takes seconds
    found = gui.differences(built.file.rewritten(patched.data, Path(result.output).name))
    known = gui.differences(built.study.network)
    return [warning for kind, warning in found.items() if kind not in known]


def _write(result: Result, path: Path | None, write: Callable[[Path], None]) -> None:
    if path is not None:
        _warn(result, write_or_beside(path, write))


def _warn(result: Result, warnings: list[str]) -> None:
    if warnings:  # a copy would lose the fire tables
        result.internal = replace(result.internal, warnings=(*result.warnings, *warnings))
