"""What every kind of study does round its scenarios: outputs, progress, Ctrl-C, and its table."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from epaopt.config.outputs import check_outputs
from epaopt.config.study import Study
from epaopt.problem.run import Progress
from epaopt.studies.folder import Folder
from epaopt.studies.outcome import Kind, ScenarioResult, StudyResult
from epaopt.studies.runners import Failure, Runner
from epaopt.studies.scenarios import Scenario
from epaopt.studies.tasks import Solved, Unfit
from epaopt.support.errors import InputError
from epaopt.support.wording import named, quoted

Answer = Solved | Unfit | Failure


class Batch:
    """`study.output` is a folder here."""

    def __init__(self, kind: Kind, study: Study, runner: Runner, report: Callable[[Progress], None]) -> None:
        self.kind, self.study, self.runner, self._report = kind, study, runner, report
        self.folder: Folder | None = None
        self.scenarios: Sequence[Scenario] = ()
        self.rows: list[ScenarioResult] = []
        self.warnings: list[str] = []
        self.interrupted = False
        self._began = time.monotonic()

    def open(self, scenarios: Sequence[Scenario]) -> None:
        """Checks every output before any scenario runs."""
        self.scenarios = scenarios
        self.rows = [
            ScenarioResult(
                name=scenario.name,
                values=scenario.values,
                numbers=scenario.numbers,
                state="not_run",
                reason="The run was interrupted before this scenario was finished.",
            )
            for scenario in scenarios
        ]
        study = self.study
        inputs = list(dict.fromkeys(path for scenario in scenarios for path in scenario.study.input_paths))
        if study.output is not None:
            others = [path for path in (study.table, study.report) if path]
            self.folder = Folder(
                study.output, f"{self.kind}.csv", [scenario.name for scenario in scenarios], inputs, others
            )
        check_outputs(Study.of({"table": study.table, "report": study.report}, read_from=tuple(inputs)))

    def answers(self, stage: str | None = None) -> Iterator[tuple[Any, Any]]:
        def tick() -> None:
            done = sum(row.state != "not_run" for row in self.rows)
            said = stage or f"{done:,} of {len(self.rows):,} done"
            self._report(Progress(stage=said, fraction=done / len(self.rows)))

        yield from self.runner.answers(tick)
        tick()

    def enter(self, number: int, answer: Answer) -> None:
        """Fills a scenario's row, and writes its design."""
        row = replace(
            self.rows[number], state="done", findings=None, output=None, resilience=None, reason=None
        )
        if isinstance(answer, Solved):
            row = replace(row, findings=answer.findings, resilience=answer.resilience, resumed=answer.resumed)
        elif isinstance(answer, Unfit):
            row = replace(row, state="not_applicable", reason=f"Does not apply: {answer.reason}.")
        else:
            row = replace(row, state="error", reason=answer.reason)
        self.rows[number] = row
        if row.holds:
            self._put_design(number)

    def enter_missing(self, first: int, reason: str) -> None:
        """For the rows from `first` on, whose designs were looked for in vain."""
        self.rows[first:] = [
            ScenarioResult(name=row.name, state="not_found", reason=reason) for row in self.rows[first:]
        ]

    @contextmanager
    def until_interrupted(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True

    def close(self, keys: Sequence[str] = (), **arguments: Any) -> StudyResult:
        for number, row in enumerate(self.rows):
            if not row.output:
                self._put_design(number)
        if failed := [quoted(row.name) for row in self.rows if row.state == "error"]:
            self.warnings.append(f"The run failed for {named('scenario', failed, 3)}; the table says why.")
        return StudyResult(
            kind=self.kind,
            study=self.study,
            network=self.scenarios[0].study.network.network,
            keys=tuple(keys),
            cases=tuple(self.rows),
            arguments=arguments,
            seconds=time.monotonic() - self._began,
            warnings=(*self.warnings, *self._shared_warnings()),
            interrupted=self.interrupted,
        )

    def _put_design(self, number: int) -> None:
        if self.folder:
            row = self.rows[number]
            self.rows[number] = replace(row, output=self.folder.put_design(number, row.findings))

    def _shared_warnings(self) -> list[str]:
        """Those that every scenario has; the others stay with their results."""
        each = [row.findings.warnings for row in self.rows if row.findings]
        return [warning for warning in each[0] if all(warning in others for others in each)] if each else []


def refuse_if_all_bad(answers: Sequence[Answer]) -> None:
    """Input that no scenario can use is a fault of the study, not a row."""
    failures = [answer for answer in answers if isinstance(answer, Failure) and answer.is_bad_input]
    if failures and all(answer in failures or isinstance(answer, Unfit) for answer in answers):
        raise InputError(*failures[0].errors)
