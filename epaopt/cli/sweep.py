"""`epaopt sweep`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from epaopt.cli import options
from epaopt.cli.interrupts import INTERRUPTED
from epaopt.cli.output import FAILS, HOLDS, importing, show, warn, working
from epaopt.support.errors import InputError

if TYPE_CHECKING:
    from epaopt.studies.outcome import StudyResult


def _flag(kind: Any, metavar: str, explanation: str, *names: str) -> Any:
    return Annotated[kind | None, typer.Option(*names, metavar=metavar, help=explanation)]


def folder_flags(default: str) -> dict[str, Any]:
    return {
        "scheduler": _flag(str, "ADDRESS", "Run the scenarios on this Dask cluster."),
        "output": _flag(str, "DIR", f"For the designs and a CSV. Default: {default}.", "-o", "--output"),
    }


_KINDS = {
    "vary": _flag(list[str], "KEY=A,B", "A study key and its values. Repeat it for a grid."),
    "resilience": _flag(str, "N", "Instead, N designs that trade cost against resilience."),
    "alternatives": _flag(str, "N", "Instead, N really different designs within 10% of the cheapest."),
}


def register(app: typer.Typer) -> None:
    app.command()(sweep)


@options.takes(
    _KINDS, options.PROBLEM, options.METHOD, options.SEARCH, folder_flags("NET.sweep"), options.REPORTS
)
def sweep(source: options.Source, **settings: Any) -> int:
    """Optimise for each of several values of any setting.

    \b
    epaopt sweep NET.inp --vary min_pressure=25m,30m --vary demand_factor=1,1.2 -o DIR

    Without --vary it runs the study file's [vary] and [scenarios]. Run it again to resume it.
    The exit status is 0 if any scenario has a design that meets the limits.
    """
    asked = {name: value for name in _KINDS if (value := settings.pop(name)) not in (None, [], ())}
    if len(asked) > 1:
        raise InputError(f"--{' and --'.join(asked)} are separate studies. Run one at a time.")
    with working(bool(settings["json"])):
        with importing():
            from epaopt.api.request import Request
            from epaopt.studies.scenarios import from_flags

        request = Request(source, settings, progress=True, by_default=True)
        if "resilience" in asked:
            study = request.trade_off(asked["resilience"])
        elif "alternatives" in asked:
            study = request.alternatives(asked["alternatives"])
        else:
            study = request.sweep(from_flags(asked["vary"]) if asked else None)
    return finish_study(study)


def finish_study(study: "StudyResult") -> int:
    from epaopt.report.study_table import answer
    from epaopt.report.study_text import summary

    if study.study.as_json:
        warn(study.warnings)
    show(answer(study) if study.study.as_json else summary(study))
    return INTERRUPTED if study.interrupted else HOLDS if any(case.holds for case in study.cases) else FAILS
