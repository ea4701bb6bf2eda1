"""What the page of one result says."""

from dataclasses import dataclass
from typing import Any

from epaopt.config.quantities import LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.report import basis, charts, listings, schedule
from epaopt.report.cases import case_sheet
from epaopt.report.choices import choice_lines, choice_sheet, setting_sheet
from epaopt.report.drawing import Drawing
from epaopt.report.formatting import Formats, counted, money, percent
from epaopt.report.grade_line import grade_line
from epaopt.report.hydrants import hydrant_sheet, notes, shown_table
from epaopt.report.map_data import map_data
from epaopt.report.plan import priced, unmet_sheet
from epaopt.report.shown_costs import schedule_and_projects
from epaopt.report.summary import CRITERIA, checked_by, facts, headline, next_step
from epaopt.report.system_charts import system_charts

_FIRST_HYDRANTS = 10


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    note: str = ""


def verdict_block(findings: Findings) -> dict[str, Any]:
    network = findings.problem.network
    cost, work, margin = _cost(findings), _work(findings), _margin(findings)
    figures = [cost, margin, hydrants_figure(findings), work, _unmet(findings) or _gap(findings)]
    if findings.command == "check" or not findings.holds:
        figures = [_misses(findings), hydrants_figure(findings), margin]
        figures += [] if _is_free_check(findings) else [cost, work]
    worst = [Formats(network).violation(miss) for miss in findings.violations[:1] if findings.design]
    return {
        "kicker": "Design check"
        if findings.command != "optimize"
        else "System design report"
        if findings.problem.operating_rules
        else "Pipe sizing report",
        "network": network,
        "tone": "bad" if not findings.holds else "partial" if findings.unmet or findings.eased else "good",
        "headline": listings.sentence(headline(findings).removeprefix(f"{network.name}: ")),
        "worst": f"The worst: {worst[0]}." if worst else "",
        "evidence": f"Checked by {checked_by(findings.verdict)}."
        if findings.design and findings.verdict
        else "",
        "figures": [figure for figure in figures if figure is not None],
        "warnings": findings.warnings,
    }


def result_page(findings: Findings) -> dict[str, Any]:
    binding, price_note = listings.binding(findings)
    bill = schedule.bill(findings)
    pipes, projects = schedule_and_projects(findings, bill)
    return verdict_block(findings) | {
        "is_capital": findings.problem.economics.criterion == "capital",
        "has_parts": bool(findings.patched and (findings.patched.pieces or findings.patched.parallel_pipes)),
        "has_design": findings.design is not None,
        "maps": [map_data(Drawing.of(findings))],
        "violations": listings.violations(findings),
        "hydrants": hydrant_sheet(findings),
        "first_hydrants": max(_failing_rows(findings), _FIRST_HYDRANTS),
        "next_step": next_step(findings) or "",
        "hydrant_notes": notes(findings),
        "cases": case_sheet(findings),
        "grade_line": grade_line(findings),
        "binding": binding,
        "price_note": price_note,
        "pressures": charts.pressures_over_time(findings),
        "tank_levels": charts.tank_levels(findings),
        "pump_energy": charts.pump_energy(findings),
        "system": system_charts(findings),
        "pumps": listings.pumps(findings),
        "tanks": listings.tanks(findings),
        "cost_parts": listings.cost_parts(findings),
        "cost_by_size": charts.cost_by_size(findings),
        "history": charts.search_history(findings),
        "bill": bill,
        "schedule": pipes,
        "choices": choice_sheet(findings),
        "valve_settings": setting_sheet(findings),
        "projects": projects,
        "unmet": unmet_sheet(findings),
        "catalogue": schedule.catalogue(findings),
        "facts": _facts(findings),
        "command": findings.command,
        "study": findings.study,
        "fingerprints": basis.fingerprints([findings.study]),
        "study_file": basis.study_file_of(findings),
    }


