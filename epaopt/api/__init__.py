"""The calls that the package exports. The command line is a thin layer on them."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from epaopt import pipeline
from epaopt.api.outputs import write_outputs
from epaopt.config.build import build
from epaopt.config.outputs import check_outputs, check_what_if
from epaopt.config.study_file import open_study
from epaopt.problem.run import Progress
from epaopt.report.progress import reporter
from epaopt.result import Result
from epaopt.support.errors import InputError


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
    with pipeline.workers_starting(study), reporter(progress) as report:
        built = build(study)
        check_what_if(built)
        result = Result(pipeline.optimize(built, report=report, extra_constraints=extra_constraints))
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
    if settings.get("output") is not None:
        raise InputError("output: check writes no design. Leave it out, or use optimize.")
    if original is None and network is not None and settings.get("network") is not None:
        original = open_study(network).network
    # A study file's outputs belong to its optimisation, and a check must not replace them.
    outputs = {"output": None, "report": settings.get("report"), "table": settings.get("table")}
    study = open_study(network, settings).with_values(outputs)
    if isinstance(original, str | PathLike):
        study = study.reading_also(Path(original))
    check_outputs(study)
    with reporter(progress) as report:
        result = Result(pipeline.check(study, original, report))
    write_outputs(result)
    return result
