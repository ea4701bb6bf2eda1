"""Internal. Work in a second thread. It gains time where that work is in a C library, such as EPANET."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

_Result = TypeVar("_Result")
_UNWANTED: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)
_WAIT = 0.2  # seconds; on Windows, Ctrl-C does not end an endless wait


@contextmanager
def in_background(work: Callable[[], _Result]) -> Iterator[Callable[[], _Result]]:
    """Gives a function that waits for the result. Leaving the block ends the work at a `checkpoint`."""
    unwanted = threading.Event()

    def run() -> _Result:
        _UNWANTED.set(unwanted)
        return work()

    def result() -> _Result:
        while not wait([future], _WAIT).done:
            pass
        return future.result()

    with ThreadPoolExecutor(1) as thread:
        try:
            future = thread.submit(run)
            yield result
        finally:
            unwanted.set()


def checkpoint() -> None:
    if (unwanted := _UNWANTED.get()) and unwanted.is_set():
        raise CancelledError
