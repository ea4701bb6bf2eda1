"""Reading inputs and writing outputs so that nothing is ever lost."""

import contextlib
import os
import secrets
import stat
import sys
import time
from collections.abc import Callable, Iterable
from itertools import count
from pathlib import Path

from epaopt.support.errors import InputError

PathLike = str | os.PathLike[str]
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_PAUSES = (0.05, 0.1, 0.2, 0.4)  # seconds; a virus scanner or an indexer soon lets go of a file


class InUseError(InputError):
    """Windows replaces no file that another program, such as Excel, holds open."""


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of an input of at most `limit` bytes."""
    source = Path(path)
    try:
        if source.is_dir():
            raise InputError(f"{source} is a folder. Name a file in it.")
        size = source.stat().st_size
        if size <= limit:
            with source.open("rb") as file:
                data = file.read() if size else file.read(limit + 1)  # a pipe has no size
            if len(data) <= limit:
                return data
    except FileNotFoundError:
        raise InputError(f"{source} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{source} cannot be read: {_reason(error)}. Check the name and its rights."
        ) from None
    raise InputError(f"{source} is larger than {limit / 1e6:g} MB, the most that epaopt reads. Cut it down.")


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Raise now what `write_atomically` would raise later, and refuse to write over an input."""
    for source in inputs:
        if _same_file(path, source):
            raise InputError(f"The output {path} would overwrite the input {source}. Choose another name.")
    try:
        target = _target(path)
        if not _is_stream(target):
            scratch, descriptor = _create_beside(target)
            os.close(descriptor)
            scratch.unlink()
            if sys.platform == "win32":
                _try_name(target)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def write_atomically(path: PathLike, data: bytes) -> None:
    """Leave either the old file or the new one, whole. Links are followed and permissions kept."""
    try:
        target = _target(path)
        if _is_stream(target):
            target.write_bytes(data)
        else:
            _replace(target, data)
    except (OSError, ValueError) as error:
        raise _unwritable(path, error) from None


def write_or_beside(path: Path, write: Callable[[Path], object]) -> list[str]:
    """For work that would otherwise be lost. Returns a warning if it went under another name."""
    try:
        write(path)
    except InUseError:
        write(other := unused_name(path))
        return [f"{path} is open in another program, so {other} was written instead."]
    return []


def unused_name(path: Path) -> Path:
    """The name itself, or as Windows numbers copies: design (2).xlsx."""
    names = (path.with_stem(f"{path.stem} ({number})") if number > 1 else path for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _try_name(target: Path) -> None:
    """Windows tells of a file in use, or of a name that it forbids, only when that very name is tried."""
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        _rename(target, target)
    else:
        target.unlink()


def _rename(source: Path, target: Path) -> None:
    for pause in (*_PAUSES, None):
        try:
            source.replace(target)
            return
        except PermissionError:
            if sys.platform != "win32":
                raise
            if pause:
                time.sleep(pause)
    raise InUseError(f"The output {target} is open in another program. Close it, or choose another name.")


def _replace(target: Path, data: bytes) -> None:
    scratch, descriptor = _create_beside(target)
    try:
        with os.fdopen(descriptor, "wb") as file:
            _copy_rights(target, scratch)
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        _rename(scratch, target)
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise


def _target(path: PathLike) -> Path:
    target = Path(path) if _is_stream(Path(path)) else Path(os.path.realpath(path))
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"The output {path} is a folder. Name a file in it.")
    if not target.parent.is_dir():
        raise InputError(f"The folder of the output {path} does not exist. Create it, or choose another.")
    with contextlib.suppress(FileNotFoundError):
        # Renaming would get round a write protection that the user has set.
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise InputError(
                f"The output {path} is write-protected. Allow writing to it, or choose another name."
            )
    return target


def _is_stream(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    return path.is_char_device() or path.is_fifo()


def _create_beside(target: Path) -> tuple[Path, int]:
    scratch = target.with_name(f".epaopt-{secrets.token_hex(6)}.tmp")
    return scratch, os.open(scratch, _NEW_FILE, 0o666)


def _copy_rights(old: Path, new: Path) -> None:
    with contextlib.suppress(OSError):  # no old file, or a file system without rights
        before = old.stat()
        new.chmod(stat.S_IMODE(before.st_mode))
        if hasattr(os, "chown"):
            os.chown(new, before.st_uid if os.geteuid() == 0 else -1, before.st_gid)


def _same_file(first: PathLike, second: PathLike) -> bool:
    try:
        return Path(os.path.realpath(first)).samefile(second)
    except (OSError, ValueError):
        return False


def _unwritable(path: PathLike, error: Exception) -> InputError:
    return InputError(f"The output {path} cannot be written: {_reason(error)}. Choose another place for it.")


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
