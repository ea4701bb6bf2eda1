"""The child process in which WNTR runs.

Its import takes longer than most simulations, so it goes on while this process does something else. And
EpanetSimulator writes scratch files in the working folder, which only another process may change.
This module imports nothing heavy, so that a command can start the child first of all.
"""

import atexit
import gc
import importlib.util
import os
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
        self._pool = Pool(1, _import_simulators)
        self._task: object = None  # begun, and not yet waited for

    def warm_up(self) -> None:
        if self._task is None:  # or else the wait for it deals with a death
            self._pool.drop_dead()
            # In a context of its own it takes none of the workers that stand by for the search.
            Context().run(self._pool.start)

    def begin(self, function: Callable[..., Any], *arguments: Any, key: object = None) -> Callable[[], Any]:
        """Returns at once, with a function that waits for the result.

        A task that is still under way is given up, or with an equal `key` stands for this one.
        """
        task = object() if key is None else key
        if task != self._task:
            self.give_up()
            self._submit(task, function, arguments)
        return lambda: self._result(task, function, arguments)

    def give_up(self) -> None:
        if self._task is not None:
            self._task = None
            self._pool.reset(_import_simulators)

    def close(self) -> None:
        Context().run(self._pool.close)

    def _submit(self, task: object, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.warm_up()
        self._task = task
        self._pool.submit(None, _carry_out, function, *arguments)

    def _result(self, task: object, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        assert task == self._task
        answer = self._answer()
        if not self._pool.process_ids:  # it died, perhaps for no fault of the task
            self._submit(task, function, arguments)
            answer = self._answer()
        if isinstance(answer, Crash):
            raise SimulationError(f"WNTR's simulation failed: {answer.reason}")
        return answer

    def _answer(self) -> Any:
        done = self._pool.next_done()
        assert done
        self._task = None
        return done[1]


_IN_USE: ContextVar[WntrProcess | None] = ContextVar("wntr_process", default=None)
_IDLE: dict[WntrProcess, threading.Timer] = {}
_IDLE_LOCK = threading.Lock()


def _forget_children() -> None:
    """In a fork, which must start its own. The lock may be held by a thread that it does not have."""
    global _IDLE_LOCK
    _IDLE_LOCK = threading.Lock()
    _IDLE.clear()
    _IN_USE.set(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_children)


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


def _import_simulators() -> None:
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
