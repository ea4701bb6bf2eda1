"""The calls that the package exports. The command line is a thin layer on them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epaopt import pipeline
from epaopt.api.outputs import write_outputs
from epaopt.config.build import build
from epaopt.config.outputs import check_outputs, check_what_if
from epaopt.config.study import OUTPUT_KEYS, Study
from epaopt.config.study_file import open_study
from epaopt.problem.run import Progress
from epaopt.report.progress import Reporter, reporter
from epaopt.result import Result
from epaopt.support.errors import InputError
from epaopt.support.shares import shares_told

if TYPE_CHECKING:
    from pandas import DataFrame


def optimize(
    network: Any = None,
    /,
    *,
    progress: bool | Callable[[Progress], None] = False,
    extra_constraints: Callable[..., None] | None = None,
    **settings: Any,
) -> Result:
    """Find the cheapest pipe sizes that meet the limits.

    `network` is an .inp file, a study file, a WaterNetworkModel or an EPyT object, and is left as it was.
    `settings` are the keys of a study file, which mirror the flags: `catalog="pipes.csv"`,
    `min_pressure="30m"`. A table may be a DataFrame. Files are written only where `output`, `report` or
    `table` name them.

    `progress` is True for a bar on standard error, or a function that gets each step. `extra_constraints`
    is called on the Pyomo model of the methods lp, lpg and ilp.

    Raises InputError for bad input. Where no design meets the limits, the result says why.
    """
    study = open_study(network, settings)
    check_outputs(study)
    with reporter(progress) as report:
        with pipeline.workers_starting(study):
            report(Progress(stage="Reading"))
            built = build(study)
            check_what_if(built)
            result = Result(pipeline.optimize(built, report=report, extra_constraints=extra_constraints))
        report(Progress(stage="Writing"))
        write_outputs(result)
    return result


def check(
    network: Any = None,
    /,
    *,
    original: Any = None,
    progress: bool | Callable[[Progress], None] = False,
    **settings: Any,
) -> Result:
    """Judge a network as it stands, and price it. The arguments are those of `optimize`.

    `original` is the network before the design. It shows which pipes were replaced, and gives today's
    values for the automatic limits and `no_worse_than_today`. With a study file and `network=`, it is the
    network that the study names.
    """
    return check_result(network, original, progress, settings)


def check_result(
    network: Any,
    original: Any,
    progress: bool | Callable[[Progress], None],
    settings: Mapping[str, Any],
    tabulate: bool = False,
) -> Result:
    study, original = _as_it_stands("check", network, original, settings)
    with _reporter_of_shares(progress) as report:
        result = Result(pipeline.check(study, original, report))
        report(Progress(stage="Writing"))
        write_outputs(result, tabulate)
    return result


def fire_flow(
    network: Any = None,
    /,
    *,
    original: Any = None,
    progress: bool | Callable[[Progress], None] = False,
    units: str = "SI",
    **settings: Any,
) -> "DataFrame":
    """Find the available fire flow at every hydrant. The arguments are those of `check`.

    Returns a row for each hydrant and case, in SI: the static pressure, the residual at the needed flow, the
    available flow, what limits it, and whether it passes. `attrs["warnings"]` has the warnings.
    With `units="file"` the table is in the units of the network's file.
    """
    result = fire_flow_result(network, original, progress, settings)
    table = result.table("hydrants", units)
    table.attrs["warnings"] = result.to_dict()["warnings"]
    return table


def fire_flow_result(
    network: Any, original: Any, progress: bool | Callable[[Progress], None], settings: Mapping[str, Any]
) -> Result:
    study, original = _as_it_stands("fireflow", network, original, settings)
    with _reporter_of_shares(progress) as report:
        report(Progress(stage="Reading"))
        result = Result(pipeline.fire_flow(study, original))
        report(Progress(stage="Writing"))
        write_outputs(result)
    return result


@contextmanager
def _reporter_of_shares(progress: bool | Reporter) -> Iterator[Reporter]:
    """For a command that has no search to tell how far it has got."""
    with (
        reporter(progress) as report,
        shares_told(lambda stage, share: report(Progress(stage=stage, fraction=share))),
    ):
        yield report


def _as_it_stands(
    command: str, network: Any, original: Any, settings: Mapping[str, Any]
) -> tuple[Study, Any]:
    if settings.get("output") is not None:
        raise InputError(f"output: {command} writes no design. Leave it out, or use optimize.")
    if original is None and network is not None and settings.get("network") is not None:
        original = open_study(network).network
    # A study file's outputs belong to its optimisation, and a check must not replace them.
    study = open_study(network, settings).with_values({key: settings.get(key) for key in OUTPUT_KEYS})
    if isinstance(original, str | PathLike):
        study = study.reading_also(Path(original))
    check_outputs(study)
    return study, original
