"""A study's cases as a tidy table and as JSON. SI units."""

from typing import TYPE_CHECKING, Any

from epaopt import __version__
from epaopt.report import FORMAT_VERSION
from epaopt.studies.outcome import CaseResult, StudyResult
from epaopt.studies.values import si_column

if TYPE_CHECKING:
    from pandas import DataFrame

_FIGURES = ("cost", "lower_bound", "gap", "min_pressure_margin_m", "resilience", "difference", "seconds")


def rows(study: StudyResult) -> list[dict[str, Any]]:
    """One for each case, all with the same keys."""
    return [{"case": case.name, **_varied(study, case), **_findings(study, case)} for case in study.cases]


def frame(study: StudyResult, results: bool) -> "DataFrame":
    from pandas import DataFrame

    table = DataFrame(rows(study))
    table = table.astype({name: float for name in _FIGURES if name in table})
    if results:
        table["result"] = [case.result for case in study.cases]
    table.attrs.update(interrupted=study.interrupted, warnings=list(study.warnings))
    return table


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
    found = case.result.internal if case.result else None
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
        "output": case.result and case.result.output,
        "reason": case.reason,
    }


def _run(study: StudyResult, case: CaseResult) -> dict[str, Any]:
    own = {"case": case.values, "name": case.name, "reason": case.reason, "resumed": case.resumed}
    figures = {
        "resilience": case.resilience,
        **({"difference": case.difference} if study.kind == "alternatives" else {}),
    }
    return own | figures | (case.result.to_dict() if case.result else _without_result(study, case))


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
