"""Temporary folders whose names EPANET can open. On Windows it takes them in the ANSI code page."""

import ctypes
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from epaopt.support.errors import InputError

_LONGEST_NAME = 200  # bytes; EPANET cuts a path at 259


def c_path(path: str | Path) -> bytes:
    """As C's fopen takes it."""
    return str(path).encode("mbcs") if sys.platform == "win32" else os.fsencode(path)


def make_scratch(in_ascii: bool = False) -> Path:
    """A new private folder: in the usual place if its name will do, or else in the next best."""
    reason = "EPANET cannot open a path that is so long, or has such letters"
    for place in _places():
        if _can_be_opened(place) and (place.isascii() or not in_ascii):
            # Not mkdtemp: where Windows denies a folder, it tries two thousand million other names.
            folder = Path(place, f"epaopt-{secrets.token_hex(6)}")
            try:
                folder.mkdir(0o700)
            except OSError as error:
                reason = (error.strerror or str(error)).lower()
            else:
                return folder
    raise InputError(
        f"The temporary folder {tempfile.gettempdir()} cannot be used: {reason}. "
        f"Set {'TEMP' if sys.platform == 'win32' else 'TMPDIR'} to another, with a short and plain name."
    )


@contextmanager
def scratch(in_ascii: bool = False) -> Iterator[Path]:
    folder = make_scratch(in_ascii)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)  # a virus scanner may still hold a file


def _places() -> Iterator[str]:
    yield tempfile.gettempdir()
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(
            _LONGEST_NAME + 1
        )  # as in C:\Users\JOS~1; not every disk has them
        if (
            0
            < ctypes.windll.kernel32.GetShortPathNameW(tempfile.gettempdir(), short, len(short))
            < len(short)
        ):
            yield short.value
        with suppress(KeyError):
            yield str(Path(os.environ["SYSTEMROOT"], "Temp"))
        yield from filter(None, map(os.environ.get, ("PROGRAMDATA", "PUBLIC")))
    else:
        yield "/tmp"


def _can_be_opened(place: str) -> bool:
    try:
        return len(c_path(place)) <= _LONGEST_NAME
    except UnicodeError:
        return False
