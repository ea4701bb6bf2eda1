"""What each budget of a sweep mends."""

from epaopt.pipeline.findings import Findings
from epaopt.report import palette
from epaopt.report.chart import Chart, axis, chart, label, line
from epaopt.studies.outcome import ScenarioResult, StudyResult


def budget_curves(found: StudyResult) -> list[Chart]:
    """One line for each choice of the other settings."""
    groups: dict[str, list[tuple[ScenarioResult, Findings]]] = {}
    for row in sorted(found.cases, key=lambda row: row.numbers.get("budget", 0)):
        if "budget" in row.numbers and row.findings and row.holds and row.findings.mended is not None:
            others = (f"{key} {row.values.get(key)}" for key in found.keys if key != "budget")
            groups.setdefault(", ".join(others) or "Mended", []).append((row, row.findings))
    if not groups:
        return []
    traces = [
        line(
            name,
            [row.numbers["budget"] for row, _ in rows],
            [len(findings.mended or ()) for _, findings in rows],
            palette.SERIES[at % len(palette.SERIES)],
            mode="lines+markers",
            marker={"size": 7},
            text=[f"{label(row.name)}<br>{len(findings.unmet):,} unmet" for row, findings in rows],
            hovertemplate="%{text}<br>%{y} mended<extra></extra>",
        )
        for at, (name, rows) in enumerate(groups.items())
    ]
    first = next(iter(groups.values()))[0][1]
    currency, short = first.problem.catalog.currency, len(first.mended or ()) + len(first.unmet)
    x, y = (
        axis("Budget" + f" ({currency})" * bool(currency)),
        axis("Hydrants and nodes mended", rangemode="tozero"),
    )
    note = f"Of the {short:,} that are short today." if len(groups) == 1 else ""
    return [chart("Hydrants and nodes mended against money", note, traces, x, y, height=360)]
