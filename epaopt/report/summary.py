"""The plain-text summary, fit to paste into an e-mail. It is in the units of the user's file."""

from collections import Counter
from dataclasses import asdict
from pathlib import PurePath
from typing import Any

from epaopt.config.quantities import (
    DIAMETER,
    DURATION,
    FLOW,
    GRADIENT,
    LENGTH,
    PRESSURE,
    VELOCITY,
    Kind,
    number_and_unit,
)
from epaopt.config.study import FlowTestSection
from epaopt.pipeline.findings import Findings
from epaopt.problem.verdict import Verdict, Violation
from epaopt.report import printable
from epaopt.report.answer import critical_nodes
from epaopt.report.cases import case_sheet
from epaopt.report.choices import choice_lines
from epaopt.report.formatting import WIDTH, Formats, and_more, columns, counted, money, percent, wrapped
from epaopt.report.hydrants import hydrant_facts, hydrant_lines, notes, tally
from epaopt.report.operation import bill_facts, pump_lines, source_lines, tank_lines
from epaopt.report.plan import budget_verdict, plan_facts, priced, project_lines
from epaopt.report.rounding import apportioned
from epaopt.report.schedule import BillLine, bill_lines
from epaopt.support.wording import listed, named

_LABEL = 16
_MOST_FINDINGS, _MOST_VIOLATIONS = 10, 1000
CRITERIA = {
    "capital": "Cost",
    "annual": "Annual cost",
    "present_value": "Present value",
    "energy": "Energy (kWh/a)",
    "operating": "Cost a day",
}
_WORK = {"new": "new", "parallel": "parallel", "clean": "cleaned"}
_LIMIT_KEYS: dict[str, Kind | None] = {
    "min_pressure": PRESSURE,
    "max_pressure": PRESSURE,
    "min_velocity": VELOCITY,
    "max_velocity": VELOCITY,
    "max_headloss": GRADIENT,
    "fire_flow": FLOW,
    "fire_pressure": PRESSURE,
    "fire_duration": DURATION,
    "hydrants": None,
    "outage_pressure": PRESSURE,
    "margin": PRESSURE,
    "surge": PRESSURE,
    "min_diameter": DIAMETER,
    "node_limits": None,
    "loadings": None,
}
_WHAT_IF_KEYS: dict[str, Kind | None] = {
    "demand_factor": None,
    "demand_factors": None,
    "price_factor": None,
    "roughness_factor": None,
    "source_rise": LENGTH,
    "source_heads": LENGTH,
    "valve_settings": None,
}
_EFFECTS = {
    "--method": "uses the general search",
    "--min-velocity": "drops the minimum velocity",
    "--default-action": "lets today's pipes stay in the ground, at no cost",
    "--no-worse-than-today": "accepts today's value where a limit cannot be met",
    "--no-buildable": "drops the rules on telescoping and short pieces",
    "--best-effort": "goes below today's values where the sizes on offer cannot keep them",
}


