"""The summary's tables: pumps, tanks and sources before and after, and the nodes that govern the cost."""

from collections.abc import Callable, Sequence
from textwrap import wrap
from typing import Any

from epaopt.config.quantities import FLOW, LENGTH, PRESSURE, VOLUME, Kind
from epaopt.pipeline.findings import Findings
from epaopt.report.formatting import Formats, and_more, columns, figure, money

_MOST_ROWS = 12
_Measure = tuple[str, Callable[[Any], float]]  # a heading, and the value in its unit


def pump_lines(findings: Findings, formats: Formats) -> list[str]:
    before, after = _before_and_after(findings, "pumps")
    measures: list[_Measure] = [
        _measure("Flow", "flow", FLOW, formats),
        _measure("Head", "head", LENGTH, formats),
        ("Running (%)", lambda duty: round(100 * duty.running_share)),
        ("Energy (kWh/day)", lambda duty: 24 * duty.mean_power),
    ]
    if findings.problem.operating_rules and findings.problem.network.duration:
        measures.append(("Starts/day", lambda duty: duty.starts))
    if not findings.problem.network.tariff.is_free:
        measures.append(("Cost/day", lambda duty: duty.energy_cost))
    lines = _table("pump", before, after, measures)
    if len(after) > 1:
        totals = [
            figure(24 * sum(duty.mean_power for duty in duties)) for duties in (before, after) if duties
        ]
        lines.append(f"Pumping energy in all: {' -> '.join(totals)} kWh/day")
    return lines


def bill_facts(findings: Findings, formats: Formats) -> list[tuple[str, str]]:
    """A mean day's bill at the file's tariff and its lost water, whatever the criterion."""
    if findings.design is None or findings.verdict is None:
        return []
    now, before, said = findings.verdict.readings, findings.before.verdict, []
    was = before.readings if before and findings.command == "optimize" else None
    if not findings.problem.network.tariff.is_free:
        text = f"{money(sum(duty.daily_bill for duty in now.pumps))} a day at the file's tariff"
        if charge := sum(duty.demand_charge for duty in now.pumps):
            text += f", with a demand charge of {money(charge)}"
        said.append(
            (
                "Energy bill",
                text + (f"; {money(sum(duty.daily_bill for duty in was.pumps))} as given" if was else ""),
            )
        )
    if now.water_lost:
        text = f"{formats.text(now.water_lost, VOLUME)} a day, by emitters and leakage"
        said.append(
            ("Water lost", text + (f"; {formats.text(was.water_lost, VOLUME)} as given" if was else ""))
        )
    return said


def tank_lines(findings: Findings, formats: Formats) -> list[str]:
    measures = [_measure("Inflow", "first_inflow", FLOW, formats)]
    if findings.problem.network.duration:
        moments = ("first", "lowest", "last")
        measures = [_measure(f"{at.title()} level", f"{at}_level", LENGTH, formats) for at in moments]
    return _table("tank", *_before_and_after(findings, "tanks"), measures)


def source_lines(findings: Findings, formats: Formats) -> list[str]:
    before, after = _before_and_after(findings, "sources")
    mean = "on average " if findings.problem.network.duration else ""
    unit, factor = formats.label(FLOW), formats.factor(FLOW)
    measures: list[_Measure] = [
        (f"Supplies {mean}({unit})", lambda flow: max(-flow.mean_inflow, 0) / factor),
        (f"Receives {mean}({unit})", lambda flow: max(flow.mean_inflow, 0) / factor),
    ]
    return _table("source", before, after, measures)


def binding_lines(findings: Findings, nodes: list[dict[str, Any]], note: str) -> list[str]:
    formats = Formats(findings.problem.network)
    rows = [["Governing node", "Pressure", "Margin", f"Price of 1 {formats.label(PRESSURE)} more"]]
    for node in nodes[:_MOST_ROWS]:
        price = node["price_per_m"]
        rows.append(
            [
                node["node"] + formats.when(node["loading"], node["time_s"]),
                *(formats.text(round(node[key], 3), PRESSURE) for key in ("pressure_m", "margin_m")),
                "" if price is None else money(price * formats.factor(PRESSURE)),
            ]
        )
    return [*columns(rows), *and_more(len(nodes) - _MOST_ROWS), *wrap(note, 100)] if nodes else []


def _measure(heading: str, field: str, kind: Kind, formats: Formats) -> _Measure:
    return f"{heading} ({formats.label(kind)})", lambda entry: getattr(entry, field) / formats.factor(kind)


def _before_and_after(findings: Findings, field: str) -> tuple[Sequence[Any], Sequence[Any]]:
    if findings.design is None or findings.verdict is None:
        return (), ()
    before = findings.before.verdict
    return getattr(before.readings, field) if before else (), getattr(findings.verdict.readings, field)


def _table(kind: str, before: Sequence[Any], after: Sequence[Any], measures: list[_Measure]) -> list[str]:
    if not after:
        return []
    earlier = {getattr(entry, kind): entry for entry in before}
    rows = [[kind.title() + " (before -> after)" * bool(before), *(heading for heading, _ in measures)]]
    for entry in after[:_MOST_ROWS]:
        name = getattr(entry, kind)
        states = [earlier[name], entry] if name in earlier else [entry]
        cells = (dict.fromkeys(figure(round(value(state), 3)) for state in states) for _, value in measures)
        rows.append([name, *(" -> ".join(cell) for cell in cells)])
    return columns(rows) + and_more(len(after) - _MOST_ROWS)
