"""Runs tasks on Dask. All that a task needs travels with it, so no disk is shared."""

import io
import pickle
import queue
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from epaopt.studies.runners import warm_up
from epaopt.support.errors import InputError
from epaopt.support.version import __version__
from epaopt.support.wording import named, quoted
from epaopt.support.workers import Crash, Pool

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 20.0
_idle_children: list[Pool] = []  # on a worker


@contextmanager
def connected(scheduler: Any) -> Iterator["Cluster"]:
    """A client that is passed in is left open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask. Install it with: pip install 'epaopt[cluster]'.") from None
    with ExitStack() as stack:
        if isinstance(scheduler, str) and scheduler.strip():
            try:
                client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise InputError(
                    f"No Dask scheduler answers at {quoted(scheduler)}. Give the address that "
                    "`dask scheduler` prints, as in tcp://HOST:8786."
                ) from None
            stack.callback(client.close)
        elif isinstance(scheduler, Client) and scheduler.status == "running" and not scheduler.asynchronous:
            client = scheduler
        else:
            raise InputError(
                "scheduler: give an address, or a distributed.Client that is open and synchronous."
            )
        _check_installations(client)
        cluster = Cluster(client)
        stack.callback(cluster.cancel)
        yield cluster


def _check_installations(client: Any) -> None:
    """Without epaopt, every scenario would fail alike. Asking needs only the standard library."""
    question = resolve_name, f"{__name__}:__version__"
    try:
        client.run_on_scheduler(*question)
    except ImportError as error:
        raise InputError(
            f"The Dask scheduler cannot import epaopt ({error}). It needs it too, to read the tasks. "
            f"Install epaopt {__version__} there, and start it again."
        ) from None
    except Exception:  # it may forbid such calls; the tasks will then tell
        return
    answers = client.run(*question, on_error="return")
    if unfit := [
        at for at, said in answers.items() if isinstance(said, ImportError | str) and said != __version__
    ]:
        raise InputError(
            f"epaopt {__version__} is missing on the Dask {named('worker', sorted(unfit), 3)}. "
            "Install it on every worker, and start them again."
        )


class Cluster:
    """Dask runs the task of a lost worker again elsewhere; each future still ends once."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._keys: dict[Any, Hashable] = {}  # by future
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._refused: list[tuple[Hashable, Crash]] = []

    def submit(self, key: Hashable, function: Callable[..., Any], *arguments: Any) -> None:
        order = _portable((function, *arguments))  # as bytes, which Dask does not look into
        try:
            future = self._client.submit(epaopt_case, __version__, order, pure=False)
        except Exception as error:  # a closed client raises a different kind in each version
            self._refused.append((key, _crash(error)))
            return
        self._keys[future] = key
        future.add_done_callback(self._finished.put)

    def next_done(self, timeout: float | None = None) -> tuple[Any, Any] | None:
        if self._refused:
            return self._refused.pop()
        if self._keys and self._client.status != "running":
            return self._keys.popitem()[1], Crash("the connection to the scheduler broke")
        try:
            future = self._finished.get(timeout=timeout)
        except queue.Empty:
            return None
        if future not in self._keys:
            return None
        try:
            answer = pickle.loads(future.result())
        except Exception as error:  # whatever the cluster raises is this scenario's reason
            answer = _crash(error)
        return self._keys.pop(future), answer

    def cancel(self) -> None:
        if self._keys:
            with suppress(Exception):  # the scheduler may be gone
                self._client.cancel(list(self._keys))


def epaopt_case(version: str, order: bytes) -> bytes:
    """Runs on a Dask worker, in a child process: threads cannot share the solvers or survive a crash."""
    if version != __version__:
        return pickle.dumps(Crash(f"a worker has epaopt {__version__}; install {version} on all of them"))
    try:
        child = _idle_children.pop()
    except IndexError:
        child = Pool(1, warm_up)
    child.submit(None, _carry_out, order)
    done = child.next_done()
    assert done is not None
    _idle_children.append(child)
    timer = threading.Timer(_IDLE_SECONDS, _dismiss, (child,))
    timer.daemon = True
    timer.start()
    return pickle.dumps(done[1]) if isinstance(done[1], Crash) else done[1]


def _carry_out(state: None, order: bytes) -> bytes:
    function, *arguments = pickle.loads(order)
    return _portable(function(state, *arguments))


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Linux cannot unpickle a WindowsPath, nor Windows a PosixPath."""
        return (Path, (value.as_posix(),)) if isinstance(value, Path) else NotImplemented


def _portable(value: object) -> bytes:
    _Pickler(data := io.BytesIO()).dump(value)
    return data.getvalue()


def _dismiss(child: Pool) -> None:
    with suppress(ValueError):  # it is at work again
        _idle_children.remove(child)
        child.close()


def _crash(error: Exception) -> Crash:
    return Crash(f"the cluster reported {type(error).__name__}: {str(error)[:200].rstrip('.')}")
