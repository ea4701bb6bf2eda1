"""Wording that several messages share."""

import errno
import re
import shlex
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from traceback import walk_tb

from epaopt.support.errors import InputError

MOST_FAULTS = 20
_MOST_CANDIDATES = 20_000  # difflib takes about a second for so many
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the closest name, after a blank; empty where nothing comes close."""
    by_form = {_loose(name): name for name in known}
    form = _loose(word)
    if form in by_form:
        return f" Did you mean {quoted(by_form[form])}?"
    candidates = [name for name in by_form if abs(len(name) - len(form)) <= max(4, len(form))]
    close = get_close_matches(form[:100], candidates[:_MOST_CANDIDATES], n=1)
    return f" Did you mean {quoted(by_form[close[0]])}?" if close else ""


def _loose(name: str) -> str:
    """Without what typing and spreadsheets lose: letter case, separators and leading zeros."""
    return re.sub(r"[-_ ]|(?<!\d)0+(?=\d)", "", name.casefold())


def quoted(value: object) -> str:
    """The user's text, short and free of control characters."""
    text = "".join(letter if letter.isprintable() else "?" for letter in str(value)[:61])
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def listed(names: Sequence[str], last: str = "and", most: int = 12) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def named(noun: str, names: Sequence[str], most: int = 12) -> str:
    """Such as "node 6", or "nodes 3 and 6"."""
    return f"{noun}{'' if len(names) == 1 else 's'} {listed(names, most=most)}"


def command_line(words: Iterable[str]) -> str:
    """To be pasted into the user's shell; on Windows, into PowerShell or cmd."""
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    # PowerShell cuts a short flag at its first full stop or colon.
    if re.fullmatch(r"(?!-\w.*[.:])[\w.:=+/\\-]+", word):
        return word
    return '"{}"'.format(re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '\\"'))


def unforeseen(error: Exception, hint: str = "") -> str:
    """For an error that was not raised on purpose. Not every one is a bug; `hint` is for those that are."""
    fault = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer workers, sizes or cases."
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return "A disk is full. Free some room in the temporary folder."
    if _is_failed_load(error):
        return (
            f"A library that epaopt needs does not load ({fault}). "
            "Install epaopt again, in a new virtual environment."
        )
    return f"A bug in epaopt ({fault}). Please report it{hint}."


def _is_failed_load(error: Exception) -> bool:
    """An import that fails, or any error while the module of another package is imported."""
    if isinstance(error, ImportError):
        return (error.name or "").partition(".")[0] != "epaopt"
    return any(
        frame.f_code.co_name == "<module>"
        and frame.f_globals.get("__name__", "").partition(".")[0] not in ("epaopt", "__main__")
        for frame, _ in walk_tb(error.__traceback__)
    )


class Faults:
    """Gathers faults, so that one error tells them all. Use it as `with Faults() as faults`."""

    def __init__(self) -> None:
        self._messages: list[str] = []

    def __enter__(self) -> "Faults":
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            self._messages += error.errors
        elif error is not None:
            return
        if self._messages:
            raise InputError(*dict.fromkeys(self._messages)) from None

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Notes the faults of a step, and goes on."""
        try:
            yield
        except InputError as error:
            self.add(*error.errors)

    def add(self, *messages: str) -> None:
        self._messages = list(dict.fromkeys([*self._messages, *messages]))
        if len(self._messages) > MOST_FAULTS:
            del self._messages[MOST_FAULTS:]
            raise InputError("There are more faults; mend these first.")
