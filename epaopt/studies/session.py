"""What every kind of study does round its cases: outputs, progress, Ctrl-C, and the rows of the result."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from epaopt.config.study import Study
from epaopt.outputs import check_outputs
from epaopt.pipeline.findings import Findings
from epaopt.problem.run import Progress
from epaopt.report.formatting import Formats, counted
from epaopt.report.progress import Reporter
from epaopt.report.summary import headline
from epaopt.report.tables import csv_bytes, write_study_table
from epaopt.result import Result
from epaopt.studies.cases import Case
from epaopt.studies.folder import Folder
from epaopt.studies.outcome import CaseResult, Kind, StudyResult
from epaopt.studies.runners import Failure, Runner
from epaopt.studies.table import rows
from epaopt.studies.tasks import Solved, Unfit
from epaopt.support.errors import InputError

Answer = Solved | Unfit | Failure


class Session:
    """`study.output` is a folder here."""

    def __init__(self, kind: Kind, study: Study, runner: Runner, report: Reporter) -> None:
        self.kind, self.study, self.runner, self._report = kind, study, runner, report
        self.folder: Folder | None = None
        self.cases: Sequence[Case] = ()
        self.rows: list[CaseResult] = []
        self.warnings: list[str] = []
        self.interrupted = False
        self._began = time.monotonic()

    def open(self, cases: Sequence[Case]) -> None:
        """Checks every output before any case runs."""
        self.cases = cases
        self.rows = [
            CaseResult(
                name=case.name,
                values=case.values,
                numbers=case.numbers,
                state="not_run",
                reason="The run was interrupted before this case was finished.",
            )
            for case in cases
        ]
        study = self.study
        inputs = list(dict.fromkeys(path for case in cases for path in case.study.input_paths))
        if study.output is not None:
            others = [path for path in (study.table, study.report) if path]
            self.folder = Folder(
                study.output, f"{self.kind}.csv", [case.name for case in cases], inputs, others
            )
        check_outputs(Study.of({"table": study.table, "report": study.report}, read_from=tuple(inputs)))

    def answers(self, stage: str | None = None) -> Iterator[tuple[Any, Any]]:
        def tick() -> None:
            done = sum(row.state != "not_run" for row in self.rows)
            said = stage or f"{done:,} of {counted(len(self.rows), 'case')} done"
            self._report(Progress(stage=said, fraction=done / len(self.rows)))

        yield from self.runner.answers(tick)
        tick()

    def enter(self, number: int, answer: Answer) -> None:
        """Fills a case's row, and writes its design."""
        row = replace(self.rows[number], state="done", result=None, resilience=None, reason=None)
        if isinstance(answer, Solved):
            findings = answer.findings
            row = replace(row, result=Result(findings), resilience=answer.resilience, resumed=answer.resumed)
            row = replace(row, reason=None if findings.holds else _why_none(findings))
        elif isinstance(answer, Unfit):
            row = replace(row, state="not_applicable", reason=f"Does not apply: {answer.reason}.")
        else:
            row = replace(row, state="error", reason=answer.reason)
        self.rows[number] = row
        if self.folder and row.holds:
            self.folder.put_design(number, row.result)

    def enter_missing(self, first: int, reason: str) -> None:
        """For the rows from `first` on, whose designs were looked for in vain."""
        self.rows[first:] = [
            CaseResult(name=row.name, state="not_found", reason=reason) for row in self.rows[first:]
        ]

    @contextmanager
    def until_interrupted(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True

    def close(self, keys: Sequence[str] = (), **arguments: Any) -> StudyResult:
        """Writes the table and the report."""
        for number, row in enumerate(self.rows):
            if self.folder and not (row.result and row.result.output):
                self.folder.put_design(number, row.result)
        if failed := sum(row.state == "error" for row in self.rows):
            self.warnings.append(f"{counted(failed, 'case')} failed; each row gives its reason.")
        result = StudyResult(
            kind=self.kind,
            study=self.study,
            network=self.cases[0].study.network.network,
            keys=tuple(keys),
            cases=tuple(self.rows),
            arguments=arguments,
            seconds=time.monotonic() - self._began,
            warnings=(*self.warnings, *self._shared_warnings()),
            interrupted=self.interrupted,
        )
        self._write(result)
        return result

    def _shared_warnings(self) -> list[str]:
        """Those that hold for every case; the others stay with their results."""
        each = [row.result.warnings for row in self.rows if row.result]
        return [warning for warning in each[0] if all(warning in others for others in each)] if each else []

    def _write(self, result: StudyResult) -> None:
        if self.folder:
            self.folder.put_table(csv_bytes(rows(result)))
        if self.study.table is not None:
            write_study_table(result, self.study.table)
        if self.study.report is not None:
            from epaopt.report.html import write_study_report

            write_study_report(result, self.study.report)


def refuse_if_all_bad(answers: Sequence[Answer]) -> None:
    """Input that no case can use is a fault of the study, not a row."""
    failures = [answer for answer in answers if isinstance(answer, Failure) and answer.is_bad_input]
    if failures and all(answer in failures or isinstance(answer, Unfit) for answer in answers):
        raise InputError(*failures[0].errors)


def _why_none(findings: Findings) -> str:
    verdict = headline(findings).removeprefix(f"{findings.problem.network.name}: ")
    parts = [verdict[0].upper() + verdict[1:]]
    if findings.violations:
        parts.append(f"{Formats(findings.problem.network).violation(findings.violations[0])}.")
    if findings.diagnosis and findings.diagnosis.findings:
        parts.append(f"Remedy: {findings.diagnosis.findings[0].remedy}.")
    return " ".join(parts)
