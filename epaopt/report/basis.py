"""What a design rests on, and what it takes to run it again: settings, inputs and versions."""

import json
import platform
import re
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from importlib import metadata
from pathlib import PurePath
from typing import Any

from epaopt.config.sheets import TableSource
from epaopt.config.study import OUTPUT_KEYS, TABLE_KEYS, VERSION, Study
from epaopt.epanet.inp import InpFile
from epaopt.pipeline.findings import Findings
from epaopt.report.fire_flow import fire_flow_headline
from epaopt.report.hydrants import notes
from epaopt.report.sheet import Column, Sheet
from epaopt.report.summary import facts, headline
from epaopt.support.version import __version__

_LIBRARIES = ("wntr", "epyt", "pyomo", "highspy", "numpy", "scipy")
_INPUT_KEYS = ("network", *TABLE_KEYS)
_LEFT_OUT = (*OUTPUT_KEYS, "crs", "json", "scheduler")  # they do not bear on the design


def design_basis(findings: Findings) -> Sheet:
    network, is_fire_flow = findings.problem.network, findings.command == "fireflow"
    verdict = fire_flow_headline(findings) if is_fire_flow else headline(findings)
    rows = [
        ("Network", network.title or network.name),
        ("Verdict", verdict.removeprefix(f"{network.name}: ")),
    ]
    rows += [] if is_fire_flow else facts(findings)
    rows += [("Head loss formula", network.law.name.replace("_", "-").title())]
    rows += [("Note", note) for note in notes(findings)]
    rows += [("Warning", warning) for warning in findings.warnings]
    rows += [("Input", f"{name}, SHA-256 {digest}…") for name, digest in fingerprints([findings.study])]
    settings = study_file_of(findings).splitlines()
    rows += [("" if at else "Study file", line) for at, line in enumerate(settings)]
    rows += [("Software", versions())]
    return Sheet.of("Basis of design", (Column("Item"), Column("Value")), rows)


def study_file_of(findings: Findings) -> str:
    """Without its original, a design would get the study's growth and other changes a second time."""
    text, original = study_file(findings.study, findings.command == "optimize"), findings.before.problem
    if original is None:
        return text
    return f"# Run it with --original {_toml(PurePath(original.network.name).name)}\n{text}"


def study_file(study: Study, searched: bool = True) -> str:
    """The seed, method and solver are spelt out, so that a later default cannot change them."""
    given = {key: value for key, value in study.to_dict().items() if key not in _LEFT_OUT}
    given |= {key: _file_name(given[key], getattr(study, key)) for key in _INPUT_KEYS if key in given}
    for pump, section in zip(given.get("pumps", ()), study.pumps, strict=True):
        if isinstance(pump, dict) and pump.get("models"):
            pump["models"] = _file_name(pump["models"], section.models)
    search = {"method": study.method, "solver": study.solver, "seed": study.seed} if searched else {}
    values = {"version": VERSION, "network": given.get("network")} | given | search
    return "\n".join(_lines(values))


def fingerprints(studies: Iterable[Study]) -> list[tuple[str, str]]:
    """The name of each input file that these studies hold in memory, and the start of its SHA-256."""
    files = {
        (_file_name(source.name, source), source.data): None
        for study in studies
        for source in (*(getattr(study, key) for key in _INPUT_KEYS), *(pump.models for pump in study.pumps))
        if isinstance(source, InpFile | TableSource) and source.data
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


def _lines(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Dotted keys keep the lines short enough to print."""
    for key, value in table.items():
        if isinstance(value, Mapping) and any(part is not None for part in value.values()):
            yield from _lines(value, f"{prefix}{_key(key)}.")
        elif isinstance(value, list) and any(isinstance(part, Mapping) for part in value):
            yield from (f"{prefix}{_key(key)} = [", *(f"  {_toml(part)}," for part in value), "]")
        elif value is not None:
            yield f"{prefix}{_key(key)} = {_toml(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_toml(part)}" for key, part in value.items() if part is not None)
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
