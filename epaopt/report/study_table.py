"""A study's scenarios as a tidy table and as JSON. SI units."""

from typing import Any

from epaopt.pipeline.findings import Findings
from epaopt.report import FORMAT_VERSION
from epaopt.report.answer import answer as answer_of_run
from epaopt.report.binding import binding_keys, binding_nodes
from epaopt.report.formatting import Formats
from epaopt.report.summary import headline
from epaopt.studies.outcome import ScenarioResult, StudyResult
from epaopt.studies.values import si_column
from epaopt.support.version import __version__


def rows(study: StudyResult) -> list[dict[str, Any]]:
    """One for each scenario, all with the same keys."""
    return [{"case": row.name, **_varied(study, row), **_findings(study, row)} for row in study.cases]


def what_holds(study: StudyResult) -> str:
    has_budget = any(row.findings and row.findings.problem.budget for row in study.cases)
    return "a plan within the budget" if has_budget else "a design that meets the limits"


def varies_budget(study: StudyResult) -> bool:
    return "budget" in study.keys


def all_warnings(found: StudyResult) -> list[str]:
    """Each is said once, with its scenarios unless all have it, or all with a design."""
    ran = [(row.name, row.findings) for row in found.cases if row.findings]
    sources: dict[str, list[str]] = {}
    for name, findings in ran:
        for warning in findings.warnings:
            sources.setdefault(warning, []).append(name)
    valid = [name for name, findings in ran if findings.holds]
    said = [
        warning
        if len(names) >= len(ran) or (names == valid and len(valid) > 1)
        else f"{'; '.join(names)}: {warning}"
        for warning, names in sources.items()
        if warning not in found.warnings
    ]
    return [*found.warnings, *said]


def reason(row: ScenarioResult) -> str | None:
    """Why a scenario has no design."""
    findings = row.findings
    if findings is None or findings.holds:
        return row.reason
    verdict = headline(findings).removeprefix(f"{findings.problem.network.name}: ")
    parts = [verdict[0].upper() + verdict[1:]]
    if findings.violations:
        parts.append(f"{Formats(findings.problem.network).violation(findings.violations[0])}.")
    if findings.diagnosis and findings.diagnosis.findings:
        parts.append(f"Remedy: {findings.diagnosis.findings[0].remedy}.")
    return " ".join(parts)


def answer(study: StudyResult) -> dict[str, Any]:
    """The object that `--json` prints."""
    return {
        "kind": study.kind,
        "seconds": round(study.seconds, 3),
        "interrupted": study.interrupted,
        "warnings": list(study.warnings),
        "runs": [_run(study, row) for row in study.cases],
    }


def _varied(study: StudyResult, row: ScenarioResult) -> dict[str, Any]:
    cells = {}
    for key in study.keys:
        value = row.values.get(key)
        cells[key] = str(value) if isinstance(value, list | dict) else value
        if column := si_column(key):
            cells[column] = row.numbers.get(key)
    return cells


def _findings(study: StudyResult, row: ScenarioResult) -> dict[str, Any]:
    found = row.findings
    verdict = found.verdict if found and found.holds else None
    return {
        "status": row.status,
        "holds": row.holds,
        "cost": row.cost,
        **(_plan(row) if any(one.findings and one.findings.problem.budget for one in study.cases) else {}),
        "lower_bound": found and found.lower_bound,
        "gap": found and found.gap,
        "min_pressure_margin_m": verdict and verdict.margin,
        "critical_node": verdict and verdict.critical_node,
        "resilience": row.resilience,
        **({"difference": row.difference} if study.kind == "alternatives" else {}),
        "simulations": found and found.simulations,
        "seconds": found and round(found.seconds, 3),
        "resumed": row.resumed,
        "output": row.output,
        "reason": reason(row),
    }


def _plan(row: ScenarioResult) -> dict[str, int | None]:
    mended = row.findings.mended if row.findings else None
    if row.findings is None or mended is None:
        return {"mended": None, "unmet": None}
    return {"mended": len(mended), "unmet": len(row.findings.unmet)}


def _run(study: StudyResult, row: ScenarioResult) -> dict[str, Any]:
    own = {"case": row.values, "name": row.name, "reason": reason(row), "resumed": row.resumed}
    figures = {
        "resilience": row.resilience,
        **({"difference": row.difference} if study.kind == "alternatives" else {}),
    }
    return (
        own
        | figures
        | (_with_result(row.findings, row.output) if row.findings else _without_result(study, row))
    )


def _with_result(findings: Findings, output: str | None) -> dict[str, Any]:
    return answer_of_run(findings, output) | (
        binding_keys(binding_nodes(findings)) if findings.study.binding else {}
    )


def _without_result(study: StudyResult, row: ScenarioResult) -> dict[str, Any]:
    """Has the keys that scripts read from every run."""
    unjudged = dict.fromkeys(("simulator", "delivered_fraction", "min_pressure_margin_m", "node", "time_s"))
    return {
        "format_version": FORMAT_VERSION,
        "epaopt_version": __version__,
        "status": row.status,
        **({"errors": [row.reason]} if row.state == "error" else {}),
        **dict.fromkeys(("cost", "lower_bound", "gap", "output")),
        "method": row.values.get("method", study.study.method),
        "solver": row.values.get("solver", study.study.solver),
        "seconds": 0.0,
        "simulations": 0,
        "validation": {"holds": False, **unjudged},
        "violations": [],
        "pipes": [],
    }
