"""What a design chooses beside its pipes, for any kind of decision."""

from collections.abc import Iterator
from typing import Any

from epaopt.config.quantities import DIAMETER, FLOW, LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.problem.decisions.base import Description
from epaopt.report.formatting import Formats

_MEASURES = {
    "length": (LENGTH, "m"),
    "diameter": (DIAMETER, "m"),
    "pressure": (PRESSURE, "m"),
    "flow": (FLOW, "m3_s"),
}


def choice_lines(findings: Findings) -> list[tuple[str, str]]:
    """Such as ("Pump", "P1: head 30 m at 12 L/s"), in the units of the file."""
    formats, lines = Formats(findings.problem.network), []
    for name, told in _described(findings):
        shown = {
            key: formats.text(value or 0.0, _MEASURES[measure][0])
            for key, (value, measure) in told.amounts.items()
        }
        lines.append((told.element.capitalize(), f"{name}: {told.wording.format(**shown)}"))
    return lines


def choice_rows(findings: Findings) -> list[dict[str, Any]]:
    """For the JSON: each amount is in SI, and its key ends in its unit."""
    return [
        {"kind": told.element, "id": name}
        | {f"{key}_{_MEASURES[measure][1]}": value for key, (value, measure) in told.amounts.items()}
        for name, told in _described(findings)
    ]


def _described(findings: Findings) -> Iterator[tuple[str, Description]]:
    choices = findings.design.choices if findings.design else ()
    for decision, choice in zip(findings.problem.decisions, choices, strict=False):
        yield decision.id, decision.described(choice)
