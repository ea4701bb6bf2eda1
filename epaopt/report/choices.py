"""What a design chooses beside its pipes, for any kind of decision."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from epaopt.config.quantities import DIAMETER, FLOW, LENGTH, PRESSURE, VOLUME, Kind
from epaopt.pipeline.findings import Findings
from epaopt.problem.clock import hours_and_minutes, in_force
from epaopt.problem.decisions.base import Choice, Decision, Description
from epaopt.problem.decisions.valve import ValveChoice
from epaopt.report.formatting import Formats, figure
from epaopt.report.schedule import cost_column
from epaopt.report.sheet import Column, Sheet, measured

_MEASURES = {
    "length": (LENGTH, "_m"),
    "diameter": (DIAMETER, "_m"),
    "pressure": (PRESSURE, "_m"),
    "flow": (FLOW, "_m3_s"),
    "volume": (VOLUME, "_m3"),
    "number": (None, ""),
}


def choice_lines(findings: Findings) -> list[tuple[str, str]]:
    """Such as ("Pump", "P1: head 30 m at 12 L/s"), in the units of the file."""
    formats = Formats(findings.problem.network)
    return [
        (told.element.capitalize(), f"{decision.id}: {_worded(told, formats)}")
        for decision, _, told in _described(findings)
    ]


def choice_rows(findings: Findings) -> list[dict[str, Any]]:
    """For the JSON. In `choice` each amount is in SI, and its key ends in its unit; `cost` is capital."""
    formats, rows = Formats(findings.problem.network), []
    for decision, choice, told in _described(findings):
        amounts = {key + _MEASURES[measure][1]: value for key, (value, measure) in told.amounts.items()}
        costs = decision.costs(choice)
        rows.append(
            {
                "kind": told.element,
                "id": decision.id,
                "choice": {**told.facts, **amounts},
                "cost": costs.pumps + costs.storage + costs.valves,
                "text": _worded(told, formats),
            }
        )
    return rows


def choice_sheet(findings: Findings) -> Sheet:
    """A row for each pump, tank or valve, however many things were decided of it."""
    chosen: dict[str, list[dict[str, Any]]] = {}
    for row in choice_rows(findings):
        chosen.setdefault(f"{row['kind'].capitalize()} {row['id']}", []).append(row)
    costs = [sum(row["cost"] for row in own) or None for own in chosen.values()]
    rows = [
        (name, "; ".join(row["text"] for row in own), cost)
        for (name, own), cost in zip(chosen.items(), costs, strict=True)
    ]
    columns = (
        Column("Element"),
        Column("Choice"),
        replace(cost_column(costs, findings=findings), optional=True),
    )
    total = ("Total", None, sum(filter(None, costs))) if sum(map(bool, costs)) > 1 else None
    return Sheet.of("Equipment and its operation", columns, rows, total)


def setting_sheet(findings: Findings) -> Sheet:
    """A column for each valve whose setting changes through the day."""
    formats, columns, valves = Formats(findings.problem.network), [Column("From (clock time)")], []
    for decision, choice, told in _described(findings):
        if isinstance(choice, ValveChoice) and len(set(choice.settings)) > 1:
            title, kind = f"Valve {decision.id}", _MEASURES[told.amounts["settings"][1]][0]
            columns.append(measured(title, kind, formats) if kind else Column(title, figure))
            valves.append(choice)
    rows = [
        (hours_and_minutes(time), *(valve.settings[in_force(valve.times, time)] for valve in valves))
        for time in sorted({time for valve in valves for time in valve.times})
    ]
    return Sheet.of("Valve settings", columns, rows)


def _worded(told: Description, formats: Formats) -> str:
    def text(value: Any, kind: Kind | None) -> Any:
        if isinstance(value, tuple):
            return [text(one, kind) for one in value]
        return formats.text(value or 0.0, kind) if kind else figure(value)

    return told.wording.format(
        **{key: text(value, _MEASURES[measure][0]) for key, (value, measure) in told.amounts.items()}
    )


def _described(findings: Findings) -> Iterator[tuple[Decision, Choice, Description]]:
    choices = findings.design.choices if findings.design else ()
    for decision, choice in zip(findings.problem.decisions, choices, strict=False):
        yield decision, choice, decision.described(choice)
