"""Finds and loads the EPANET libraries that WNTR and EPyT ship."""

import ctypes
import importlib.util
import platform
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any, Literal

from epaopt.support.errors import SimulationError

Version = Literal["2.2", "2.3"]

_PACKAGES = {"2.2": "wntr", "2.3": "epyt"}
_LIBRARIES = {
    ("2.2", "linux", "x86_64"): "epanet/libepanet/linux-x64/libepanet22.so",
    ("2.2", "darwin", "x86_64"): "epanet/libepanet/darwin-x64/libepanet22.dylib",
    ("2.2", "darwin", "arm64"): "epanet/libepanet/darwin-arm/libepanet2.dylib",
    ("2.2", "win32", "amd64"): "epanet/libepanet/windows-x64/epanet22.dll",
    ("2.3", "linux", "x86_64"): "libraries/glnx/libepanet2.so",
    ("2.3", "darwin", "arm64"): "libraries/mac/libepanet2.dylib",  # there is none for Intel Macs
    ("2.3", "win32", "amd64"): "libraries/win/epanet2.dll",
}


def library_path(version: Version) -> Path:
    package, (system, processor) = _PACKAGES[version], _platform()
    if ("2.2", system, processor) not in _LIBRARIES:
        raise SimulationError(
            f"wntr and epyt ship no EPANET library for {system} on {processor}. "
            "Use Python for x86-64 Linux, x86-64 Windows or macOS."
        )
    if (version, system, processor) not in _LIBRARIES:
        raise SimulationError(
            f"This needs EPANET {version}, and {package} ships no such library for {system} on {processor}. "
            "Use a file that EPANET 2.2 opens, or run it on Linux, Windows or a Mac with Apple silicon."
        )
    spec, relative = importlib.util.find_spec(package), _LIBRARIES[version, system, processor]
    if spec is None or spec.origin is None or not (path := Path(spec.origin).parent / relative).exists():
        raise SimulationError(f"The EPANET {version} library is missing. {_reinstall(version)}")
    return path


@cache
def load(version: Version) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library_path(version)))
    except OSError as error:
        raise load_error(version, str(error)) from None


@cache
def quick_function(version: Version, name: str) -> Any:
    """EN_`name`, called without letting other threads run: handing over takes far longer than a getter."""
    library = load(version)
    return getattr(ctypes.PyDLL(library._name, handle=library._handle), "EN_" + name)


@cache
def is_available(version: Version) -> bool:
    try:
        load(version)
    except SimulationError:
        return False
    return True


def load_error(version: Version, reason: str) -> SimulationError:
    return SimulationError(f"The EPANET {version} library does not load: {reason}. {_reinstall(version)}")


def _reinstall(version: Version) -> str:
    return f"Run: pip install --force-reinstall --no-deps {_PACKAGES[version]}"


def _platform() -> tuple[str, str]:
    """The processor is Python's: Windows on ARM also runs the x86-64 build, and x86-64 the 32-bit one."""
    if sys.platform == "win32":
        return sys.platform, sysconfig.get_platform().removeprefix("win-").replace("win32", "32-bit x86")
    return sys.platform, platform.machine().lower()
