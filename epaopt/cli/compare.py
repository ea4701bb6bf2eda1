"""`epaopt compare`."""

from typing import Any

import typer

from epaopt.cli import options
from epaopt.cli.output import importing, working
from epaopt.cli.sweep import finish_study, folder_flags


def register(app: typer.Typer) -> None:
    app.command()(compare)


@options.takes(options.PROBLEM, options.SEARCH, folder_flags("none is written"), options.REPORTS)
def compare(source: options.Source, **settings: Any) -> int:
    """Run every method that applies, side by side.

    For each of the others it says why not. The exit status is 0 if any method meets the limits.
    """
    with working(bool(settings["json"])):
        with importing():
            from epaopt.api.request import Request

        study = Request(source, settings, progress=True).compare()
    return finish_study(study)
