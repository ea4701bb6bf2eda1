"""What the page of a study of many scenarios says."""

from collections.abc import Callable
from itertools import pairwise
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
from epaopt.report.study_charts import study_charts
from epaopt.report.study_table import all_warnings, reason, varies_budget, what_holds
from epaopt.report.summary import CRITERIA, checked_by
from epaopt.studies.outcome import ScenarioResult, StudyResult

_MOST_LINKS_MAPPED = 40_000  # over all designs; it keeps the page under about 15 MB
_KINDS = {
    "sweep": ("What-if study", "scenario"),
    "compare": ("Comparison of methods", "method"),
    "trade_off": ("Cost against resilience", "design"),
    "alternatives": ("Alternative designs", "alternative"),
}
_STATES = {
    "optimal": "Meets the limits, optimal",
    "feasible": "Meets the limits",
    "infeasible": "Impossible",
    "not_found": "None found",
    "error": "Failed",
    "not_applicable": "Does not apply",
    "not_run": "Not run",
}


def study_page(found: StudyResult) -> dict[str, Any]:
    valid = [(row.name, row.findings) for row in found.cases if row.findings and row.holds]
    criteria = {findings.problem.economics.criterion for _, findings in valid}
    measure = CRITERIA[criteria.pop()] if len(criteria) == 1 else "Cost"
    kicker, noun = _KINDS[found.kind]
    checks = dict.fromkeys(checked_by(findings.verdict) for _, findings in valid if findings.verdict)
    gave = f"{len(valid):,} of {counted(len(found.cases), noun)} gave {what_holds(found)}"
    mapped = valid[: max(_MOST_LINKS_MAPPED // len(found.network.links), 1)]
    return {
        "kicker": kicker,
        "network": found.network,
        "tone": "good" if valid else "bad",
        "headline": gave + " before the run was interrupted" * found.interrupted + ".",
        "evidence": f"Each was checked by {'; or by '.join(checks)}." if checks else "",
        "figures": _figures(found, measure),
        "warnings": all_warnings(found),
        "charts": study_charts(found, measure),
        "scenarios": _scenarios(found, noun, measure),
        "maps": _maps(mapped),
        "unmapped": len(valid) - len(mapped),
        "catalogue": schedule.catalogue(valid[0][1]) if valid and not _varies_prices(valid) else None,
        "command": found.kind,
        "arguments": found.arguments,
        "study": found.study,
        "fingerprints": basis.fingerprints(row.findings.study for row in found.cases if row.findings),
        "study_file": basis.study_file(_with_grid(found)),
    }


def _figures(found: StudyResult, measure: str) -> list[KeyFigure]:
    costs = sorted((row.cost, row.name) for row in found.cases if row.cost is not None)
    figures = []
    if varies_budget(found):  # the cheapest plan is the one that does nothing
        plans = [
            (len(row.findings.mended or ()), row.name) for row in found.cases if row.findings and row.holds
        ]
        if plans:
            count, name = max(plans, key=lambda plan: plan[0])
            figures.append(KeyFigure("Mended, most", f"{count:,}", name))
    elif costs:
        (least, cheapest), (most, dearest) = costs[0], costs[-1]
        figures.append(KeyFigure(f"{measure}, lowest", money(least), cheapest))
        if most > least:
            figures.append(KeyFigure(f"{measure}, highest", money(most), dearest))
        if most > least > 0:
            figures.append(
                KeyFigure("Difference", percent(round(most / least - 1, 3)), f"{money(most - least)} more")
            )
    return [*figures, KeyFigure("Run time", f"{found.seconds:,.1f} s")]


def _scenarios(found: StudyResult, noun: str, measure: str) -> Sheet:
    costs = [one.cost for one in found.cases]
    least = None if varies_budget(found) else min(filter(None, costs), default=None)
    cost = schedule.cost_column(costs, measure)
    columns = (
        *(Column(noun.title()), Column("Verdict"), cost),
        Column("Step from the one before", _signed(cost), optional=True),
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
            *(row.name, _state(row), row.cost, step),
            (row.cost - least) / abs(least) if row.cost and least else None,
            *(row.resilience, row.difference, *_evidence(row, found.kind == "compare"), reason(row)),
        )
        for row, step in zip(found.cases, _steps(found, cost.decimals), strict=True)
    ]
    return Sheet.of(f"{noun.title()}s", columns, rows)


def _steps(found: StudyResult, decimals: int) -> list[float | None]:
    """Of a sweep: the cost as shown, less that of the row above, if the two differ in one setting only."""
    steps: list[float | None] = [None] * len(found.cases)
    for at, (before, row) in enumerate(pairwise(found.cases) if found.kind == "sweep" else (), 1):
        changes = sum(before.values.get(key) != row.values.get(key) for key in found.keys)
        if changes <= 1 and before.cost is not None and row.cost is not None:
            steps[at] = round(row.cost, decimals) - round(before.cost, decimals)
    return steps


def _signed(column: Column) -> Callable[[float], str]:
    return lambda value: "+" * (value > 0) + column.text(value)


def _state(row: ScenarioResult) -> str:
    if row.findings and row.holds and row.findings.verdict and row.findings.verdict.unmet:
        return f"Mends {len(row.findings.mended or ()):,}, leaves {len(row.findings.unmet):,} short"
    return _STATES[row.status]


def _evidence(row: ScenarioResult, with_work: bool) -> tuple[object, ...]:
    if row.findings is None:
        return (None,) * 5
    findings = row.findings
    verdict = findings.verdict if row.holds else None
    work = (findings.simulations, findings.seconds) if with_work else (None, None)
    gap = None if verdict and verdict.unmet else findings.gap
    return gap, verdict and verdict.margin, verdict and verdict.critical_node, *work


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


def _varies_prices(valid: list[tuple[str, Findings]]) -> bool:
    return len({findings.problem.catalog for _, findings in valid}) > 1


def _with_grid(found: StudyResult) -> Study:
    """The varied values may have come from flags, which the study does not have."""
    if found.kind != "sweep":
        return found.study
    keys = [key for key in found.keys if key != "scenario"]
    grid = {
        key: list({repr(row.values[key]): row.values[key] for row in found.cases}.values()) for key in keys
    }
    return found.study.with_values({"vary": None}).with_values({"vary": grid or None})
