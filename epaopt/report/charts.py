"""The charts of one result: over the day, of its costs, and of the search."""

import numpy as np

from epaopt.config.quantities import DIAMETER, LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.problem.decisions.tank import elevations
from epaopt.problem.network import NodeKind
from epaopt.problem.verdict import Readings
from epaopt.report import palette
from epaopt.report.chart import Chart, Trace, axis, bars, chart, line, numbers
from epaopt.report.formatting import Formats, counted
from epaopt.report.schedule import bill, bill_lines
from epaopt.report.summary import CRITERIA

_NAMED_NODES, _MOST_TANKS, _MOST_PUMPS = 3, len(palette.SERIES), 12


def pressures_over_time(findings: Findings) -> Chart | None:
    if (readings := _over_time(findings)) is None:
        return None
    network, limits, formats = findings.problem.network, findings.problem.limits, _formats(findings)
    watched = np.flatnonzero(limits.min_stated if limits.min_stated.any() else network.nodes.is_junction)
    if not len(watched):
        return None
    pressure = readings.heads[:, watched] - network.nodes.elevation[watched]
    minimum = np.where(limits.min_stated, limits.min_pressure, 0)[watched]
    hours, factor = numbers(readings.times, 3600), formats.factor(PRESSURE)
    lowest, highest = (numbers(extreme.reduce(pressure, axis=1), factor) for extreme in (np.fmin, np.fmax))
    band: Trace = {"line": {"width": 0}, "hoverinfo": "skip", "legendgroup": "all"}
    traces = [
        line("", hours, highest, palette.RULE, showlegend=False, **band),
        line("All nodes", hours, lowest, palette.RULE, fill="tonexty", fillcolor="#b9c3cb55", **band),
    ]
    tightest = np.argsort(np.fmin.reduce(pressure, axis=0) - minimum)[:_NAMED_NODES]
    for at, color in zip(tightest, palette.SERIES, strict=False):
        name = f"Node {network.nodes.ids[watched[at]]}"
        traces.append(line(name, hours, numbers(pressure[:, at], factor), color))
    if limits.min_stated.any():
        level = numbers([minimum[tightest[0]]] * len(hours), factor)
        name = f" at {network.nodes.ids[watched[tightest[0]]]}" if np.ptp(minimum[tightest]) else ""
        traces.append(line(f"Minimum{name}", hours, level, palette.INK, "dash"))
    note = "The nodes with the least margin, within the range of all, in the base case (the file as drawn)."
    y = axis(f"Pressure ({formats.label(PRESSURE)})")
    return chart("Pressures over time", note, traces, axis("Time into the run (h)"), y, hovermode="x unified")


def tank_levels(findings: Findings) -> Chart | None:
    nodes, formats = findings.problem.network.nodes, _formats(findings)
    tanks = np.flatnonzero(nodes.kind == NodeKind.TANK)
    if (readings := _over_time(findings)) is None or not len(tanks):
        return None
    assert findings.design
    states = [(readings, "", "solid", elevations(findings.problem.network, findings.design.choices))]
    if findings.before.verdict is not None:
        states.append((findings.before.verdict.readings, " before", "dot", nodes.elevation))
    fall = readings.heads[0, tanks] - np.fmin.reduce(readings.heads[:, tanks], axis=0)
    shown = np.sort(tanks[np.argsort(-fall)[:_MOST_TANKS]])
    traces = [
        line(
            f"Tank {nodes.ids[tank]}{suffix}",
            numbers(state.times, 3600),
            numbers(state.heads[:, tank] - floors[tank], formats.factor(LENGTH)),
            color,
            dash,
            legendgroup=f"tank {tank}",
            showlegend=not suffix,
        )
        for tank, color in zip(shown, palette.SERIES, strict=False)
        for state, suffix, dash, floors in states
    ]
    note = "Above each tank's floor." + " Dotted: the network as given." * (len(states) > 1)
    note += f" The {len(shown)} of {len(tanks)} tanks that fall furthest." * (len(shown) < len(tanks))
    x, y = axis("Time into the run (h)"), axis(f"Level ({formats.label(LENGTH)})", rangemode="tozero")
    return chart("Tank levels over time", note, traces, x, y, hovermode="x unified", showlegend=True)


def pump_energy(findings: Findings) -> Chart | None:
    if findings.design is None or findings.verdict is None or not findings.verdict.readings.pumps:
        return None
    verdicts = {"As given": findings.before.verdict, "Design": findings.verdict}
    daily = {
        name: {duty.pump: 24 * duty.mean_power for duty in verdict.readings.pumps}
        for name, verdict in verdicts.items()
        if verdict is not None
    }
    pumps = sorted(daily["Design"], key=lambda pump: -daily["Design"][pump])[:_MOST_PUMPS]
    series = {name: [energy.get(pump) for pump in pumps] for name, energy in daily.items()}
    totals = " → ".join(f"{sum(energy.values()):,.0f}" for energy in daily.values())
    names = [f"Pump {pump}" for pump in pumps]
    return bars("Pumping energy", f"In all, {totals} kWh a day.", names, series, "Energy (kWh/day)")


def cost_by_size(findings: Findings) -> Chart | None:
    formats, costs = _formats(findings), dict[float, float]()
    sizes, sheet = [item.diameter for item in bill_lines(findings)], bill(findings).adding_up()
    for size, row in sorted(zip(sizes, sheet.rows, strict=True), key=lambda pair: pair[0]):
        if isinstance(cost := row[-1], float) and cost:
            costs[size] = costs.get(size, 0) + cost
    if len(costs) < 2:
        return None
    names = [formats.text(size, DIAMETER) for size in costs]
    return bars("Cost by size", "Capital in pipes.", names, {"Cost": list(costs.values())}, "Cost")


def search_history(findings: Findings) -> Chart | None:
    if findings.cost is None or len(findings.history) < 2:
        return None
    seconds, costs = zip(*findings.history, strict=True)
    x, y = numbers([*seconds, max(findings.seconds, seconds[-1])]), numbers([*costs, costs[-1]])
    traces = [line("Best design so far", x, y, palette.BLUE, line={"shape": "hv"})]
    if findings.lower_bound:
        traces.append(line("Lower bound", [0, x[-1]], [findings.lower_bound] * 2, palette.GREEN, "dash"))
    note = f"{counted(len(costs) - 1, 'improvement')} on the first design that met the limits."
    cost = axis(CRITERIA[findings.problem.economics.criterion])
    # The first designs may cost many times the last, and would flatten all that follows.
    if costs[0] > 1.5 * costs[-1] > 0:
        cost["range"] = [0.97 * min(findings.lower_bound or costs[-1], costs[-1]), 1.5 * costs[-1]]
        note += f" That one, at {costs[0]:,.0f}, is off the scale."
    return chart("Cost against search time", note, traces, axis("Time (s)", rangemode="tozero"), cost)


def _formats(findings: Findings) -> Formats:
    return Formats(findings.problem.network)


def _over_time(findings: Findings) -> Readings | None:
    if findings.design is None or findings.verdict is None or len(findings.verdict.readings.times) < 2:
        return None
    return findings.verdict.readings