def summary(
    findings: Findings,
    output: str | None = None,
    binding: list[str] | None = None,
    files: list[str] | None = None,
) -> str:
    formats = Formats(findings.problem.network)
    labelled = [*facts(findings), ("Written to", output)] if output else facts(findings)
    blocks = [
        [headline(findings)],
        [line for label, text in labelled for line in _labelled(label, text)],
        case_sheet(findings).trimmed().lines(),
        list(hydrant_lines(findings)),
        [line for note in notes(findings) for line in wrapped(note, hang=0)],
        _shortfalls(findings, formats),
        _quantities(findings, formats),
        project_lines(findings),
        pump_lines(findings, formats),
        tank_lines(findings, formats),
        source_lines(findings, formats),
        binding,
        files,
        [line for warning in findings.warnings for line in wrapped(f"Warning: {warning}", "")],
        wrapped(next_step(findings) or "", "", hang=0),
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def facts(findings: Findings) -> list[tuple[str, str]]:
    """(label, text); a label that starts with a blank belongs to the one above it."""
    return [
        *_costs(findings),
        *plan_facts(findings),
        *_question(findings),
        *_evidence(findings, Formats(findings.problem.network)),
    ]


def headline(findings: Findings) -> str:
    name, stopped = findings.problem.network.name, " before the run was interrupted" * findings.interrupted
    limits = "the eased limits" if findings.eased or findings.study.best_effort else "the limits"
    if within_budget := budget_verdict(findings):
        return f"{name}: {within_budget}."
    limits += " within the budget" * (findings.problem.budget is not None and findings.design is None)
    table = findings.fire_table
    lead = f"{tally(table)}, {'but' if findings.holds else 'and'} " if table and table.failing else ""
    if findings.command == "check":
        faults = counted(len(findings.violations), "violation")
        verdict = f"meets {limits}" if findings.holds else f"does not meet {limits} ({faults})"
        return f"{name}: {lead}the design {verdict}."
    return {
        "optimal": f"{name}: {lead}the design meets {limits}, and is proved optimal.",
        "feasible": f"{name}: {lead}the design meets {limits}. It is the cheapest that was found{stopped}.",
        "infeasible": f"{name}: no design can meet {limits}: {findings.proof}.",
        "not_found": f"{name}: no design that meets {limits} was found{stopped}. One may exist all the same.",
    }[findings.status]


def next_step(findings: Findings) -> str | None:
    """How to get from no design to one."""
    # Pumps, tanks and valves have no largest size that is sure to do best.
    may_exist = (
        findings.status == "not_found" and findings.problem.operating_rules and findings.study.time_limit
    )
    longer = " A longer --time-limit, or another --seed, may find one within the limits." * bool(may_exist)
    if findings.retry_with is None:
        no_help = (
            "No argument was found that leads to a design. Change the file, the catalogue or the pipe "
            f"rules, as the remedies say.{longer}"
        )
        return no_help if findings.sought_retry else None
    effects = [effect for flag, effect in _EFFECTS.items() if flag in findings.retry_with]
    return f"To get a design, add {' '.join(findings.retry_with)}. This {listed(effects)}.{longer}"


def _labelled(label: str, text: str) -> list[str]:
    lines = [text] if label == "Written to" else wrapped(text, "", WIDTH - _LABEL, hang=0)
    return [f"{label if at == 0 else '':<{_LABEL}}{line}" for at, line in enumerate(lines)]


def _costs(findings: Findings) -> list[tuple[str, str]]:
    if findings.breakdown is None:
        return []
    label, total, before = (
        CRITERIA[findings.problem.economics.criterion],
        findings.breakdown.total,
        findings.cost_before,
    )
    if findings.unpriced:
        rest = f"; the rest costs {money(total)}" if total else ""
        return [(label, _lacking(len(findings.unpriced)) + rest)]
    said = [
        (
            label,
            priced(findings, total)
            + " at relative prices"
            * (findings.problem.catalog.relative_prices and (bool(findings.breakdown.pipes) or not total)),
        )
    ]
    exact = asdict(findings.breakdown)
    shares = apportioned([*exact.values()], 0 if total >= 1000 else 2, total)
    parts = [f"{name} {money(part)}" for name, part in zip(exact, shares, strict=True) if part]
    said += [("  of which", ", ".join(parts))] if len(parts) > 1 else []
    if (continuous := findings.details.get("continuous_cost")) is not None:
        said.append(("  continuous", f"{money(continuous)} before commercial sizes were chosen"))
    if before:
        change = f"{percent(abs(total / before - 1))} {'less' if total <= before else 'more'}"
        what = (
            "for today's sizes, bought new"
            if findings.problem.economics.capital_weight
            else "as it is run today"
        )
        said.append(("  before", f"{money(before)} {what}; now {change}"))
    elif findings.before.unpriced:
        said.append(("  before", _lacking(findings.before.unpriced)))
    if findings.verdict and findings.verdict.unmet:
        return said
    if findings.lower_bound is not None and findings.gap is not None:
        least = f"no design that meets these limits costs less than {money(findings.lower_bound)}"
        said.append(("Lower bound", f"{least} (gap {percent(findings.gap)})"))
    elif findings.no_bound_reason:
        said.append(("Lower bound", f"none: {findings.no_bound_reason}"))
    return said


def _lacking(pipes: int) -> str:
    return f"unknown: the catalogue lacks the size of {counted(pipes, 'pipe')}"


def _question(findings: Findings) -> list[tuple[str, str]]:
    given, loadings = findings.study.to_dict(), findings.problem.loadings
    given |= {
        key: PurePath(given[key]).name for key in ("node_limits", "loadings", "hydrants") if key in given
    }
    limits, changes = (
        ", ".join(
            f"{key.replace('_', ' ')} {_stated(given[key], kind)}"
            for key, kind in keys.items()
            if key in given
        )
        for keys in (_LIMIT_KEYS, _WHAT_IF_KEYS)
    )
    kinds = Counter(
        "fire" if case.fire else "outage" if case.is_emergency else "other case" for case in loadings[1:]
    )
    cases = (
        listed(["the base case", *(counted(count, kind) for kind, count in kinds.items())]) if kinds else ""
    )
    said = [("Limits", limits), ("Cases", cases), ("Assumed", changes)]
    said += [("Flow test", _flow_test(test)) for test in findings.study.flow_tests]
    return [(label, text) for label, text in said if text]


def _flow_test(test: FlowTestSection) -> str:
    static, residual = _stated(test.static, PRESSURE), _stated(test.residual, PRESSURE)
    flow, elevation = _stated(test.flow, FLOW), _stated(test.elevation, LENGTH)
    return f"{test.source}: {static} static, and {residual} at {flow}, at an elevation of {elevation}"


def _stated(value: Any, kind: Kind | None) -> str:
    """A setting as it was given. A bare number gets the unit in which it was read."""
    if isinstance(value, dict):
        return listed([f"{_stated(part, kind)} at {name}" for name, part in value.items()]) or "none"
    if kind is None:
        return str(value)
    number, unit = number_and_unit(value, kind, kind.name)
    return str(value) if unit else f"{number:.10g}{kind.metric_unit}"


def _evidence(findings: Findings, formats: Formats) -> list[tuple[str, str]]:
    said, study = [], findings.study
    nodes = critical_nodes(findings)[: 1 if len(findings.problem.loadings) == 1 else 3]
    for at, row in enumerate(nodes):
        pressure, margin = round(row["pressure_m"], 3), round(row["margin_m"], 3)  # as fine as the verdict
        against = (
            f"{formats.text(abs(margin), PRESSURE)} {'below' if margin < 0 else 'above'}"
            if margin
            else "just"
        )
        text = f"{row['node']} has {formats.text(pressure, PRESSURE)}, {against} its minimum"
        if findings.problem.margin:
            text += f" plus the margin of {formats.text(findings.problem.margin, PRESSURE)}"
        said.append(("  then" if at else "Critical node", text + formats.when(row["loading"], row["time_s"])))
    if findings.before.verdict:
        said.append(("As given", _today(findings.before.verdict, findings.before.covers_every_case, formats)))
    said += hydrant_facts(findings)
    said += choice_lines(findings) + bill_facts(findings, formats)
    if findings.design and findings.verdict:
        said.append(("Checked by", checked_by(findings.verdict)))
    if findings.command == "optimize":
        work = f"{findings.seconds:.1f} s, {counted(findings.simulations, 'simulation')}"
        said.append(("Method", f"{study.method} (solver {study.solver}, seed {study.seed}); {work}"))
    return said


def checked_by(verdict: Verdict) -> str:
    if verdict.simulator is None or verdict.delivered_fraction is None:
        return f"EPANET {verdict.epanet}; WNTR cannot run this network"
    share = percent(verdict.delivered_fraction)
    delivered = "all demand is met" if share == "100%" else f"the worst node gets {share} of its demand"
    if verdict.unmet and share == "100%":
        delivered = "no node is worse off than today"
    if verdict.leaves_demand and share == "100%":
        delivered = "the demand that water can reach is met"
    return f"EPANET {verdict.epanet}, and WNTR's pressure-driven {verdict.simulator}: {delivered}"


def _today(verdict: Verdict, every_case: bool, formats: Formats) -> str:
    scope = "" if every_case else " in the base case"
    if verdict.holds:
        return f"the network meets the limits{scope}"
    return (
        f"{counted(len(verdict.violations), 'violation')}{scope}. {formats.violation(verdict.violations[0])}"
    )


def _shortfalls(findings: Findings, formats: Formats) -> list[str]:
    if findings.diagnosis is None:
        alike = _by_breach(findings.violations)
        lines = [
            f"  {formats.violation(worst)}" + f"; also in {counted(len(others), 'other case')}" * bool(others)
            for worst, *others in alike[:_MOST_VIOLATIONS]
        ]
        lines += and_more(len(alike) - len(lines))
        return ["Violations", *lines] if lines else []
    found, lines = findings.diagnosis.findings, ["What falls short in the nearest design"]
    last = None
    for finding in found[:_MOST_FINDINGS]:
        remedy, last = "the same" if finding.remedy == last else finding.remedy, finding.remedy
        lines += wrapped(f"{formats.violation(finding.violation)}. Remedy: {remedy}.", "  ")
    lines += and_more(len(found) - _MOST_FINDINGS)
    beyond = list(dict.fromkeys(finding.violation.element for finding in findings.diagnosis.beyond_pipes))
    if beyond and (findings.problem.options.count > 1).any():
        lines += ["", *wrapped(f"Even the largest pipes do not help {named('node', beyond, most=30)}.", "")]
    return lines if found else []


def _by_breach(violations: tuple[Violation, ...]) -> list[list[Violation]]:
    """A pipe of too low a class is one fault, in however many cases."""
    found: dict[str | int, list[Violation]] = {}
    for at, miss in enumerate(violations):
        found.setdefault(miss.element if miss.limit == "pressure_class" else at, []).append(miss)
    return list(found.values())


def _quantities(findings: Findings, formats: Formats) -> list[str]:
    """Length by size."""
    lines = bill_lines(findings)
    if not lines:
        if findings.design is None or findings.verdict is None or findings.command != "optimize":
            return []
        is_short = (
            findings.verdict.unmet or findings.eased or (findings.fire_table and findings.fire_table.failing)
        )
        return ["No pipe is changed." if is_short else "No pipe has to change."]
    currency = findings.problem.catalog.currency
    table = [("Work", "Size", "Pipes", "Length", "Price" + f" ({currency})" * bool(currency))]
    *figures, total = _figures(lines, formats)
    for line, own in zip(lines, figures, strict=True):
        label = [
            formats.text(line.diameter, DIAMETER),
            line.material,
            line.class_name
            or (f"class {formats.text(line.pressure_class, PRESSURE)}" if line.pressure_class else ""),
        ]
        table.append((_WORK[line.action], " ".join(filter(None, label)), *own))
    table.append(("total", "", *total))
    return columns(table, left=2)


def _figures(lines: list[BillLine], formats: Formats) -> list[tuple[str, str, str]]:
    """Of each line, and then their total, to which they add up as shown."""
    pipes, costs = [line.pipes for line in lines], [line.cost for line in lines]
    lengths = [line.length / formats.factor(LENGTH) for line in lines]
    cost = sum(filter(None, costs))
    prices = [*apportioned(costs, 0 if cost >= 1000 else 2), None if None in costs else cost]
    return [
        (f"{count:,}", f"{length:,.0f} {formats.unit(LENGTH)}", "unknown" if price is None else money(price))
        for count, length, price in zip(
            [*pipes, sum(pipes)], [*apportioned(lengths, 0), sum(lengths)], prices, strict=True
        )
    ]
