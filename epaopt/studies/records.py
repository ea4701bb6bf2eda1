"""What is kept of a finished scenario, so that a sweep can resume. Its design is validated anew."""

import json
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from epaopt.pipeline.findings import Findings
from epaopt.studies.layouts import Layout, layout_of
from epaopt.validation.diagnosis import Diagnosis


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


def encoded(findings: Findings, fingerprint: str) -> bytes | None:
    """None for findings that a record cannot bring back."""
    if findings.interrupted or not (findings.holds or findings.diagnosis):
        return None
    record = ResumeRecord(
        fingerprint=fingerprint,
        layout=layout_of(findings.problem, findings.design) if findings.design else None,
        **{name: getattr(findings, name) for name in _COPIED},
    )
    stored = record.model_dump()
    if record.layout and not record.layout.choices:  # so that every reader of version 1 opens it
        del stored["layout"]["choices"]
    return json.dumps(stored, indent=1, default=lambda array: array.tolist()).encode()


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
