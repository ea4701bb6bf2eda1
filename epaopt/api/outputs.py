"""Writes the files that a run was asked for."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from epaopt.result import Result
from epaopt.support.files import write_or_beside
from epaopt.support.wording import Faults


def write_outputs(result: Result) -> None:
    """A fault in one file costs no other. The design comes first, and survives a first Ctrl-C."""
    study = result.internal.study
    try:
        with Faults() as faults:
            with faults.caught():
                _write_design(result)
            if result.internal.design is not None:
                with faults.caught():
                    _write(result, study.table, result.write_table)
            _write(result, study.report, result.write_report)
    except KeyboardInterrupt:
        if result.interrupted:
            raise
        result.internal = replace(result.internal, interrupted=True)
        if result.output is None:
            _write_design(result)


def _write_design(result: Result) -> None:
    if result.holds:
        _write(result, result.internal.study.output, result.write_inp)


def _write(result: Result, path: Path | None, write: Callable[[Path], None]) -> None:
    if path is not None:
        _warn(result, write_or_beside(path, write))


def _warn(result: Result, warnings: Iterable[str]) -> None:
    result.internal = replace(result.internal, warnings=(*result.warnings, *warnings))
