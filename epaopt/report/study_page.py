"""What the page of a study of many cases says."""

from typing import Any

from epaopt.config.quantities import PRESSURE
from epaopt.config.study import Study
from epaopt.pipeline.findings import Findings
from epaopt.report import basis, schedule
from epaopt.report.drawing import Drawing
from epaopt.report.formatting import Formats, counted, money, percent
from epaopt.report.layout import positions
from epaopt.report.map_data import map_data
from epaopt.report.result_page import KeyFigure
from epaopt.report.sheet import Column, Sheet, fixed, measured
from epaopt.report.study_charts import cost_of, study_charts
from epaopt.report.study_table import reason
from epaopt.report.summary import CRITERIA, checked_by
from epaopt.studies.outcome import CaseResult, StudyResult

_MOST_LINKS_MAPPED = 40_000  # over all designs; it keeps the page under about 15 MB
_KINDS = {
    "sweep": ("What-if study", "case"),
    "compare": ("Comparison of methods", "method"),
    "trade_off": ("Cost against resilience", "case"),
    "alternatives": ("Alternative designs", "alternative"),
}
_STATES = {
    "optimal": "Holds, optimal",
    "feasible": "Holds",
    "infeasible": "Impossible",
    "not_found": "None found",
    "error": "Failed",
    "not_applicable": "Does not apply",
    "not_run": "Not run",
}


def study_page(found: StudyResult) -> dict[str, Any]:
    held = [(case.name, case.findings) for case in found.cases if case.findings and case.holds]
    criteria = {findings.problem.economics.criterion for _, findings in held}
    measure = CRITERIA[criteria.pop()] if len(criteria) == 1 else "Cost"
    kicker, noun = _KINDS[found.kind]
    checks = dict.fromkeys(checked_by(findings.verdict) for _, findings in held if findings.verdict)
    gave = f"{len(held):,} of {counted(len(found.cases), noun)} gave a design that holds"
    mapped = held[: max(_MOST_LINKS_MAPPED // len(found.network.links), 1)]
    return {
        "kicker": kicker,
        "network": found.network,
        "tone": "good" if held else "bad",
        "headline": gave + " before the run was interrupted" * found.interrupted + ".",
        "evidence": f"Each was checked by {'; or by '.join(checks)}." if checks else "",
        "figures": _figures(found, measure),
        "warnings": _warnings(found),
        "charts": study_charts(found, measure),
        "cases": _cases(found, noun, measure),
        "maps": _maps(mapped),
        "unmapped": len(held) - len(mapped),
        "catalogue": schedule.catalogue(held[0][1]) if held and not _varies_prices(held) else None,
        "command": found.kind,
        "arguments": found.arguments,
        "study": found.study,
        "fingerprints": basis.fingerprints(case.findings.study for case in found.cases if case.findings),
        "study_file": basis.study_file(_with_grid(found)),
    }


def _figures(found: StudyResult, measure: str) -> list[KeyFigure]:
    costs = sorted((cost, case.name) for case in found.cases if (cost := cost_of(case)) is not None)
    figures = []
    if costs:
        (least, cheapest), (most, dearest) = costs[0], costs[-1]
        figures.append(KeyFigure(f"{measure}, lowest", money(least), cheapest))
        if most > least:
            figures.append(KeyFigure(f"{measure}, highest", money(most), dearest))
        if most > least > 0:
            figures.append(
                KeyFigure("Difference", percent(round(most / least - 1, 3)), f"{money(most - least)} more")
            )
    return [*figures, KeyFigure("Run time", f"{found.seconds:,.1f} s")]


def _warnings(found: StudyResult) -> list[str]:
    """Each is said once, with its cases unless all have it."""
    ran = [(case.name, case.findings) for case in found.cases if case.findings]
    sources: dict[str, list[str]] = {}
    for name, findings in ran:
        for warning in findings.warnings:
            sources.setdefault(warning, []).append(name)
    said = [
        warning if len(names) >= len(ran) else f"{'; '.join(names)}: {warning}"
        for warning, names in sources.items()
        if warning not in found.warnings
    ]
    return [*found.warnings, *said]


def _cases(found: StudyResult, noun: str, measure: str) -> Sheet:
    costs = list(map(cost_of, found.cases))
    least = min(filter(None, costs), default=None)
    columns = (
        *(Column(noun.title()), Column("Verdict"), schedule.cost_column(costs, measure)),
        Column("Over the lowest", fixed(2), "%", 0.01, optional=True),
        Column("Resilience", fixed(3), optional=True),
        Column("Length unlike the others", fixed(0), "%", 0.01, optional=True),
        Column("Gap", fixed(2), "%", 0.01, optional=True),
        measured("Least margin", PRESSURE, Formats(found.network), optional=True),
        Column("Critical node", optional=True),
        Column("Simulations", fixed(0), optional=True),
        Column("Time", fixed(1), "s", optional=True),
        Column("Reason", optional=True, is_remark=True),
    )
    rows = [
        (
            *(case.name, _STATES[case.status], cost, cost / least - 1 if cost and least else None),
            *(case.resilience, case.difference, *_evidence(case, found.kind == "compare"), reason(case)),
        )
        for case, cost in zip(found.cases, costs, strict=True)
    ]
    return Sheet.of(f"{noun.title()}s", columns, rows)


def _evidence(case: CaseResult, with_work: bool) -> tuple[object, ...]:
    if case.findings is None:
        return (None,) * 5
    findings = case.findings
    verdict = findings.verdict if case.holds else None
    work = (findings.simulations, findings.seconds) if with_work else (None, None)
    return findings.gap, verdict and verdict.margin, verdict and verdict.critical_node, *work


def _maps(designs: list[tuple[str, Findings]]) -> list[dict[str, Any]]:
    drawings, places = [], {}
    for name, findings in designs:
        network = findings.problem.network
        key = network.nodes.ids, network.links.ids, network.nodes.coordinates.tobytes()
        if key not in places:
            places[key] = positions(network)
        drawings.append((name, Drawing(findings, places[key])))
    sizes = {stroke.size for _, drawing in drawings for stroke in drawing.strokes if stroke.size}
    return [map_data(drawing, name, sizes) for name, drawing in drawings]


def _varies_prices(held: list[tuple[str, Findings]]) -> bool:
    return len({findings.problem.catalog for _, findings in held}) > 1


def _with_grid(found: StudyResult) -> Study:
    """The varied values may have come from flags, which the study does not hold."""
    if found.kind != "sweep":
        return found.study
    keys = [key for key in found.keys if key != "scenario"]
    grid = {
        key: list({repr(case.values[key]): case.values[key] for case in found.cases}.values()) for key in keys
    }
    return found.study.with_values({"vary": None}).with_values({"vary": grid or None})
