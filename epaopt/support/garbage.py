"""Internal. Runs Python's cycle collector when it pays, and not by its own count of objects."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """It would take a third of the time of an import, or of reading a large file."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def cycles_freed() -> Iterator[None]:
    """Frees what the block leaves in cycles. Paused meanwhile, the collector need search only new objects."""
    with collector_paused():
        yield
        gc.collect(0)
