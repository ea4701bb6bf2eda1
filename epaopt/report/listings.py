"""The smaller tables of a page: what fails, what governs the cost, pumps, tanks and the parts of the cost."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

from epaopt.config.quantities import FLOW, LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.problem.loadings import BASE
from epaopt.report.binding import PRICE_NOTE, binding_nodes
from epaopt.report.formatting import Formats, figure
from epaopt.report.schedule import cost_column
from epaopt.report.sheet import Column, Sheet, fixed, measured
from epaopt.report.summary import CRITERIA

_WHEN = Column("Case", optional=True), Column("Time", optional=True)


def violations(findings: Findings) -> Sheet:
    formats = Formats(findings.problem.network)
    columns = Column("Element"), *_WHEN, Column("What falls short"), Column("Nearest remedy", optional=True)
    remedies = [found.remedy for found in findings.diagnosis.findings] if findings.diagnosis else []
    rows = []
    for at, miss in enumerate(findings.violations):
        element = {"node": "Node ", "link": "Pipe ", "network": "Network"}[miss.element_kind] + miss.element
        fault = formats.violation(replace(miss, element="", loading=BASE)).partition(": ")[2]
        remedy = sentence(remedies[at]) if remedies else None
        rows.append((element, *_when(findings, miss.loading, miss.time), sentence(fault), remedy))
    return Sheet.of("What falls short in the nearest design" if remedies else "Violations", columns, rows)


def binding(findings: Findings) -> tuple[Sheet, str]:
    """With the note that goes under it."""
    formats, nodes = Formats(findings.problem.network), binding_nodes(findings) if findings.holds else []
    per_unit = f"per {formats.label(PRESSURE)} more"
    price = cost_column([node["price_per_m"] for node in nodes], "Estimated price")
    columns = (
        *(Column("Node"), *_WHEN),
        *(measured("Pressure", PRESSURE, formats), measured("Margin", PRESSURE, formats)),
        replace(price, unit=per_unit, factor=1 / formats.factor(PRESSURE), optional=True),
    )
    rows = [
        (
            *(node["node"], *_when(findings, node["loading"], node["time_s"])),
            *(node["pressure_m"], node["margin_m"], node["price_per_m"]),
        )
        for node in nodes
    ]
    priced = any(node["price_per_m"] is not None for node in nodes)
    title = "Nodes that govern the cost" if priced else "Nodes with the least margin"
    return Sheet.of(title, columns, rows), sentence(PRICE_NOTE) if priced else ""


def pumps(findings: Findings) -> Sheet:
    formats = Formats(findings.problem.network)
    measures = {
        "flow": replace(measured("Flow", FLOW, formats), show=figure),
        "head": measured("Head", LENGTH, formats, 1),
        "running_share": Column("Running", fixed(0), "% of the time", 0.01),
        "mean_power": Column("Energy", fixed(0), "kWh/day", 1 / 24),
    }
    return _before_and_after(findings, "Pump duties", "pump", measures)


def tanks(findings: Findings) -> Sheet:
    formats = Formats(findings.problem.network)
    measures = {"first_inflow": replace(measured("Inflow", FLOW, formats), show=figure)}
    if findings.problem.network.duration:
        moments = ("first", "lowest", "last")
        measures = {f"{at}_level": measured(f"{at.title()} level", LENGTH, formats) for at in moments}
    return _before_and_after(findings, "Tanks", "tank", measures)


def cost_parts(findings: Findings) -> Sheet:
    """Empty where pipes are the only part."""
    after, before = findings.breakdown, findings.before.breakdown
    if after is None or findings.unpriced:
        return Sheet("", (), [])
    earlier = asdict(before) if before else {}
    rows = [
        (name.title(), earlier.get(name), part, part / after.total if after.total else None)
        for name, part in asdict(after).items()
        if part or earlier.get(name)
    ]
    columns = (
        Column("Part"),
        replace(cost_column([findings.cost_before], "As given"), optional=True),
        cost_column([after.total], "Design"),
        Column("Share", fixed(1), "%", 0.01),
    )
    title = f"{CRITERIA[findings.problem.economics.criterion]}, by part"
    total = "Total", findings.cost_before, after.total, 1.0 if after.total else None
    return Sheet.of(title, columns, rows if after.total != after.pipes else [], total)


def sentence(clause: str) -> str:
    return clause[:1].upper() + clause[1:] + "." * (not clause.endswith("."))


def _when(findings: Findings, loading: str, time: int) -> tuple[str | None, str | None]:
    case = "Base case" if loading == BASE else loading
    problem = findings.problem
    when = Formats(problem.network).time(time) if problem.network.duration or time else None
    return case if len(problem.loadings) > 1 else None, when


def _before_and_after(findings: Findings, title: str, kind: str, measures: dict[str, Column]) -> Sheet:
    def entries(verdict: Any) -> Sequence[Any]:
        return getattr(verdict.readings, f"{kind}s") if verdict and findings.design else ()

    earlier, rows = {getattr(entry, kind): entry for entry in entries(findings.before.verdict)}, []
    for entry in entries(findings.verdict):
        name = getattr(entry, kind)
        states = [earlier[name], entry] if name in earlier else [entry]
        cells = (
            dict.fromkeys(column.text(column.value(getattr(state, field))) for state in states)
            for field, column in measures.items()
        )
        rows.append([name, *(" → ".join(cell) for cell in cells)])
    title += ", as given → design" * bool(earlier)
    return Sheet.of(title, (Column(kind.title()), *measures.values()), rows)
