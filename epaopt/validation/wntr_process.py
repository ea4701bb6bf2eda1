"""The child process in which WNTR runs.

Its import takes longer than most simulations, so it goes on while this process does something else. And
EpanetSimulator writes scratch files in the working folder, which only another process may change.
This module imports nothing heavy, so that a command can start the child first of all.
"""

import atexit
import gc
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar
from importlib import import_module
from typing import Any

from epaopt.support.errors import SimulationError
from epaopt.support.workers import Crash, Pool

_IDLE_SECONDS = 10.0  # that a child lingers, as the next design of a study would pay for the import again


class WntrProcess:
    """It starts when it is first needed, and does one task at a time."""

    def __init__(self) -> None:
        self._pool = Pool(1, dict)
        self._task: object = None  # begun, and not yet waited for

    def warm_up(self) -> None:
        self._pool.drop_dead()
        if not self._pool.process_ids:
            # In a context of its own it takes none of the workers that stand by for the search.
            Context().run(self._pool.submit, None, _import_simulators)

    def begin(self, function: Callable[..., Any], *arguments: Any, key: object = None) -> Callable[[], Any]:
        """Returns a function that waits for the result.

        A task that is still under way is given up, or with an equal `key` stands for this one.
        """
        task = object() if key is None else key
        if task != self._task:
            self.give_up()
            self.warm_up()
            self._pool.next_done()  # the import
            self._task = task
            self._pool.submit(None, _carry_out, function, *arguments)
        return lambda: self._result(task)

    def give_up(self) -> None:
        if self._task is not None:
            self._task = None
            self._pool.reset(dict)

    def close(self) -> None:
        Context().run(self._pool.close)

    def _result(self, task: object) -> Any:
        assert task == self._task
        done = self._pool.next_done()
        assert done
        self._task = None
        if isinstance(done[1], Crash):
            raise SimulationError(f"WNTR's simulation failed: {done[1].reason}")
        return done[1]


_IN_USE: ContextVar[WntrProcess | None] = ContextVar("wntr_process", default=None)
_IDLE: dict[WntrProcess, threading.Timer] = {}
_IDLE_LOCK = threading.Lock()


@contextmanager
def wntr_process(warm_up: bool = False) -> Iterator[WntrProcess]:
    """The one that an enclosing block has, or else one that is idle, or else a new one."""
    outer = _IN_USE.get()
    process = outer or _idle_process() or WntrProcess()
    token = _IN_USE.set(process)
    try:
        if warm_up:
            process.warm_up()
        yield process
    finally:
        _IN_USE.reset(token)
        if outer is None:
            process.give_up()
            _let_linger(process)


@atexit.register
def close_idle() -> None:
    while process := _idle_process():
        process.close()


def _idle_process() -> WntrProcess | None:
    with _IDLE_LOCK:
        if not _IDLE:
            return None
        process, timer = _IDLE.popitem()
    timer.cancel()
    return process


def _let_linger(process: WntrProcess) -> None:
    def close() -> None:
        with _IDLE_LOCK:
            if _IDLE.get(process) is timer:
                del _IDLE[process]
                process.close()

    timer = threading.Timer(_IDLE_SECONDS, close)
    timer.daemon = True
    with _IDLE_LOCK:
        _IDLE[process] = timer
    timer.start()


def _carry_out(_: object, function: Callable[..., Any], *arguments: Any) -> Any:
    gc.collect()  # the last task's model
    return function(*arguments)


def _import_simulators(_: object) -> None:
    """Without WNTR's plots, maps and statistics, which take half the time of `import wntr`."""
    gc.disable()  # it would take a third of the time of building a model
    for name in ("wntr", "wntr.gis"):
        spec = importlib.util.find_spec(name)
        if spec and name not in sys.modules:
            sys.modules[name] = importlib.util.module_from_spec(spec)  # its __init__ is not run
    vars(sys.modules["wntr"]).setdefault("__version__", "")  # for a comment in the files that it writes
    for name in ("wntr.epanet", "wntr.network", "wntr.sim", "epaopt.validation.wntr_runs"):
        import_module(name)
    gc.freeze()
