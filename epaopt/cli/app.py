"""The commands, gathered into one Typer application."""

from collections.abc import Sequence

import typer

from epaopt.cli import check, compare, fireflow, init, optimize, sweep
from epaopt.cli.output import exit_status, warn
from epaopt.cli.streams import safe_streams
from epaopt.support.version import __version__

_COMMANDS = (optimize, check, fireflow, compare, sweep, init)


def run_command(arguments: Sequence[str]) -> int:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_root)
    for command in _COMMANDS:
        command.register(app)
    settings = {"prog_name": "epaopt", "standalone_mode": False, "help_option_names": ["-h", "--help"]}
    words = list(arguments) or ["--help"]
    with safe_streams():
        if sum(word.partition("=")[0] == "--table" for word in words) > 1:
            warn(["Only the last --table is written. For another, run `epaopt check` on the design."])
        return exit_status(lambda: app(args=words, obj=arguments, **settings), arguments)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"epaopt {__version__}", flush=True)
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Least-cost pipe sizing for EPANET networks, checked by simulation.

    \b
    epaopt optimize NET.inp --catalog pipes.csv --min-pressure 30m -o OUT.inp

    Exit status: 0 the design meets the limits, 1 none does, 2 bad input or usage, 130 interrupted.
    """
