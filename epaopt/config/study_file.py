"""Opens a study: from a TOML file, or from a network and settings."""

import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from epaopt.config.study import OUTPUT_KEYS, TABLE_KEYS, Study
from epaopt.config.text import MOST_BYTES, decoded
from epaopt.support.errors import InputError
from epaopt.support.files import read_bytes
from epaopt.support.wording import Faults, quoted

_PATH_KEYS = ("network", *TABLE_KEYS, *OUTPUT_KEYS)
_ADVICE = (
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r'"[^"]*\\', "In a path, write / for \\."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (
        r"=\s*[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\s*(#|$)",
        "Write no separator of thousands, and a point for decimals.",
    ),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write a decimal point."),
    (r"=\s*[^\"'\[{\s][^#]*[A-Za-z]", 'Put quotes round text and round a number with a unit: "30m".'),
    (r"^[^=]*:", "Write key = value."),
)


def open_study(source: object, settings: Mapping[str, Any] | None = None) -> Study:
    """`source` is a study file, a Study or a network. `settings` override it, except those that are None."""
    given = {key: value for key, value in (settings or {}).items() if value is not None}
    given |= {key: _from_home(given[key]) for key in _PATH_KEYS if key in given}
    source = given.pop("network", None) if source is None else _from_home(source)
    if isinstance(source, Study):
        return source.with_values(given)
    if isinstance(source, str | PathLike) and Path(source).suffix.lower() == ".toml":
        return _read(Path(source)).with_values(given)
    if "network" in given:
        raise InputError(
            "The network is given twice. `network` serves only to override that of a study file."
        )
    return Study.of({"network": source}).with_values(given)


def _read(path: Path) -> Study:
    text = (
        re.sub(r"\r\n?", "\n", decoded(read_bytes(path, MOST_BYTES)))
        .replace("\N{NO-BREAK SPACE}", " ")
        .rstrip("\x1a\0")
    )
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_syntax_fault(path, text, str(error))) from None
    study = Study.of(_anchored(values, path.parent), str(path), read_from=(path,))
    with Faults() as faults:
        for name, changes in study.scenarios.items():
            with faults.caught():
                study.with_values(changes, f"{path}, scenarios.{name}")
    return study


def _anchored(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in a study file start from its own folder."""
    anchored = dict(values)
    for key, value in values.items():
        if key in _PATH_KEYS or key.rpartition(".")[2] == "models":
            anchored[key] = _path(value, folder)
        elif key == "pumps" and isinstance(value, list):
            anchored[key] = [_anchored(one, folder) if isinstance(one, dict) else one for one in value]
        elif key == "vary" and isinstance(value, dict):
            anchored[key] = _anchored(value, folder)
        elif key == "scenarios" and isinstance(value, dict):
            anchored[key] = {
                name: _anchored(table, folder) if isinstance(table, dict) else table
                for name, table in value.items()
            }
    return anchored


def _path(value: Any, folder: Path) -> Any:
    if isinstance(value, list):
        return [_path(part, folder) for part in value]
    # A study written on Windows opens anywhere.
    return folder / _from_home(value.replace("\\", "/")) if isinstance(value, str) else value


def _from_home(value: Any) -> Any:
    """No shell expands `~/` in a study file or in a call."""
    is_from_home = isinstance(value, str | PathLike) and Path(value).parts[:1] == ("~",)
    return Path(value).expanduser() if is_from_home else value


def _syntax_fault(path: Path, text: str, reason: str) -> str:
    found = re.search(r" \(at line (\d+), column \d+\)", reason)
    if not found:
        return f"{path}: is not a TOML study file ({reason[:80]}). Is a quote or a bracket left open?"
    line = text.split("\n")[int(found[1]) - 1].strip()
    advice = next(
        (advice for pattern, advice in _ADVICE if re.search(pattern, line[:200])), "Mend that line."
    )
    if reason.startswith(("Cannot overwrite", "Cannot declare")):
        advice = "Give each key once."
    return f"{path}, line {found[1]}: {quoted(line)} is not valid TOML ({reason[: found.start()]}). {advice}"
