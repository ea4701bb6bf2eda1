"""Writes the files that a run was asked for."""

from dataclasses import replace

from epaopt.result import Result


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
