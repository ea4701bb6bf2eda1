"""The studies that the package exports."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from epaopt.api.evaluator import Evaluator
from epaopt.api.request import Request
from epaopt.problem.run import Progress
from epaopt.report.study_table import rows
from epaopt.result import Result
from epaopt.studies.outcome import StudyResult

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["Evaluator", "alternatives", "compare", "sweep", "trade_off"]
_FIGURES = ("cost", "lower_bound", "gap", "min_pressure_margin_m", "resilience", "difference", "seconds")
_Progress = bool | Callable[[Progress], None]


def sweep(
    network: Any,
    /,
    vary: Mapping[str, Any] | None = None,
    *,
    results: bool = False,
    progress: _Progress = False,
    **settings: Any,
) -> "DataFrame":
    """Optimise once for each combination of the values in `vary`, and return one row for each.

    `network`, `progress` and `settings` are those of `optimize`, but `output` is a folder: it gets a CSV and
    a validated .inp for each scenario (a row), and lets an interrupted sweep resume. `scenarios` maps names
    to settings. `scheduler` is the address of a Dask scheduler, or a `distributed.Client`. `results` adds a
    column `result` with each scenario's Result.

    A scenario that is impossible or fails is a row with its `reason`. After Ctrl-C the finished ones are
    returned, and `attrs["interrupted"]` is True.
    """
    return _frame(Request(network, settings, progress).sweep(vary), results)


def compare(
    network: Any, /, *, results: bool = False, progress: _Progress = False, **settings: Any
) -> "DataFrame":
    """Run every method that applies; the rows of the others say why not. Arguments are as for `sweep`."""
    return _frame(Request(network, settings, progress).compare(), results)


def trade_off(
    network: Any, /, points: int = 8, *, results: bool = False, progress: _Progress = False, **settings: Any
) -> "DataFrame":
    """Validated designs from the cheapest to a very resilient one, by Todini's index.

    The other arguments are as for `sweep`.
    """
    return _frame(Request(network, settings, progress).trade_off(points), results)


def alternatives(
    network: Any,
    /,
    count: int = 4,
    *,
    within: float = 0.1,
    difference: float = 0.25,
    results: bool = False,
    progress: _Progress = False,
    **settings: Any,
) -> "DataFrame":
    """The cheapest design, and others that cost at most the share `within` more: `count` in all.

    Any two differ in at least the share `difference` of the length that is open to choice. The other
    arguments are as for `sweep`.
    """
    return _frame(Request(network, settings, progress).alternatives(count, within, difference), results)


def _frame(study: StudyResult, results: bool) -> "DataFrame":
    from pandas import DataFrame

    table = DataFrame(rows(study))
    table = table.astype({name: float for name in _FIGURES if name in table})
    if results:
        table["result"] = [row.findings and Result(row.findings, row.output) for row in study.cases]
    table.attrs.update(interrupted=study.interrupted, warnings=list(study.warnings))
    return table
