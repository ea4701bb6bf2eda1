"""Standard output and error, made safe from what becomes of their readers."""

import contextlib
import ctypes
import errno
import io
import os
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from epaopt.support.errors import InputError

_READER_GONE = (errno.EPIPE, errno.EINVAL)  # Windows gives the second


@contextlib.contextmanager
def safe_streams() -> Iterator[None]:
    """A reader that leaves early, as `head` does, stops neither the run nor the writing of its files."""
    with contextlib.ExitStack() as stack:
        out, err = (_prepared(stream, stack) for stream in (sys.stdout, sys.stderr))
        stack.enter_context(contextlib.redirect_stdout(_Stream(out, is_answer=True)))
        stack.enter_context(contextlib.redirect_stderr(_Stream(err, is_answer=False)))
        yield


@contextlib.contextmanager
def output_diverted() -> Iterator[None]:
    """Sends stray prints, from C libraries and child processes too, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)


def _prepared(stream: TextIO | None, stack: contextlib.ExitStack) -> TextIO:
    if stream is None:  # closed from the start; the lowest free descriptor is its own
        stream = stack.enter_context(os.fdopen(os.open(os.devnull, os.O_WRONLY), "w"))
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return stream


class _Stream:
    def __init__(self, stream: TextIO, is_answer: bool) -> None:
        self._stream, self._is_answer = stream, is_answer

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except OSError as error:
            nowhere = os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, self._stream.fileno())  # or the flush at exit would fail again
            os.close(nowhere)
            if self._is_answer and error.errno not in _READER_GONE:
                reason = (error.strerror or str(error)).lower()
                raise InputError(f"Standard output cannot be written: {reason}. Send it elsewhere.") from None
