"""Runs the tasks of a study on local processes or on a cluster. A task that fails costs one scenario."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol

from epaopt.support.errors import EpaoptError, InputError
from epaopt.support.wording import unforeseen
from epaopt.support.workers import Crash, Pool, usable_cores

_TICK = 0.5  # seconds between signs of life
_WARM_UP = object()
_SLOW_IMPORTS = ("wntr", "epaopt.optimization.auto", "epaopt.studies.tasks")


@dataclass(frozen=True)
class Failure:
    """Stands in for the answer of a task."""

    errors: tuple[str, ...]
    is_bad_input: bool = False

    @property
    def reason(self) -> str:
        return " ".join(self.errors)


class Backend(Protocol):
    """What workers.Pool offers."""

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None: ...

    def next_done(self, timeout: float | None = None) -> tuple[Any, Any] | None: ...


class Runner:
    """Each task gives exactly one answer. One whose process dies is tried a second time."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._tasks: dict[Hashable, tuple[Any, ...]] = {}
        self._retried: set[Hashable] = set()

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        self._tasks[key] = function, *arguments
        self._retried.discard(key)
        self._backend.submit(key, _attempt, function, *arguments)

    def answers(self, tick: Callable[[], None]) -> Iterator[tuple[Any, Any]]:
        """Keys and answers as they come, until none is due. More tasks may be submitted meanwhile."""
        while self._tasks:
            tick()
            key, answer = self._backend.next_done(_TICK) or (_WARM_UP, None)
            if key is _WARM_UP:
                continue
            if isinstance(answer, Crash) and key not in self._retried:
                self._retried.add(key)
                self._backend.submit(key, _attempt, *self._tasks[key])
                continue
            del self._tasks[key]
            yield (
                key,
                Failure((f"The scenario was lost: {answer.reason}.",))
                if isinstance(answer, Crash)
                else answer,
            )


@contextmanager
def runner_for(workers: int | None, scheduler: Any, most_at_once: int) -> Iterator[Runner]:
    """`scheduler` is None, an address or a distributed.Client."""
    if scheduler is not None:
        from epaopt.studies.cluster import connected

        with connected(scheduler) as cluster:
            yield Runner(cluster)
        return
    with Pool(min(workers or usable_cores(), most_at_once), warm_up) as pool:
        for _ in range(pool.size):  # the children start up while the parent reads the files
            pool.submit(_WARM_UP, bool)
        yield Runner(pool)


def warm_up() -> None:
    """Keeps the time that imports take out of a worker's first scenario."""
    for name in _SLOW_IMPORTS:
        with suppress(ImportError):  # the scenario that needs it will say so
            import_module(name)


def _attempt(_: None, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except EpaoptError as error:
        return Failure(error.errors, isinstance(error, InputError))
    except Exception as error:
        return Failure((unforeseen(error),))
