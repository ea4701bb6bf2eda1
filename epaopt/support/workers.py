"""Internal. A pool of child processes in which a crash costs one task.

The children are fresh interpreters: they do not import the user's script again, as multiprocessing's do,
and they leave as soon as their parent does.
"""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from importlib import import_module
from typing import IO, Any, Self

from epaopt.support.errors import EpaoptError
from epaopt.support.garbage import collector_paused
from epaopt.support.scratch import make_scratch
from epaopt.support.windows import OWN_GROUP, end_children_with_this_process

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_Task = tuple[Hashable, Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Crash:
    """Stands in for the result of a task that raised, or whose process died."""

    reason: str
    error: EpaoptError | None = None  # where it was one of our own


@dataclass(frozen=True)
class _Posted:
    message: Any


_POST: ContextVar[Callable[[Any], object]] = ContextVar("post", default=lambda message: None)


def post(message: Any) -> None:
    """From a task that is still running, to its pool's `listener`."""
    _POST.get()(message)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool:
    """Each child calls `setup(*arguments)` once, and then `function(that, *arguments)` for each task.

    Functions must be importable. With size 0, tasks run inside `next_done` and their exceptions pass on.
    """

    def __init__(self, size: int, setup: Callable[..., Any], *arguments: Any) -> None:
        self.size = size
        self.listener: Callable[[Any], object] = lambda message: None
        self._waiting: deque[_Task] = deque()
        self._answers: queue.SimpleQueue[tuple[_Child, Any]] = queue.SimpleQueue()
        self._children: list[_Child] = []
        self.reset(setup, *arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def pending(self) -> int:
        """Tasks submitted whose results have not been taken."""
        return len(self._waiting) + sum(child.task is not None for child in self._children)

    @property
    def process_ids(self) -> list[int]:
        return [child.process.pid for child in self._children]

    def reset(self, setup: Callable[..., Any], *arguments: Any) -> None:
        """Drop what is pending and give later tasks a new state. Idle children stay."""
        self._waiting.clear()
        for child in [child for child in self._children if child.task is not None]:
            self._retire(child)
        self._setup: tuple[Callable[..., Any], tuple[Any, ...]] = setup, arguments
        self._own_state: list[Any] = []

    def drop_dead(self) -> None:
        """Forget children that were killed while they had nothing to do, or before they were asked."""
        for child in [child for child in self._children if child.process.poll() is not None]:
            self._retire(child)

    def start(self) -> None:
        """Has every child call `setup` now. A task that is submitted meanwhile follows at once."""
        while len(self._children) < self.size:
            self._add_child()
            self._children[-1].prepare(self._setup)

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        self._waiting.append((key, function, arguments))
        self._dispatch()

    def next_done(self, timeout: float | None = None) -> tuple[Any, Any] | None:
        """The key and result (or Crash) of a finished task; None on a timeout or with nothing pending."""
        if not self.size and self._waiting:
            key, function, arguments = self._waiting.popleft()
            self._own_state = self._own_state or [self._setup[0](*self._setup[1])]
            (context := copy_context()).run(_POST.set, self.listener)
            return key, context.run(function, self._own_state[0], *arguments)
        while self.pending:
            try:
                child, answer = self._answers.get(timeout=timeout if timeout is None else max(timeout, 0))
            except queue.Empty:
                break
            if child not in self._children:
                continue
            if isinstance(answer, _Posted):
                self.listener(answer.message)
                continue
            task, child.task = child.task, None
            if answer is _DIED:
                self._retire(child)
                answer = Crash(f"its process ended with code {child.process.returncode}")
            self._dispatch()
            if task is not None:
                return task[0], answer
        return None

    def close(self) -> None:
        self._waiting.clear()
        reserve = _RESERVE.get()
        for child in list(self._children):
            if reserve and reserve is not self and child.task is None:
                reserve._adopt(child, self)
            else:
                self._retire(child)

    def _adopt(self, child: "_Child", former: "Pool") -> None:
        former._children.remove(child)
        child.answers = self._answers
        self._children.append(child)

    def _add_child(self) -> None:
        reserve = _RESERVE.get()
        spare = next((child for child in reserve._children if child.is_spare), None) if reserve else None
        if reserve and spare:
            self._adopt(spare, reserve)
        else:
            self._children.append(_Child(self._answers))

    def _dispatch(self) -> None:
        while self._waiting:
            child = next((child for child in self._children if child.task is None), None)
            if child is None:
                if len(self._children) >= self.size:
                    return
                self._add_child()
                child = self._children[-1]
            child.begin(self._waiting.popleft(), self._setup)

    def _retire(self, child: "_Child") -> None:
        self._children.remove(child)
        child.stop()


_DIED = object()
_RESERVE: ContextVar[Pool | None] = ContextVar("reserve", default=None)


@contextmanager
def standing_by(count: int, module: str) -> Iterator[None]:
    """Start children that import a module while the caller does something else.

    Pools made within take them, after `await_standby`, and hand back those that are idle when they close.
    Within a block that has started as many, it starts none.
    """
    if (outer := _RESERVE.get()) and outer.size >= count > 0:
        yield
        return
    with Pool(count, dict) as reserve:
        for number in range(count):
            reserve.submit(number, _load, module)
        token = _RESERVE.set(reserve)
        try:
            yield
        finally:
            _RESERVE.reset(token)


def await_standby() -> None:
    """So that a time limit is not spent on starting processes."""
    while (reserve := _RESERVE.get()) and reserve.next_done():
        pass


def dismiss_standby() -> None:
    """Later pools start children of their own."""
    if reserve := _RESERVE.get():
        reserve.close()


def _load(_: object, module: str) -> None:
    with collector_paused():
        import_module(module)


class _Child:
    def __init__(self, answers: "queue.SimpleQueue[tuple[_Child, Any]]") -> None:
        self.answers = answers
        self.task: _Task | None = None
        self._setup: object = None
        self._orders: queue.SimpleQueue[tuple[bytes, bool] | None] = queue.SimpleQueue()
        self._parent = os.getpid()
        self._scratch = str(make_scratch())  # so that a killed child leaves no files
        search_path = os.pathsep.join(str(path) or "." for path in sys.path)
        folders = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), self._scratch)
        # A new session keeps the terminal's Ctrl-C for the parent, which decides what stops.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()", self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD | folders | {"PYTHONPATH": search_path},
            start_new_session=True,
            creationflags=OWN_GROUP,
        )
        threading.Thread(target=self._talk, daemon=True).start()

    @property
    def is_spare(self) -> bool:
        return self.task is None and self.process.poll() is None

    def begin(self, task: _Task, setup: object) -> None:
        order = pickle.dumps((None if setup is self._setup else setup, *task[1:]))
        self.task, self._setup = task, setup
        self._orders.put((order, True))

    def prepare(self, setup: object) -> None:
        """Nobody gets the answer. If the setup fails, the first task repeats it and tells."""
        self._setup = setup
        self._orders.put((pickle.dumps((setup, id, ())), False))

    def stop(self) -> None:
        if os.getpid() != self._parent:  # a fork has only a copy of this object
            return
        _kill_session(self.process.pid)
        self.process.kill()
        self.process.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)
        self._orders.put(None)

    def _talk(self) -> None:
        assert self.process.stdin and self.process.stdout
        try:
            with self.process.stdin as to_child, self.process.stdout as from_child:
                for order, is_task in iter(self._orders.get, None):
                    pickle.dump(order, to_child)
                    to_child.flush()
                    while isinstance(answer := pickle.load(from_child), _Posted):
                        self.answers.put((self, answer))
                    if is_task:
                        self.answers.put((self, answer))
        except Exception:  # whatever broke the conversation, the child is of no more use
            self.answers.put((self, _DIED))


def _kill_session(leader: int) -> None:
    """Ends a child together with any solver that it has started."""
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_children_with_this_process()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not reach the parent as an answer
    orders: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.fdopen(os.dup(0), "rb"), orders), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def send(data: bytes) -> None:
        answers.write(data)
        answers.flush()

    _POST.set(lambda message: send(pickle.dumps(_Posted(message))))
    setup: Any = None
    state: list[Any] = []
    while True:
        order = orders.get()
        try:
            new_setup, function, arguments = pickle.loads(order)
            if new_setup:
                setup, state = new_setup, []
            state = state or [setup[0](*setup[1])]
            answer = pickle.dumps(function(state[0], *arguments))
        except EpaoptError as error:
            answer = pickle.dumps(Crash(str(error), error))
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            answer = pickle.dumps(
                Crash(f"{type(error).__name__}: {error} (in {where.name}, line {where.lineno})")
            )
        send(answer)


def _listen(stream: IO[bytes], orders: "queue.SimpleQueue[bytes]") -> None:
    try:
        while True:
            orders.put(pickle.load(stream))
    finally:
        shutil.rmtree(sys.argv[1], ignore_errors=True)
        _kill_session(os.getpid())
        os._exit(0)
