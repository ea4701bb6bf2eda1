"""What it takes to run a study again: its settings as a study file, its inputs, and the versions."""

import json
import platform
import re
from collections.abc import Iterable, Mapping
from hashlib import sha256
from importlib import metadata
from pathlib import PurePath
from typing import Any

from epaopt import __version__
from epaopt.inp import InpFile
from epaopt.inputs.sheets import TableSource
from epaopt.inputs.study import OUTPUT_KEYS, TABLE_KEYS, VERSION, Study

_LIBRARIES = ("wntr", "epyt", "pyomo", "highspy", "numpy", "scipy")
_INPUT_KEYS = ("network", *TABLE_KEYS)
_LEFT_OUT = (*OUTPUT_KEYS, "json", "scheduler")  # they do not bear on the design


def study_file(study: Study, searched: bool = True) -> str:
    """The seed, method and solver are spelt out, so that a later default cannot change them."""
    given = {key: value for key, value in study.to_dict().items() if key not in _LEFT_OUT}
    given |= {key: _file_name(given[key], getattr(study, key)) for key in _INPUT_KEYS if key in given}
    search = {"method": study.method, "solver": study.solver, "seed": study.seed} if searched else {}
    values = {"version": VERSION, "network": given.get("network")} | given | search
    return "\n".join(_pairs(values, "\n"))


def fingerprints(studies: Iterable[Study]) -> list[tuple[str, str]]:
    """The name of each input file that these studies hold in memory, and the start of its SHA-256."""
    files = {
        (_file_name(source.name, source), source.data): None
        for study in studies
        for key in _INPUT_KEYS
        if isinstance(source := getattr(study, key), InpFile | TableSource) and source.data
    }
    return [(name, sha256(data).hexdigest()[:16]) for name, data in files]


def versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    return ", ".join([f"epaopt {__version__}", *libraries, system])


def _file_name(path: str, source: object) -> str:
    """Without its folders, which mean nothing to the reader, and with its worksheet."""
    name, sheet = PurePath(path).name, source.sheet if isinstance(source, TableSource) else None
    return f"{name.removesuffix(f'#{sheet}')}#{sheet}" if sheet else name


def _pairs(table: Mapping[str, Any], line_break: str = "") -> list[str]:
    return [
        f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value, line_break)}"
        for key, value in table.items()
        if value is not None
    ]


def _toml(value: Any, line_break: str = "") -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list):
        if line_break and any(isinstance(part, Mapping) for part in value):
            return "[\n" + "".join(f"  {_toml(part)},\n" for part in value) + "]"
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
