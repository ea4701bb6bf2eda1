"""What it takes to run a study again: its settings as a study file, its inputs, and the versions."""

import json
import platform
import re
from collections.abc import Mapping
from hashlib import sha256
from importlib import metadata
from typing import Any

from epaopt import __version__
from epaopt.inputs.study import OUTPUT_KEYS, TABLE_KEYS, VERSION, Study

_LIBRARIES = ("wntr", "epyt", "pyomo", "highspy", "numpy", "scipy")
_LEFT_OUT = (*OUTPUT_KEYS, "json", "scheduler")  # they do not bear on the design


def study_file(study: Study, searched: bool = True) -> str:
    """The seed, method and solver are spelt out, so that a later default cannot change them."""
    given = {key: value for key, value in study.to_dict().items() if key not in _LEFT_OUT}
    for key in TABLE_KEYS:
        sheet = getattr(getattr(study, key), "sheet", None)
        if sheet and not given[key].endswith(f"#{sheet}"):
            given[key] += f"#{sheet}"
    search = {"method": study.method, "solver": study.solver, "seed": study.seed} if searched else {}
    values = {"version": VERSION, "network": given.get("network")} | given | search
    return "\n".join(_pairs(values, "\n"))


def fingerprints(study: Study) -> list[tuple[str, str]]:
    """The name of each input file, and the start of its SHA-256."""
    sources = (getattr(study, key) for key in ("network", *TABLE_KEYS))
    return [(file.name, sha256(file.data).hexdigest()[:16]) for file in sources if getattr(file, "data", b"")]


def versions() -> str:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    return ", ".join([f"epaopt {__version__}", *libraries, system])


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
