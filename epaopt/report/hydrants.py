"""The fire table: as rows in SI, as a sheet in the file's units, and in words."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from epaopt.config.quantities import FLOW, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.problem.fire_table import FireTable, HydrantReading
from epaopt.problem.loadings import BASE
from epaopt.report.formatting import Formats, and_more, counted
from epaopt.report.sheet import Column, Sheet, fixed, measured
from epaopt.support.wording import named

_KEYS = {
    "node": "node",
    "case": "case",
    "static_pressure_m": "static",
    "needed_flow_m3_s": "needed",
    "residual_pressure_m": "residual",
    "available_flow_m3_s": "available",
    "limited_by": "limited_by",
    "passes": "passes",
    "limited_by_kind": "limited_by_kind",
    "critical_node": "critical_node",
    "critical_pressure_m": "critical_pressure",
    "time_s": "time",
}
HYDRANT_COLUMNS = tuple(_KEYS)
_FEW, _MOST_FAILING = 5, 1000  # rows in the summary of a design


def hydrant_rows(table: FireTable | None) -> list[dict[str, Any]]:
    hydrants = table.hydrants if table else ()
    return [{key: getattr(hydrant, field) for key, field in _KEYS.items()} for hydrant in hydrants]


def shown_table(findings: Findings) -> FireTable | None:
    """Without a design, that of the network as given."""
    return findings.fire_table or findings.fire_table_before


def tally(table: FireTable) -> str:
    """Such as "9 of 59 hydrants fail"."""
    count, failing = sum(one.passes is not None for one in table.worst.values()), len(table.failing)
    if not count:
        return f"the available fire flow at {counted(len(table.worst), 'hydrant')}"
    if count == 1:
        return f"the hydrant {'fails' if failing else 'has its needed flow'}"
    if failing:
        return f"{failing:,} of {count:,} hydrants {'fails' if failing == 1 else 'fail'}"
    return f"all {count:,} hydrants have their needed flow"


def hydrant_facts(findings: Findings) -> list[tuple[str, str]]:
    after, before = findings.fire_table, findings.fire_table_before
    said = [("Fire flow", tally(after))] if after else []
    if before:
        said.append(("  before", tally(before)) if after else ("Fire flow", f"{tally(before)} as given"))
    return said


def notes(findings: Findings) -> list[str]:
    """What a reader of the table must know."""
    if (table := shown_table(findings)) is None:
        return []
    said, formats = [], Formats(findings.problem.network)
    if not table.is_balanced:
        said.append("EPANET does not balance the network even without a fire, so these figures are in doubt.")
    if low := table.low_nodes:
        said.append(
            f"The pressure is below the fire pressure with no fire at all at {named('node', low, most=30)}. "
            "No fire flow is available there, and this limits no other hydrant."
        )
    if any(hydrant.limited_by is None for hydrant in table.hydrants):
        said.append(f"No more than {formats.text(table.cap, FLOW)} was looked for (--max-fire-flow).")
    return said


def failure(hydrant: HydrantReading, formats: Formats) -> str:
    """Why a hydrant fails."""
    needed, available = (formats.text(flow or 0.0, FLOW) for flow in (hydrant.needed, hydrant.available))
    case = "" if hydrant.case == BASE else f" in case '{hydrant.case}'"
    text = f"Hydrant {hydrant.node}{case} gives {available} of the {needed} that it needs"
    if hydrant.critical_pressure is None or (hydrant.margin or 0.0) >= 0:
        return text
    pressure = formats.text(hydrant.critical_pressure, PRESSURE)
    return f"{text}: its fire pulls node {hydrant.critical_node} down to {pressure}"


def hydrant_sheet(findings: Findings) -> Sheet:
    """The worst first. Empty without a fire."""
    if (table := shown_table(findings)) is None:
        return Sheet("", (), [])
    formats, before = Formats(findings.problem.network), findings.fire_table and findings.fire_table_before
    earlier = {hydrant.loading: hydrant.available for hydrant in before.hydrants} if before else {}
    has_cases = any(hydrant.case != BASE for hydrant in table.hydrants)
    columns = (
        *(Column("Hydrant"), Column("Case", optional=True), measured("Static", PRESSURE, formats, 1)),
        *(flow_column("Needed", formats), measured("Residual", PRESSURE, formats, 1, optional=True)),
        *(flow_column("Available", formats), flow_column("Before", formats), Column("Limited by")),
        *(Column("Lowest at", optional=True), measured("Lowest", PRESSURE, formats, 1, optional=True)),
        Column("Result", optional=True),
    )
    rows = (
        (
            *(one.node, one.case if has_cases else None, one.static, one.needed, one.residual, one.available),
            *(earlier.get(one.loading), limited_by(one), one.critical_node, one.critical_pressure),
            None if one.passes is None else "passes" if one.passes else "FAILS",
        )
        for one in sorted(table.hydrants, key=lambda hydrant: hydrant.rank)
    )
    return Sheet.of("Fire flow" if findings.fire_table else "Fire flow as given", columns, rows)


def flow_column(title: str, formats: Formats) -> Column:
    """To about a tenth of a litre a second, or finer."""
    factor = formats.factor(FLOW)
    decimals = sum(factor > step for step in (3e-4, 3e-3, 3e-2, 3e-1))
    return replace(measured(title, FLOW, formats, optional=True), show=fixed(decimals))


def limited_by(hydrant: HydrantReading) -> str | None:
    return f"pipe {hydrant.limited_by}" if hydrant.limited_by_kind == "pipe" else hydrant.limited_by


def hydrant_lines(findings: Findings) -> Iterable[str]:
    """`fireflow` lists all. A design lists those that fail, or else the few with the least to spare."""
    sheet, table = hydrant_sheet(findings).trimmed(), shown_table(findings)
    if table is None or findings.fire_table is None:
        return []
    failing = min(sum(hydrant.passes is False for hydrant in table.hydrants), _MOST_FAILING)
    shown = len(sheet.rows) if findings.command == "fireflow" else failing or _FEW
    return [*replace(sheet, rows=sheet.rows[:shown]).lines(), *and_more(len(sheet.rows) - shown)]
