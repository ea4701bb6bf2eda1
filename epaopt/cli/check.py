"""`epaopt check`."""

from typing import Any

import typer

from epaopt.cli import options
from epaopt.cli.output import finish, importing, working
from epaopt.validation.wntr_process import wntr_process


def register(app: typer.Typer) -> None:
    app.command()(check)


@options.takes(options.ORIGINAL, options.PROBLEM, options.SPLIT, options.CASE_FILES, options.DESIGN_REPORTS)
def check(source: options.Source, **settings: Any) -> int:
    """Judge a design as it stands, and price it."""
    with working(bool(settings["json"])), wntr_process(warm_up=True):
        with importing():
            from epaopt import api

        result = api.check_result(source, settings.pop("original"), True, settings, tabulate=True)
    return finish(result, result.internal.study.as_json)
