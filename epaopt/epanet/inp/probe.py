"""The first opening of a file in EPANET, in a child process because some files make the library abort."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from epaopt.epanet.inp import probe_child
from epaopt.epanet.toolkit.locate import Version, library_path, load_error
from epaopt.support.errors import SimulationError

_PATIENCE = 600  # seconds
_COMPLAINT = re.compile(
    rb"^ *(?:Input )?Error (?!200)\d+: *(.*?)(?: in \[(\w+)\] section)?(:?) *\r?$\n?", re.M
)


class Complaint(NamedTuple):
    message: bytes
    section: str = ""
    row: bytes = b""


def complaints(data: bytes, version: Version) -> list[Complaint]:
    """Why this version of EPANET does not open the file; empty if it does."""
    try:
        child, report = _open_in_child(data, library_path(version))
    except subprocess.TimeoutExpired:
        return [Complaint(b"it never finishes reading the file")]
    except OSError as error:
        raise SimulationError(
            f"EPANET cannot be started: {error}. Free some room in the temporary folder, or set TMPDIR."
        ) from error
    if child.returncode == probe_child.REFUSED:
        return _in_report(report) or [Complaint(b"it cannot read the file")]
    if child.returncode == 1 and b"Traceback" in child.stderr:
        reason = child.stderr.decode(errors="replace").strip().splitlines()[-1]
        raise load_error(version, reason)
    return [Complaint(b"it crashes on the file")] if child.returncode else []


def _open_in_child(data: bytes, library: Path) -> tuple[subprocess.CompletedProcess[bytes], bytes]:
    command = [sys.executable, "-I", "-S", probe_child.__file__, str(library)]
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder:
        Path(folder, "network.inp").write_bytes(data)
        child = subprocess.run(command, cwd=folder, input=b"", capture_output=True, timeout=_PATIENCE)
        report = Path(folder, "report.txt")
        return child, report.read_bytes() if report.exists() else b""


def _in_report(report: bytes) -> list[Complaint]:
    found = []
    for error in _COMPLAINT.finditer(report):
        row = report[error.end() : error.end() + 2000].partition(b"\n")[0].strip() if error[3] else b""
        found.append(Complaint(error[1].strip(), (error[2] or b"").decode(), row))
    return found
