"""What is kept of a finished scenario, so that a sweep can resume. Its design is validated anew."""

import hashlib
import json
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from epaopt.config.study import TABLE_KEYS, Study
from epaopt.pipeline.findings import Findings
from epaopt.studies.layouts import Layout, layout_of
from epaopt.studies.scenarios import RUNNING_KEYS
from epaopt.support.version import __version__
from epaopt.validation.diagnosis import Diagnosis

_LIBRARIES = ("epyt", "wntr", "highspy")


class ResumeRecord(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="constants")

    format_version: Literal[1] = 1
    fingerprint: str
    layout: Layout | None
    diagnosis: Diagnosis | None
    lower_bound: float | None
    no_bound_reason: str | None
    proof: str | None
    seconds: float
    simulations: int
    history: tuple[tuple[float, float], ...]
    details: dict[str, Any]
    warnings: tuple[str, ...]


_COPIED = [
    name for name in ResumeRecord.model_fields if name not in ("format_version", "fingerprint", "layout")
]


def fingerprint(study: Study) -> str:
    """Of all that a result depends on: the contents of the files, the settings, and the software."""
    settings = {key: value for key, value in study.to_dict().items() if key not in RUNNING_KEYS}
    settings["network"] = _digest(study.network.data)
    for key in TABLE_KEYS:
        if (table := getattr(study, key)) is not None:
            settings[key] = _digest(table.data), table.sheet, table.rows
    # `to_dict` gives an object that is not a list by name alone, so what the study made of each counts too.
    taken = study.model_dump(exclude={"network", *TABLE_KEYS, *RUNNING_KEYS, "as_json"}, warnings=False)
    taken |= {key: section.model_dump(warnings=False) for key, section in study.method_sections.items()}
    whole = json.dumps([__version__, _library_versions(), settings, taken], sort_keys=True, default=str)
    return _digest(whole.encode())


def encoded(findings: Findings, fingerprint: str) -> bytes | None:
    """None for findings that a record cannot bring back."""
    if findings.interrupted or not (findings.holds or findings.diagnosis):
        return None
    record = ResumeRecord(
        fingerprint=fingerprint,
        layout=layout_of(findings.problem, findings.design) if findings.design else None,
        **{name: getattr(findings, name) for name in _COPIED},
    )
    return json.dumps(record.model_dump(), indent=1, default=lambda array: array.tolist()).encode()


def decoded(data: bytes, fingerprint: str) -> ResumeRecord | None:
    """None if it is damaged, of another version, or of another scenario."""
    try:
        record = ResumeRecord.model_validate_json(data)
    except ValidationError:
        return None
    return record if record.fingerprint == fingerprint and (record.layout or record.diagnosis) else None


def copied(record: ResumeRecord) -> dict[str, Any]:
    """The fields that go back into Findings as they are."""
    return {name: getattr(record, name) for name in _COPIED}


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


@cache
def _library_versions() -> dict[str, str]:
    found = {}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found
