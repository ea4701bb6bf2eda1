"""`epaopt check`."""

from typing import Annotated, Any

import typer

from epaopt.cli import options
from epaopt.cli.output import finish, working

_Original = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="The network before the design: shows what was replaced, and today's state."
    ),
]


def register(app: typer.Typer) -> None:
    app.command()(check)


@options.takes(options.PROBLEM, options.SPLIT, options.REPORTS)
def check(source: options.Source, original: _Original = None, **settings: Any) -> int:
    """Judge a design as it stands, and price it."""
    with working(bool(settings["json"])):
        from epaopt import api

        result = api.check(source, original=original, progress=True, **settings)
    return finish(result, result.internal.study.as_json)
