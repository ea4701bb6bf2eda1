"""Writes the files that a run was asked for."""

from collections.abc import Callable, Sequence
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
    has_tables = result.internal.design is not None or result.internal.command == "fireflow"
    table, case_files = (study.table, study.case_files) if has_tables else (None, None)
    files: list[tuple[Path | None, Callable[[Path], None]]] = [
        (table, result.write_table),
        (case_files, result.write_case_files),
        (study.report, result.write_report),
    ]
    left = [(path, write) for path, write in files if path]
    try:
        with Faults() as faults:
            with faults.caught():
                _write_design(result)
            if table is not None and is_gis(table):
                from epaopt.report.gis import placing_warnings

                _warn(result, placing_warnings(result.internal, table, study.crs))
            if tabulate:
                result.internal.make_fire_tables()
            if not has_tables and (old := [str(p) for p in (study.output, study.table) if p and p.is_file()]):
                _warn(result, [f"This run has no design. What is in {listed(old)} is from an earlier one."])
            while left:
                with faults.caught():
                    _write(result, *left[0])
                del left[0]
    except KeyboardInterrupt as interrupt:
        unwritten = [path for path, _ in left]
        if result.interrupted:
            if result.output:
                interrupt.add_note(f"The design is in {result.output}.")
            elif result.holds and study.output:
                unwritten.insert(0, study.output)
            for note in about_unwritten(unwritten):
                interrupt.add_note(note)
            raise
        result.internal = result.internal.amended(interrupted=True)
        _warn(result, about_unwritten(unwritten))
        if result.output is None:
            _write_design(result)


def about_unwritten(paths: Sequence[Path]) -> list[str]:
    """A warning, for the outputs that Ctrl-C came before."""
    old = [str(path) for path in paths if path.is_file() or (path.is_dir() and any(path.iterdir()))]
    earlier = f" What is in {listed(old)} may be from an earlier run." if old else ""
    return [f"Ctrl-C stopped the writing of {listed(list(map(str, paths)))}.{earlier}"] if paths else []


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


def _write(result: Result, path: Path, write: Callable[[Path], None]) -> None:
    _warn(result, write_or_beside(path, write))


def _warn(result: Result, warnings: list[str]) -> None:
    if warnings:
        result.internal = result.internal.amended(warnings=(*result.warnings, *warnings))
