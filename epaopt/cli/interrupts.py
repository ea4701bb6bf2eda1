"""Ctrl-C. It is in force before anything slow is imported."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130  # the exit status
_TWICE_AT_ONCE = 1.0  # seconds


class _Handler:
    def __init__(self, acknowledgement: str) -> None:
        self._acknowledgement = acknowledgement
        self._last: float | None = None
        self.is_held = self.is_waiting = False

    def __call__(self, number: int, frame: object) -> None:
        """A second Ctrl-C gives up the design, so one that arrives twice at once must count as one."""
        last, now = self._last, time.monotonic()
        if last is not None and now - last < _TWICE_AT_ONCE:
            return
        self._last = now
        if last is None:
            with suppress(OSError):  # not by sys.stderr, which may be in the middle of a write
                os.write(2, ("\n" * os.isatty(2) + self._acknowledgement + "\n").encode())
        self.is_waiting = self.is_held and last is None
        if not self.is_waiting:
            raise KeyboardInterrupt


def handle_interrupts(acknowledgement: str) -> None:
    """The first Ctrl-C is answered at once with these words."""
    signal.signal(signal.SIGINT, _Handler(acknowledgement))


def ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def interrupt_held() -> Iterator[None]:
    """For imports, which may swallow a KeyboardInterrupt or turn it into another error."""
    handler = signal.getsignal(signal.SIGINT)
    if not isinstance(handler, _Handler):
        yield
        return
    handler.is_held = True
    try:
        yield
    finally:
        handler.is_held = False
        if handler.is_waiting:
            handler.is_waiting = False
            raise KeyboardInterrupt
