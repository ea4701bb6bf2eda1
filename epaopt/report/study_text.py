"""A study as plain text, in the units of the user's file."""

from collections.abc import Callable
from textwrap import wrap
from typing import Any

from epaopt.config.quantities import PRESSURE
from epaopt.report import printable
from epaopt.report.formatting import Formats, columns, counted, money, percent
from epaopt.report.study_table import all_warnings, rows, what_holds
from epaopt.studies.outcome import StudyResult

_WIDTH = 100


def summary(study: StudyResult) -> str:
    noun = {"sweep": "scenario", "compare": "method"}.get(study.kind, "design")
    valid = sum(scenario.holds for scenario in study.cases)
    head = f"{study.network.name}: {valid:,} of {counted(len(study.cases), noun)} "
    head += "found and validated." if noun == "design" else f"gave {what_holds(study)}."
    table = rows(study)
    cells = [_cells(row, noun, Formats(study.network)) for row in table]
    shown = [name for name in cells[0] if any(row[name] for row in cells)]
    notes = [
        f"{row['case']}: {row['reason']}" for row in table if row["reason"] and row["status"] != "not_run"
    ]
    if resumed := sum(scenario.resumed for scenario in study.cases):
        notes.append(f"{counted(resumed, 'scenario')} came from an earlier run with the same inputs.")
    blocks = [
        [head],
        columns([shown, *([row[name] for name in shown] for row in cells)], left=2),
        _wrapped(notes),
        [f"Written to {study.study.output}"] if study.study.output else [],
        _wrapped([f"Warning: {warning}" for warning in all_warnings(study)]),
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _cells(row: dict[str, Any], noun: str, formats: Formats) -> dict[str, str]:
    shown: dict[str, tuple[str, Callable[[Any], str]]] = {
        noun.capitalize(): ("case", str),
        "Status": ("status", lambda status: status.replace("_", " ")),
        "Cost": ("cost", money),
        "Mended": ("mended", "{:,}".format),
        "Unmet": ("unmet", "{:,}".format),
        "Gap": ("gap", percent),
        "Margin": ("min_pressure_margin_m", lambda margin: formats.text(round(margin, 3), PRESSURE)),
        "At node": ("critical_node", str),
        "Resilience": ("resilience", "{:.3f}".format),
        "Differs by": ("difference", "{:.0%}".format),
        "Simulations": ("simulations", "{:,}".format),
        "Time": ("seconds", "{:.1f} s".format),
    }
    return {name: "" if row.get(key) is None else show(row[key]) for name, (key, show) in shown.items()}


def _wrapped(texts: list[str]) -> list[str]:
    return [
        line for text in texts for line in wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    ]
