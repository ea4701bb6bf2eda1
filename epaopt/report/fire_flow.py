"""What `epaopt fireflow` prints, and what its page says."""

from typing import Any

from epaopt.pipeline.findings import Findings
from epaopt.report import FORMAT_VERSION, printable
from epaopt.report.cases import case_rows, case_sheet
from epaopt.report.formatting import wrapped
from epaopt.report.hydrants import hydrant_lines, hydrant_rows, notes, tally
from epaopt.support.version import __version__


def fire_flow_answer(findings: Findings) -> dict[str, Any]:
    table, before = findings.fire_table, findings.fire_table_before
    return {
        "format_version": FORMAT_VERSION,
        "epaopt_version": __version__,
        "status": "feasible" if findings.holds else "infeasible",
        "interrupted": findings.interrupted,
        "warnings": [*findings.warnings, *notes(findings)],
        "cases": [row for row in case_rows(findings) if row["event"] == "fire"],
        "below_fire_pressure": list(table.low_nodes if table else ()),
        "hydrants": hydrant_rows(table),
        "before": before and {"hydrants": hydrant_rows(before)},
    }


def fire_flow_headline(findings: Findings) -> str:
    table, before = findings.fire_table, findings.fire_table_before
    if table is None:
        return "the run was interrupted."
    has_needs = any(hydrant.needed for hydrant in table.hydrants)
    return tally(table) + (f"; before, {tally(before)}." if before and has_needs else ".")


def fire_flow_summary(findings: Findings, written: list[str]) -> str:
    blocks = [
        [f"{findings.problem.network.name}: {fire_flow_headline(findings)}"],
        case_sheet(findings).trimmed().lines(),
        list(hydrant_lines(findings)),
        [line for note in notes(findings) for line in wrapped(note, hang=0)],
        [line for warning in findings.warnings for line in wrapped(f"Warning: {warning}")],
        written,
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))
