"""A study's cases as a tidy table and as JSON. SI units."""

from typing import Any

from epaopt.pipeline.findings import Findings
from epaopt.report import FORMAT_VERSION
from epaopt.report.answer import answer as answer_of_run
from epaopt.report.binding import binding_keys, binding_nodes
from epaopt.report.formatting import Formats
from epaopt.report.summary import headline
from epaopt.studies.outcome import CaseResult, StudyResult
from epaopt.studies.values import si_column
from epaopt.support.version import __version__


def rows(study: StudyResult) -> list[dict[str, Any]]:
    """One for each case, all with the same keys."""
    return [{"case": case.name, **_varied(study, case), **_findings(study, case)} for case in study.cases]


def reason(case: CaseResult) -> str | None:
    """Why a scenario has no design."""
    findings = case.findings
    if findings is None or findings.holds:
        return case.reason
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
        "runs": [_run(study, case) for case in study.cases],
    }


def _varied(study: StudyResult, case: CaseResult) -> dict[str, Any]:
    cells = {}
    for key in study.keys:
        value = case.values.get(key)
        cells[key] = str(value) if isinstance(value, list | dict) else value
        if column := si_column(key):
            cells[column] = case.numbers.get(key)
    return cells


def _findings(study: StudyResult, case: CaseResult) -> dict[str, Any]:
    found = case.findings
    verdict = found.verdict if found and found.holds else None
    return {
        "status": case.status,
        "holds": case.holds,
        "cost": found and found.cost,
        "lower_bound": found and found.lower_bound,
        "gap": found and found.gap,
        "min_pressure_margin_m": verdict and verdict.margin,
        "critical_node": verdict and verdict.critical_node,
        "resilience": case.resilience,
        **({"difference": case.difference} if study.kind == "alternatives" else {}),
        "simulations": found and found.simulations,
        "seconds": found and round(found.seconds, 3),
        "resumed": case.resumed,
        "output": case.output,
        "reason": reason(case),
    }


def _run(study: StudyResult, case: CaseResult) -> dict[str, Any]:
    own = {"case": case.values, "name": case.name, "reason": reason(case), "resumed": case.resumed}
    figures = {
        "resilience": case.resilience,
        **({"difference": case.difference} if study.kind == "alternatives" else {}),
    }
    return (
        own
        | figures
        | (_with_result(case.findings, case.output) if case.findings else _without_result(study, case))
    )


def _with_result(findings: Findings, output: str | None) -> dict[str, Any]:
    return answer_of_run(findings, output) | (
        binding_keys(binding_nodes(findings)) if findings.study.binding else {}
    )


def _without_result(study: StudyResult, case: CaseResult) -> dict[str, Any]:
    """Has the keys that scripts read from every run."""
    unjudged = dict.fromkeys(("simulator", "delivered_fraction", "min_pressure_margin_m", "node", "time_s"))
    return {
        "format_version": FORMAT_VERSION,
        "epaopt_version": __version__,
        "status": case.status,
        **({"errors": [case.reason]} if case.state == "error" else {}),
        **dict.fromkeys(("cost", "lower_bound", "gap", "output")),
        "method": case.values.get("method", study.study.method),
        "solver": case.values.get("solver", study.study.solver),
        "seconds": 0.0,
        "simulations": 0,
        "validation": {"holds": False, **unjudged},
        "violations": [],
        "pipes": [],
    }
