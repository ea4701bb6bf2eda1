"""A study's output folder: a design for each scenario, the table, and the records for resuming.

The names in it are ours, not the user's, so a file is replaced only if it is exactly as we once wrote it.
"""

import hashlib
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from os.path import lexists, realpath
from pathlib import Path

from epaopt.pipeline.findings import Findings
from epaopt.support.errors import InputError
from epaopt.support.files import check_writable, write_atomically, write_or_beside
from epaopt.support.wording import Faults

STATE = ".epaopt"
_LONGEST_NAME = 120  # bytes
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)  # on Windows


class Folder:
    def __init__(
        self, path: Path, table: str, names: Sequence[str], inputs: Sequence[Path], outputs: Iterable[Path]
    ) -> None:
        """Refuses now what could not be written later. `outputs` are the other files that the run writes."""
        self.table, self._state = path / table, path / STATE
        self._designs = [path / f"{stem}.inp" for stem in _stems(names)]
        self._inputs = {realpath(file) for file in inputs}
        self._is_new = not lexists(path)
        try:
            path.mkdir(parents=True, exist_ok=True)
        except (OSError, ValueError) as error:
            why = "it is a file" if isinstance(error, FileExistsError) else getattr(error, "strerror", error)
            raise InputError(f"The output folder {path} cannot be made: {why}. Choose another.") from None
        others = {realpath(other) for other in outputs}
        with Faults() as faults:
            for file in (self.table, *self._designs):
                with faults.caught():
                    check_writable(file, inputs)
                    self._refuse_foreign(file)
                    if realpath(file) in others:
                        raise InputError(
                            f"{file} is written in any scenario. Give --table or --report another name."
                        )

    def leave_no_trace(self) -> None:
        """Removes the folder if this run made it and wrote nothing."""
        if self._is_new:
            with suppress(OSError):
                self.table.parent.rmdir()

    def put_file(self, number: int, data: bytes) -> str:
        self._put(self._designs[number], data)
        return str(self._designs[number])

    def put_design(self, number: int, findings: Findings | None) -> str | None:
        """Where a scenario has no design, the one of an earlier run goes: it would pass for this run's."""
        file = self._designs[number]
        if findings is not None and findings.holds and findings.patched is not None:
            return self.put_file(number, findings.patched.data)
        if self._is_ours(file):
            file.unlink()
        return None

    def remove_other_designs(self) -> None:
        """Those that an earlier run wrote, and nobody changed."""
        for file in self.table.parent.glob("*.inp"):
            if file not in self._designs and self._is_ours(file) and realpath(file) not in self._inputs:
                file.unlink()

    def put_table(self, data: bytes) -> list[str]:
        """Returns a warning if it went under another name."""
        return write_or_beside(self.table, lambda file: self._put(file, data))

    def put_record(self, fingerprint: str, data: bytes) -> None:
        self._put_state(f"{fingerprint}.json", data)

    def record(self, fingerprint: str) -> bytes:
        try:
            return (self._state / f"{fingerprint}.json").read_bytes()
        except OSError:
            return b""

    def _put(self, file: Path, data: bytes) -> None:
        self._refuse_foreign(file)
        # The receipt comes first, so that a run killed in between leaves no file without one.
        if not (self._state / (receipt := _receipt(file, data))).exists():
            self._put_state(receipt, b"")
        write_atomically(file, data)

    def _put_state(self, name: str, data: bytes) -> None:
        try:
            self._state.mkdir(exist_ok=True)
            if (self._state / name).is_symlink():
                (self._state / name).unlink()
        except OSError as error:
            raise InputError(f"{self._state} cannot be written: {error.strerror}. Move it away.") from None
        write_atomically(self._state / name, data)

    def _is_ours(self, file: Path) -> bool:
        try:
            is_plain = file.is_file() and not file.is_symlink()
            return is_plain and (self._state / _receipt(file, file.read_bytes())).exists()
        except OSError:
            return False

    def _refuse_foreign(self, file: Path) -> None:
        if (file.exists() or file.is_symlink()) and not self._is_ours(file):
            raise InputError(
                f"{file} was not written by epaopt, or was changed since, and would be lost. "
                "Move it, or choose another output folder."
            )


def _receipt(file: Path, data: bytes) -> str:
    return hashlib.sha256(file.name.encode() + b"\0" + data).hexdigest() + ".written"


def _stems(names: Sequence[str]) -> list[str]:
    """Distinct on any file system, and inside the folder whatever a name holds."""
    stems, taken = [], set[str]()
    for name in names:
        plain = re.sub(r"[^\w.+-]+", "_", name.replace("=", "-")).lstrip("_.+-").rstrip("_.")
        plain = plain.encode()[:_LONGEST_NAME].decode(errors="ignore")
        stem = first = plain if plain and not _DEVICES.fullmatch(plain) else f"case_{plain}"
        copy = 1
        while stem.casefold() in taken:
            copy += 1
            stem = f"{first}_{copy}"
        taken.add(stem.casefold())
        stems.append(stem)
    return stems
