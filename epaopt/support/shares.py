"""Internal. Lets a long simulation say how far it has got. Other threads and processes say nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float], None]  # of a stage, and the share of it that is done
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)
_PART: ContextVar[tuple[str, float, float]] = ContextVar("part", default=("Simulating", 0.0, 1.0))


@contextmanager
def shares_told(listener: Listener) -> Iterator[None]:
    """It hears of each whole percent."""
    last = None

    def if_new(stage: str, share: float) -> None:
        nonlocal last
        if (now := (stage, int(100 * share))) != last:
            last = now
            listener(stage, share)

    token = _LISTENER.set(if_new)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextmanager
def part_of(stage: str, start: float, stop: float | None = None) -> Iterator[None]:
    """The block takes the stage from one share to another. Without `stop`, it does not move within."""
    token = _PART.set((stage, start, start if stop is None else stop))
    try:
        tell_share(0.0)
        yield
    finally:
        _PART.reset(token)


def tell_share(share: float) -> None:
    if listener := _LISTENER.get():
        stage, start, stop = _PART.get()
        listener(stage, start + share * (stop - start))
