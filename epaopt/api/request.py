"""Opens a study of each kind and carries it out. The command line and the Python calls both come here."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from epaopt import optimization
from epaopt.api.outputs import about_unwritten
from epaopt.config.gis import is_gis
from epaopt.config.study import OUTPUT_KEYS, Study
from epaopt.config.study_file import open_study
from epaopt.report.progress import Reporter, reporter
from epaopt.report.study_table import rows
from epaopt.report.tables import csv_bytes, write_study_table
from epaopt.studies.alternatives import run_alternatives
from epaopt.studies.batch import Batch
from epaopt.studies.comparing import run_comparison
from epaopt.studies.outcome import Kind, StudyResult
from epaopt.studies.runners import runner_for
from epaopt.studies.scenarios import axes_of, count_of, scenarios_of
from epaopt.studies.sweeping import run_sweep
from epaopt.studies.trade_off import run_trade_off
from epaopt.support.errors import InputError
from epaopt.support.files import write_or_beside
from epaopt.support.wording import quoted

_MOST_DESIGNS = 200


class Request:
    """`by_default` gives a run that names no output folder one beside its network."""

    def __init__(
        self, source: Any, settings: Mapping[str, Any], progress: bool | Reporter, by_default: bool = False
    ) -> None:
        self._settings, self._progress, self._by_default = dict(settings), progress, by_default
        if settings.get("case_files") is not None:
            raise InputError(
                "case_files: these are of one design. Ask check or fireflow for them afterwards."
            )
        if isinstance(table := settings.get("table"), str | Path) and is_gis(table):
            raise InputError(
                f"table: {table} would be GIS layers, which are of one design. End the name in .csv or "
                ".xlsx, and ask check for the layers of a design afterwards."
            )
        client = None if isinstance(settings.get("scheduler"), str) else self._settings.pop("scheduler", None)
        # A study file's outputs belong to its optimisation, and must not be replaced.
        self._study = open_study(source, self._settings).with_values(
            {key: settings.get(key) for key in OUTPUT_KEYS}
        )
        self._scheduler = self._study.scheduler if client is None else client

    def sweep(self, vary: Mapping[str, Any] | None) -> StudyResult:
        axes = axes_of(self._study, vary, vary is None or self._settings.get("scenarios") is not None)
        with self._batch("sweep", count_of(axes)) as batch:
            run_sweep(batch, scenarios_of(batch.study, axes))
        return _finished(batch, list(axes))

    def compare(self) -> StudyResult:
        if self._settings.get("method") is not None:
            raise InputError("method: compare runs every method. Leave it out.")
        with self._batch("compare", len(optimization.NAMES)) as batch:
            run_comparison(batch)
        return _finished(batch, ["method"])

    def trade_off(self, points: Any) -> StudyResult:
        points = self._count_of_designs(points, "The trade-off")
        with self._batch("trade_off", points - 1) as batch:
            run_trade_off(batch, points)
        return _finished(batch, points=points)

    def alternatives(self, count: Any, within: Any = 0.1, difference: Any = 0.25) -> StudyResult:
        count = self._count_of_designs(count, "The search for alternatives")
        if not (isinstance(within, int | float) and within >= 0):
            raise InputError(f"within: {quoted(within)} will not do; write a share of the cost, such as 0.1.")
        if not (isinstance(difference, int | float) and 0 < difference <= 1):
            raise InputError(f"difference: {quoted(difference)} will not do; write a share above 0, up to 1.")
        with self._batch("alternatives", 1) as batch:
            run_alternatives(batch, count, within, difference)
        return _finished(batch, count=count, within=within, difference=difference)

    def _count_of_designs(self, given: Any, what: str) -> int:
        if self._study.method != "auto":
            raise InputError(f"{what} needs the method auto, not {self._study.method}. Give --method auto.")
        if self._study.budget is not None:
            raise InputError(f"{what} holds each design to every limit. Leave out the budget.")
        if not (str(given).isdecimal() and len(str(given)) < 9 and 2 <= int(given) <= _MOST_DESIGNS):
            raise InputError(f"{what} cannot give {quoted(given)} designs. Ask for 2 to {_MOST_DESIGNS}.")
        return int(given)

    @contextmanager
    def _batch(self, kind: Kind, most_at_once: int) -> Iterator[Batch]:
        study = _with_default_folder(self._study, kind) if self._by_default else self._study
        with (
            runner_for(study.workers, self._scheduler, most_at_once) as runner,
            reporter(self._progress) as report,
        ):
            batch = Batch(kind, study, runner, report)
            try:
                yield batch
            except InputError:
                if batch.folder:
                    batch.folder.leave_no_trace()
                raise


def _finished(batch: Batch, keys: Sequence[str] = (), **arguments: Any) -> StudyResult:
    """Writes the tables and the report."""
    found, study = batch.close(keys, **arguments), batch.study
    moved = batch.folder.put_table(csv_bytes(rows(found))) if batch.folder else []
    files = (study.table, write_study_table), (study.report, _write_report)
    left = [(path, write) for path, write in files if path]
    try:
        while left:
            moved += write_or_beside(left[0][0], partial(left[0][1], found))
            del left[0]
    except KeyboardInterrupt:
        found, moved = replace(found, interrupted=True), moved + about_unwritten([path for path, _ in left])
    return replace(found, warnings=(*found.warnings, *moved))


def _write_report(found: StudyResult, path: Path) -> None:
    from epaopt.report.html import write_study_report

    write_study_report(found, path)


def _with_default_folder(study: Study, kind: Kind) -> Study:
    if study.output is not None or not isinstance(study.network, str | Path):
        return study
    network = Path(study.network)
    return study.with_values({"output": network.parent / f"{network.stem}.{kind}"})
