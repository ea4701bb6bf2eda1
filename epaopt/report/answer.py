"""The object that `--json` prints. SI units."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from epaopt.config.quantities import FLOW, GRADIENT, VELOCITY
from epaopt.pipeline.findings import Findings
from epaopt.problem.verdict import Verdict, Violation
from epaopt.report import FORMAT_VERSION
from epaopt.report.cases import case_rows
from epaopt.report.choices import choice_rows
from epaopt.report.formatting import Formats
from epaopt.report.hydrants import hydrant_rows
from epaopt.report.plan import plan_keys
from epaopt.report.rows import pipe_rows
from epaopt.support.version import __version__

_MOST_CRITICAL_NODES = 10
_UNITS = {VELOCITY: "m/s", GRADIENT: "m/m", FLOW: "m3/s", None: None}


def answer(findings: Findings, output: str | None = None) -> dict[str, Any]:
    study, details = findings.study, dict(findings.details)
    searched = findings.command == "optimize"
    return _jsonable(
        {
            "format_version": FORMAT_VERSION,
            "epaopt_version": __version__,
            "status": findings.status,
            "cost": findings.cost,
            **({"continuous_cost": details.pop("continuous_cost")} if "continuous_cost" in details else {}),
            "lower_bound": findings.lower_bound,
            "gap": findings.gap,
            "no_bound_reason": findings.no_bound_reason,
            "proof": findings.proof,
            "criterion": findings.problem.economics.criterion,
            "relative_prices": findings.problem.catalog.relative_prices,
            "breakdown": asdict(findings.breakdown) if findings.breakdown and not findings.unpriced else None,
            "cost_before": findings.cost_before,
            "method": study.method if searched else None,
            "solver": study.solver if searched else None,
            "seed": study.seed if searched else None,
            "seconds": round(findings.seconds, 3),
            "simulations": findings.simulations,
            "interrupted": findings.interrupted,
            "output": output,
            "validation": _validation(findings.verdict),
            "violations": _violations(findings),
            "retry_with": findings.retry_with,
            "eased": [asdict(limit) for limit in findings.eased],
            "warnings": findings.warnings,
            "critical_nodes": critical_nodes(findings),
            "decisions": choice_rows(findings),
            "lifts": _chosen_heads(findings),
            **_operation(findings.verdict if findings.design else None),
            "cases": case_rows(findings),
            "hydrants": hydrant_rows(findings.fire_table),
            "below_fire_pressure": findings.fire_table.low_nodes if findings.fire_table else (),
            "before": _before(findings),
            **plan_keys(findings, partial(_violation, formats=Formats(findings.problem.network))),
            "details": details,
        }
    ) | {"pipes": pipe_rows(findings)}


def critical_nodes(findings: Findings) -> list[dict[str, Any]]:
    """Those with the least margin over a stated minimum, each with the case that governs it."""
    if findings.design is None or findings.verdict is None:
        return []
    readings, loadings, rows = findings.verdict.readings, findings.problem.loadings, []
    for node in np.argsort(readings.margin, kind="stable"):
        case = loadings[readings.governing_loading[node]]
        if case.limits.min_stated[node] and isfinite(readings.margin[node]):
            rows.append(
                {
                    "node": findings.problem.network.nodes.ids[node],
                    "pressure_m": float(readings.governing_pressure[node]),
                    "margin_m": float(readings.margin[node]),
                    "loading": case.name,
                    "time_s": int(readings.governing_time[node]),
                }
            )
        if len(rows) == _MOST_CRITICAL_NODES:
            break
    return rows


def _validation(verdict: Verdict | None) -> dict[str, Any]:
    critical = verdict if verdict and verdict.critical_node is not None else None
    return {
        "holds": bool(verdict and verdict.holds),
        "epanet": verdict and verdict.epanet,
        "simulator": verdict and verdict.simulator,
        "delivered_fraction": verdict and verdict.delivered_fraction,
        "min_pressure_margin_m": critical and critical.margin,
        "node": critical and critical.critical_node,
        "time_s": critical and critical.time,
        "loading": critical and critical.loading,
    }


def _violations(findings: Findings) -> list[dict[str, Any]]:
    formats = Formats(findings.problem.network)
    if findings.diagnosis is None:
        return [_violation(violation, formats) for violation in findings.violations]
    return [
        _violation(found.violation, formats) | {"remedy": found.remedy, "beyond_pipes": found.beyond_pipes}
        for found in findings.diagnosis.findings
    ]


def _violation(violation: Violation, formats: Formats) -> dict[str, Any]:
    return {
        "limit": violation.limit,
        "element": violation.element or None,
        "node": violation.element if violation.element_kind == "node" else None,
        "pipe": violation.element if violation.element_kind == "link" else None,
        "loading": violation.loading,
        "time_s": violation.time,
        "value": violation.value,
        "required": violation.required,
        "shortfall": violation.shortfall,
        "unit": _UNITS.get(formats.kind_of(violation), "m"),
        "message": formats.violation(violation),
    }


def _chosen_heads(findings: Findings) -> list[dict[str, Any]]:
    network = findings.problem.network
    return [
        {
            "kind": choice.kind,
            "id": (network.links if choice.kind == "pump" else network.nodes).ids[choice.index],
            "head_m": choice.head,
            "flow_m3_s": choice.flow if choice.kind == "pump" else None,
        }
        for choice in (findings.design.heads if findings.design else ())
    ]


def _operation(verdict: Verdict | None) -> dict[str, Any]:
    pumps = [
        {
            "pump": duty.pump,
            "flow_m3_s": duty.flow,
            "head_m": duty.head,
            "running_share": duty.running_share,
            "energy_kwh_per_day": 24 * duty.mean_power,
            "energy_cost_per_day": duty.energy_cost,
            "starts_per_day": duty.starts,
        }
        for duty in (verdict.readings.pumps if verdict else ())
    ]
    tanks = [
        {
            "tank": use.tank,
            "first_level_m": use.first_level,
            "lowest_level_m": use.lowest_level,
            "last_level_m": use.last_level,
            "first_inflow_m3_s": use.first_inflow,
        }
        for use in (verdict.readings.tanks if verdict else ())
    ]
    sources = [
        {"source": flow.source, "mean_inflow_m3_s": flow.mean_inflow}
        for flow in (verdict.readings.sources if verdict else ())
    ]
    duties = verdict.readings.pumps if verdict else ()
    return {
        "pumps": pumps,
        "tanks": tanks,
        "sources": sources,
        "bill_per_day": verdict and sum(duty.daily_bill for duty in duties),
        "demand_charge_per_day": verdict and sum(duty.demand_charge for duty in duties),
        "water_lost_m3_per_day": verdict and verdict.readings.water_lost,
    }


def _before(findings: Findings) -> dict[str, Any] | None:
    """Under `check --original` only the hydrants are known."""
    verdict, table = findings.before.verdict, findings.fire_table_before
    if verdict is None and table is None:
        return None
    return {
        "holds": verdict and verdict.holds,
        "every_case": findings.before.covers_every_case,
        "violation_count": verdict and len(verdict.violations),
        "min_pressure_margin_m": verdict and verdict.margin,
        "node": verdict and verdict.critical_node,
        **_operation(verdict),
        "hydrants": hydrant_rows(table),
    }


def _jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _jsonable(part) for key, part in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_jsonable(part) for part in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not isfinite(value) else value
