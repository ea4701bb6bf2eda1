"""What every command prints, and how it ends."""

import contextlib
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from epaopt.cli.interrupts import INTERRUPTED, interrupt_held
from epaopt.cli.streams import output_diverted
from epaopt.report import FORMAT_VERSION, printable
from epaopt.support.errors import EpaoptError
from epaopt.support.garbage import collector_paused
from epaopt.support.wording import command_line, unforeseen

if TYPE_CHECKING:
    from epaopt.result import Result

HOLDS, FAILS, BAD_INPUT = 0, 1, 2
# Typer exports no name for it, and takes it from click or from its own copy, depending on the version.
_UsageError: Any = typer.BadParameter.__base__


def exit_status(command: Callable[[], int | None], arguments: Sequence[str]) -> int:
    """Whatever goes wrong ends in a message. EPAOPT_DEBUG=1 lets the traceback of a bug through."""
    as_json = "--json" in arguments
    try:
        return command() or HOLDS
    except EpaoptError as error:
        retry_with = getattr(error, "retry_with", None)
        _refuse(error.errors, as_json, retry_with)
        if retry_with:
            _say(f"This gives a design:\n  {next_command(arguments, retry_with)}")
        return BAD_INPUT
    except _UsageError as error:
        command_path = error.ctx.command_path if error.ctx else "epaopt"
        fault = error.format_message()
        stop = "" if fault.endswith((".", "?")) else "."
        return _refuse([f"{fault}{stop} See `{command_path} --help`."], as_json)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("EPAOPT_DEBUG"):
            raise
        return _refuse([unforeseen(error, "; EPAOPT_DEBUG=1 shows where")], as_json)


@contextlib.contextmanager
def working(as_json: bool) -> Iterator[None]:
    """Keeps standard output for the answer, and gives one after Ctrl-C."""
    try:
        with output_diverted():
            yield
    except KeyboardInterrupt as interrupt:
        tell_interrupted(as_json, getattr(interrupt, "__notes__", ()))
        raise typer.Exit(INTERRUPTED) from None


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Around the slow imports of a command."""
    with interrupt_held(), collector_paused():
        yield


def tell_interrupted(as_json: bool, notes: Iterable[str] = ()) -> None:
    _say(" ".join(["Interrupted.", *notes]))
    if as_json:
        show({"status": "not_found", "cost": None, "violations": [], "retry_with": None, "interrupted": True})


def finish(result: "Result", as_json: bool, told: Iterable[str] = (), arguments: Sequence[str] = ()) -> int:
    """Prints a result. `told` are the warnings already shown, and `arguments` those of the command."""
    if as_json:
        warn([warning for warning in result.warnings if warning not in told])
    show(result.to_dict() if as_json else result.summary())
    if retry_with := result.internal.retry_with:
        command = next_command(arguments, retry_with)
        if as_json:
            _say(f"This gives a design:\n  {command}")
        else:
            show(printable(f"  {command}"))
    return INTERRUPTED if result.interrupted else HOLDS if result.holds else FAILS


def next_command(arguments: Sequence[str], added: Sequence[str]) -> str:
    """Quoted for the shell. What follows a `--` would not be read as a flag."""
    end = arguments.index("--") if "--" in arguments else len(arguments)
    return command_line(["epaopt", *arguments[:end], *added, *arguments[end:]])


def show(answer: str | Mapping[str, Any]) -> None:
    """The one thing on standard output: text, or an object as JSON."""
    text = answer if isinstance(answer, str) else json.dumps({"format_version": FORMAT_VERSION, **answer})
    print(text, flush=True)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        _say(f"Warning: {warning}")


def _refuse(errors: Iterable[str], as_json: bool, retry_with: Sequence[str] | None = None) -> int:
    for error in errors:
        _say(f"Error: {error}")
    if as_json:
        show({"status": "error", "errors": list(errors), "retry_with": retry_with})
    return BAD_INPUT


def _say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
