"""`epaopt fireflow`."""

from typing import Any

import typer

from epaopt.cli import options
from epaopt.cli.output import finish, importing, working


def register(app: typer.Typer) -> None:
    app.command()(fireflow)


@options.takes(options.ORIGINAL, options.PROBLEM, options.SPLIT, options.CASE_FILES, options.DESIGN_REPORTS)
def fireflow(source: options.Source, **settings: Any) -> int:
    """Find the available fire flow at every hydrant.

    The exit status is 1 if a hydrant lacks its needed flow.
    """
    with working(bool(settings["json"])):
        with importing():
            from epaopt import api

        result = api.fire_flow_result(source, settings.pop("original"), True, settings)
    return finish(result, result.internal.study.as_json)
