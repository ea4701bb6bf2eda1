"""Shows on standard error where a run stands."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from epaopt.problem.run import Progress
from epaopt.report import printable
from epaopt.report.formatting import money, percent

Reporter = Callable[[Progress], None]
_FIRST_LINE = 2.0  # seconds
_LOG_INTERVAL = 5.0  # seconds between lines, where there is no terminal to draw a bar in


@contextmanager
def reporter(wanted: bool | Reporter | None) -> Iterator[Reporter]:
    """True draws a bar, a callback gets each step, and otherwise nothing is shown."""
    if callable(wanted):
        yield wanted
    elif not wanted:
        yield lambda progress: None
    else:
        from rich.console import Console

        console = Console(stderr=True)
        if console.is_interactive or console.is_jupyter:
            with _bar() as show:
                yield show
        else:
            with _log() as show:
                yield show


class _Standing:
    """Not every step reports the cost and the bound, so the last ones are kept."""

    def __init__(self) -> None:
        self._cost: float | None = None
        self._bound: float | None = None

    def after(self, progress: Progress) -> str:
        if progress.cost is not None:
            self._cost = progress.cost
        self._bound = progress.lower_bound
        if self._cost is None:
            return f"{int(100 * progress.fraction)}%" if progress.fraction else ""
        gap = (
            ""
            if self._bound is None or not self._cost
            else f", gap {percent(max(self._cost - self._bound, 0) / abs(self._cost))}"
        )
        return f"best {money(self._cost)}{gap}"


@contextmanager
def _log() -> Iterator[Reporter]:
    """A thread of its own prints the lines, as a long stage may report nothing until it is over."""
    standing, began, is_over, line = _Standing(), time.monotonic(), threading.Event(), "Reading"

    def show(progress: Progress) -> None:
        nonlocal line
        line = ": ".join(filter(None, [progress.stage.capitalize(), standing.after(progress)]))

    def print_lines() -> None:
        pause = min(_FIRST_LINE, _LOG_INTERVAL)
        while not is_over.wait(pause):
            sys.stderr.write(f"[{time.monotonic() - began:4.0f} s] {printable(line)}\n")
            sys.stderr.flush()
            pause = _LOG_INTERVAL

    thread = threading.Thread(target=print_lines, daemon=True)
    thread.start()
    try:
        yield show
    finally:
        is_over.set()
        thread.join()


@contextmanager
def _bar() -> Iterator[Reporter]:
    from rich import progress as widgets
    from rich.console import Console

    parts = (
        widgets.TextColumn("{task.description}", markup=False),
        widgets.BarColumn(),
        widgets.TimeElapsedColumn(),
        widgets.TextColumn("{task.fields[standing]}", markup=False),
    )
    standing = _Standing()
    with widgets.Progress(*parts, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("Reading", total=1.0, standing="")

        def show(progress: Progress) -> None:
            # At 1 rich would call the task finished and stop its clock, with stages still to come.
            done = min(progress.fraction or 0.0, 0.999)
            bar.update(
                task,
                description=printable(progress.stage.capitalize()),
                completed=done,
                standing=standing.after(progress),
            )

        yield show
