"""`epaopt init`."""

from pathlib import Path
from typing import Annotated

import typer

from epaopt.cli.output import HOLDS, importing, show, warn, working

_Network = Annotated[Path, typer.Argument(metavar="NET.inp", help="An EPANET file.")]
_Study = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="FILE.toml|DIR", help="The study file. Default: NET.toml beside NET.inp."
    ),
]
_Json = Annotated[bool, typer.Option("--json", help="Print the two paths as one JSON object.")]


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(network: _Network, output: _Study = None, json: _Json = False) -> int:
    """Write a commented study file and a catalogue to edit. They run as they are."""
    with working(json):
        with importing():
            from epaopt.config.starter import write_starter
            from epaopt.report.progress import reporter

        with reporter(True):
            starter = write_starter(network, output)
        warn(starter.warnings)
    paths = {"study": str(starter.study), "catalog": str(starter.catalog)}
    advice = (
        f"Put your own sizes, prices and limits in them, then run:\n  epaopt optimize {starter.as_argument}"
    )
    show(paths if json else f"Wrote {starter.study} and {starter.catalog}.\n{advice}")
    return HOLDS