def _facts(findings: Findings) -> list[tuple[str, str]]:
    """Less the choices, which have a table."""
    cost, chosen = CRITERIA[findings.problem.economics.criterion], choice_lines(findings)
    said = [fact for fact in facts(findings) if fact not in chosen]
    return [fact for fact in said if fact[0] != cost] if _is_free_check(findings) else said


def _is_free_check(findings: Findings) -> bool:
    """Of a network as it stands, where a cost of 0 is no news."""
    return findings.command == "check" and findings.cost == 0


def _failing_rows(findings: Findings) -> int:
    table = shown_table(findings)
    return sum(hydrant.passes is False for hydrant in table.hydrants) if table else 0


def _cost(findings: Findings) -> KeyFigure | None:
    if findings.breakdown is None or findings.design is None:
        return None
    label, cost, before = CRITERIA[findings.problem.economics.criterion], findings.cost, findings.cost_before
    if cost is None:
        return KeyFigure(
            label, "Unknown", f"{counted(len(findings.unpriced), 'pipe')} in sizes with no price"
        )
    note = "the given sizes have no price" if findings.before.unpriced else ""
    if before:
        change = f"{percent(round(abs(cost / before - 1), 3))} {'less' if cost <= before else 'more'} than"
        note = "the same as given" if money(cost) == money(before) else f"{change} {money(before)} as given"
    if (budget := findings.problem.budget) and findings.problem.economics.criterion == "capital":
        note = f"of a budget of {money(budget.amount)}"
    is_relative = findings.problem.catalog.relative_prices and bool(findings.breakdown.pipes or not cost)
    shown = money(cost) if findings.problem.economics.criterion == "energy" else priced(findings, cost)
    return KeyFigure(label + " at relative prices" * is_relative, shown, note)


def _margin(findings: Findings) -> KeyFigure | None:
    verdict, formats = findings.verdict, Formats(findings.problem.network)
    if findings.design is None or verdict is None or verdict.margin is None:
        return None
    place = f"at node {verdict.critical_node}{formats.when(verdict.loading, verdict.time)}"
    return KeyFigure("Least pressure margin", formats.text(round(verdict.margin, 3), PRESSURE), place)


def hydrants_figure(findings: Findings) -> KeyFigure | None:
    table, before = findings.fire_table, findings.fire_table_before
    if table is None or not any(hydrant.needed for hydrant in table.hydrants):
        return None
    note = f"of {len(table.worst):,}" + (f"; {len(before.failing):,} before" if before else "")
    return KeyFigure("Hydrants that fail", f"{len(table.failing):,}", note)


def _work(findings: Findings) -> KeyFigure | None:
    if findings.design is None:
        return None
    formats, lines = Formats(findings.problem.network), schedule.bill_lines(findings)
    length = sum(line.length for line in lines) / formats.factor(LENGTH)
    sizes = counted(len({line.diameter for line in lines}), "size")
    note = f"{counted(sum(line.pipes for line in lines), 'pipe')} in {sizes}" if lines else "no pipe changes"
    return KeyFigure("Pipework", f"{length:,.0f} {formats.label(LENGTH)}", note)


def _unmet(findings: Findings) -> KeyFigure | None:
    return (
        KeyFigure("Still short", f"{len(findings.unmet):,}", "nodes and hydrants") if findings.unmet else None
    )


def _gap(findings: Findings) -> KeyFigure | None:
    if findings.command == "check" or not findings.holds:
        return None
    if findings.gap is None or findings.lower_bound is None:
        return KeyFigure("Gap to the optimum", "Unknown", "no least possible cost was proved")
    least = f"no design costs less than {money(findings.lower_bound)}"
    return KeyFigure(
        "Gap to the optimum", "≤ " * (findings.status != "optimal") + percent(findings.gap), least
    )


def _misses(findings: Findings) -> KeyFigure:
    cases = counted(len(findings.problem.loadings), "case")
    note = "in the nearest design" if findings.design is None else f"{cases} checked"
    return KeyFigure("Violations", f"{len(findings.violations):,}", note)
