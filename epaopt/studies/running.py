"""Opens a study of each kind and carries it out. The command line and the Python calls both come here."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epaopt import optimization
from epaopt.config.study import OUTPUT_KEYS, Study
from epaopt.config.study_file import open_study
from epaopt.report.progress import Reporter, reporter
from epaopt.studies.alternatives import PENALTIES, run_alternatives
from epaopt.studies.cases import axes_of, cases_of, count_of
from epaopt.studies.comparing import run_comparison
from epaopt.studies.outcome import Kind, StudyResult
from epaopt.studies.runners import runner_for
from epaopt.studies.session import Session
from epaopt.studies.sweeping import run_sweep
from epaopt.studies.trade_off import run_trade_off
from epaopt.support.errors import InputError
from epaopt.support.wording import quoted

_MOST_DESIGNS = 200


class Request:
    """`by_default` gives a run that names no output folder one beside its network."""

    def __init__(
        self, source: Any, settings: Mapping[str, Any], progress: bool | Reporter, by_default: bool = False
    ) -> None:
        self._settings, self._progress, self._by_default = dict(settings), progress, by_default
        client = None if isinstance(settings.get("scheduler"), str) else self._settings.pop("scheduler", None)
        # A study file's outputs belong to its optimisation, and must not be replaced.
        self._study = open_study(source, self._settings).with_values(
            {key: settings.get(key) for key in OUTPUT_KEYS}
        )
        self._scheduler = self._study.scheduler if client is None else client

    def sweep(self, vary: Mapping[str, Any] | None) -> StudyResult:
        axes = axes_of(self._study, vary, vary is None or self._settings.get("scenarios") is not None)
        with self._session("sweep", count_of(axes)) as session:
            run_sweep(session, cases_of(session.study, axes))
        return session.close(list(axes))

    def compare(self) -> StudyResult:
        if self._settings.get("method") is not None:
            raise InputError("method: compare runs every method. Leave it out.")
        with self._session("compare", len(optimization.NAMES)) as session:
            run_comparison(session)
        return session.close(["method"])

    def trade_off(self, points: Any) -> StudyResult:
        points = self._count_of_designs(points, "The trade-off")
        with self._session("trade_off", points - 1) as session:
            run_trade_off(session, points)
        return session.close(points=points)

    def alternatives(self, count: Any, within: Any = 0.1, difference: Any = 0.25) -> StudyResult:
        count = self._count_of_designs(count, "The search for alternatives")
        if not (isinstance(within, int | float) and within >= 0):
            raise InputError(f"within: {quoted(within)} will not do; write a share of the cost, such as 0.1.")
        if not (isinstance(difference, int | float) and 0 < difference <= 1):
            raise InputError(f"difference: {quoted(difference)} will not do; write a share above 0, up to 1.")
        with self._session("alternatives", len(PENALTIES)) as session:
            run_alternatives(session, count, within, difference)
        return session.close(count=count, within=within, difference=difference)

    def _count_of_designs(self, given: Any, what: str) -> int:
        if self._study.method != "auto":
            raise InputError(f"{what} needs the method auto, not {self._study.method}. Give --method auto.")
        if not (str(given).isdecimal() and len(str(given)) < 9 and 2 <= int(given) <= _MOST_DESIGNS):
            raise InputError(f"{what} cannot give {quoted(given)} designs. Ask for 2 to {_MOST_DESIGNS}.")
        return int(given)

    @contextmanager
    def _session(self, kind: Kind, most_at_once: int) -> Iterator[Session]:
        study = _with_default_folder(self._study, kind) if self._by_default else self._study
        with (
            runner_for(study.workers, self._scheduler, most_at_once) as runner,
            reporter(self._progress) as report,
        ):
            session = Session(kind, study, runner, report)
            try:
                yield session
            except InputError:
                if session.folder:
                    session.folder.leave_no_trace()
                raise


def _with_default_folder(study: Study, kind: Kind) -> Study:
    if study.output is not None or not isinstance(study.network, str | Path):
        return study
    network = Path(study.network)
    return study.with_values({"output": network.parent / f"{network.stem}.{kind}"})
