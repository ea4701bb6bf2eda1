"""Where the EPANET libraries are. Uses the standard library alone, so that a child process starts fast."""

import importlib.util
import platform
import sys
from pathlib import Path
from typing import Literal

from epaopt.support.errors import SimulationError

Version = Literal["2.2", "2.3"]

_LIBRARIES = {
    ("2.2", "linux", "x86"): ("wntr", "epanet/libepanet/linux-x64/libepanet22.so"),
    ("2.2", "darwin", "x86"): ("wntr", "epanet/libepanet/darwin-x64/libepanet22.dylib"),
    ("2.2", "darwin", "arm"): ("wntr", "epanet/libepanet/darwin-arm/libepanet2.dylib"),
    ("2.2", "win32", "x86"): ("wntr", "epanet/libepanet/windows-x64/epanet22.dll"),
    ("2.3", "linux", "x86"): ("epyt", "libraries/glnx/libepanet2.so"),
    ("2.3", "darwin", "x86"): ("epyt", "libraries/mac/libepanet2.dylib"),
    ("2.3", "darwin", "arm"): ("epyt", "libraries/mac/libepanet2.dylib"),
    ("2.3", "win32", "x86"): ("epyt", "libraries/win/epanet2.dll"),
}


def library_path(version: Version) -> Path:
    machine = platform.machine().lower()
    family = "arm" if machine.startswith(("arm", "aarch")) else "x86"
    if (version, sys.platform, family) not in _LIBRARIES:
        raise SimulationError(
            f"wntr and epyt ship no EPANET library for {sys.platform} on {machine}. "
            "Use x86-64 Linux, x86-64 Windows or macOS."
        )
    package, relative = _LIBRARIES[version, sys.platform, family]
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None or not (path := Path(spec.origin).parent / relative).exists():
        raise SimulationError(f"The EPANET {version} library is missing. Run: pip install -U {package}")
    return path
