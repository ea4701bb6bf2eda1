"""The charts of how a system is run: pumps over the tariff and on their curves, valves, and the bill."""

from dataclasses import dataclass, field

import numpy as np

from epaopt.config.quantities import FLOW, LENGTH, PRESSURE
from epaopt.epanet.inp import InpFile
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.clock import HOUR, hours_and_minutes, in_force
from epaopt.problem.decisions.valve import ValveChoice
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.verdict import Verdict
from epaopt.report import palette
from epaopt.report.chart import Chart, Trace, axis, bars, chart, line, named_axis, numbers
from epaopt.report.formatting import Formats, money
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import Simulator, verdict_version

_MOST_PUMPS, _MOST_CURVES, _MOST_TICKS = 12, 4, 12
_MOST_SIZE = 5e6  # links times steps, of a run that is repeated for these charts


@dataclass(frozen=True)
class SystemCharts:
    timetable: Chart | None = None
    bill: Chart | None = None
    valves: Chart | None = None
    duties: list[Chart] = field(default_factory=list)


def system_charts(findings: Findings) -> SystemCharts:
    """Where pumps, tanks or valves were decided, or the file has a tariff."""
    network = findings.problem.network
    is_wanted = findings.problem.operating_rules or not network.tariff.is_free
    if not is_wanted or findings.design is None or findings.verdict is None or findings.as_written is None:
        return SystemCharts()
    bill, valves = _bill(findings, findings.verdict), _valve_settings(findings)
    if len(network.links) * network.duration / network.clock.hydraulic_step > _MOST_SIZE:
        return SystemCharts(bill=bill, valves=valves)
    file, problem = findings.as_written
    run = Simulator(problem, verdict_version(network)).run(problem.loadings[0])
    pumps = np.flatnonzero(file.network.links.kind == LinkKind.PUMP)
    columns = np.argsort(-(run.shares @ run.power), kind="stable")
    duties = (_duty(file, run, int(pumps[column]), column) for column in columns[:_MOST_CURVES].tolist())
    timetable = _timetable(file.network, run, sorted(columns[:_MOST_PUMPS].tolist()))
    return SystemCharts(timetable, bill, valves, list(filter(None, duties)))


def _timetable(network: Network, run: SimulationResults, columns: list[int]) -> Chart | None:
    if len(run.times) < 2 or not columns:
        return None
    pumps, hours, traces = np.flatnonzero(network.links.kind == LinkKind.PUMP), run.times / HOUR, []
    for row, column in enumerate(columns):
        speed = np.where(run.shut[:-1, pumps[column]], 0.0, run.speed[:-1, column])
        edges = np.flatnonzero(np.diff(speed, prepend=-1, append=-1))
        starts, ends = (part[speed[edges[:-1]] > 0] for part in (edges[:-1], edges[1:]))
        spans = zip(
            *(network.clock.time_of_day(run.times[at]) // 60 * 60 for at in (starts, ends)), strict=True
        )
        traces.append(
            {
                "type": "bar",
                "orientation": "h",
                "base": numbers(hours[starts]),
                "x": numbers(hours[ends] - hours[starts]),
                "y": [row] * len(starts),
                "width": 0.5,
                "text": [f"{one:g}" * (one != 1) for one in speed[starts].tolist()],
                "hovertext": [
                    f"{hours_and_minutes(int(a))} to {hours_and_minutes(int(b))}" for a, b in spans
                ],
                "hoverinfo": "text",
                "marker": {"color": palette.BLUE},
                "showlegend": False,
            }
        )
    names, more = [f"Pump {network.links.ids[pumps[column]]}" for column in columns], {}
    y, note = (
        named_axis(names, range=[len(names) - 0.5, -0.5]),
        "When each pump runs, with any speed other than 1.",
    )
    height = 110 + 30 * len(names)
    if not network.tariff.is_free:
        times = np.append(np.arange(0, network.duration, network.clock.pattern_step), network.duration)
        times[1:-1] -= network.clock.pattern_start % network.clock.pattern_step
        prices = network.tariff.at(network.clock.period(times))[:, columns]
        own = np.sort(np.unique(prices, axis=1, return_index=True)[1])
        for k, color in zip(own, palette.SERIES[1:], strict=False):
            name = "Tariff" + f" of pump {network.links.ids[pumps[columns[k]]]}" * (len(own) > 1)
            price = numbers(np.append(prices[:-1, k], prices[-2, k]))
            traces.append(line(name, numbers(times, HOUR), price, color, yaxis="y2", line={"shape": "hv"}))
        share, height = 110 / (110 + 30 * len(names)), height + 110
        more["yaxis2"] = axis(
            "Price of a kWh", domain=[0, 0.9 * share], rangemode="tozero", hoverformat=".4~g"
        )
        y["domain"], note = [share, 1], note + " Below: the file's tariff."
    x = _clock_axis(network) | {"anchor": "y2" if more else "y"}
    return chart("Pumping through the day", note, traces, x, y, height=height, barmode="overlay", **more)


def _clock_axis(network: Network) -> dict[str, object]:
    step = HOUR * next((n for n in (1, 2, 3, 6, 12) if network.duration <= _MOST_TICKS * n * HOUR), 24)
    step *= max(network.duration // (step * _MOST_TICKS), 1)
    times = np.arange(-network.clock.start % min(step, 24 * HOUR), network.duration + 1, step)
    ticks = [hours_and_minutes(network.clock.time_of_day(time)) for time in times.tolist()]
    return axis(
        "Time of day", tickvals=numbers(times, HOUR), ticktext=ticks, range=[0, network.duration / HOUR]
    )


def _duty(file: InpFile, run: SimulationResults, pump: int, column: int) -> Chart | None:
    network, draft, runs = file.network, file.parsed[1], ~run.shut[:, pump] & (run.shares > 0)
    links, formats, drawn = network.links, Formats(network), draft.links[pump]
    if drawn.curve is None or drawn.power or not runs.any():
        return None
    curve = _head_curve(
        np.array(draft.curves[drawn.curve.position].points) * (network.units.flow, network.units.length)
    )
    per_flow, per_head = formats.factor(FLOW), formats.factor(LENGTH)
    speeds = np.unique(run.speed[runs, column].round(3))[::-1][:4].tolist()
    traces = [
        line(
            f"Curve{f' at speed {speed:g}' * (speed != 1)}",
            numbers(speed * curve[0], per_flow),
            numbers(speed**2 * curve[1], per_head),
            palette.MUTED,
            "dot" if k else "solid",
        )
        for k, speed in enumerate(speeds)
    ]
    gain = run.head[runs, links.end[pump]] - run.head[runs, links.start[pump]]
    points: Trace = {"mode": "markers", "marker": {"size": 8, "color": palette.BLUE, "opacity": 0.6}}
    traces.append(
        line("Duty", numbers(run.flow[runs, pump], per_flow), numbers(gain, per_head), palette.BLUE) | points
    )
    x, y = (
        axis(f"{name} ({formats.label(kind)})", rangemode="tozero")
        for name, kind in (("Flow", FLOW), ("Head", LENGTH))
    )
    note = "A point for each hydraulic step in which it runs."
    return chart(f"Pump {links.ids[pump]} on its curve", note, traces, x, y, height=260)


def _head_curve(points: Floats) -> Floats:
    """Flows and heads, as EPANET reads the points: a power law through one or three, else lines."""
    if len(points) == 1:
        points = points * [[0, 4 / 3], [1, 1], [2, 0]]
    if len(points) != 3 or points[0, 0]:
        return points.T
    (_, shut_off), (flow, head), (last_flow, last_head) = points
    power = np.log((shut_off - last_head) / (shut_off - head)) / np.log(last_flow / flow)
    flows = np.linspace(0, flow * (shut_off / (shut_off - head)) ** (1 / power), 40)
    return np.array([flows, shut_off - (shut_off - head) * (flows / flow) ** power])


def _valve_settings(findings: Findings) -> Chart | None:
    """Of the pressure valves that change theirs."""
    assert findings.design
    network, formats = findings.problem.network, Formats(findings.problem.network)
    valves = [
        one
        for one in findings.design.choices
        if isinstance(one, ValveChoice)
        and len(set(one.settings)) > 1
        and network.links.kind[one.index] in (LinkKind.PRV, LinkKind.PSV)
    ]
    traces = []
    for valve, color in zip(valves, palette.SERIES, strict=False):
        changes = np.add.outer(np.arange(-1, network.duration // (24 * HOUR) + 2) * 24 * HOUR, valve.times)
        times = np.unique((changes - network.clock.start).clip(0, network.duration)).tolist()
        settings = [valve.settings[in_force(valve.times, network.clock.time_of_day(time))] for time in times]
        y = numbers(settings, formats.factor(PRESSURE))
        traces.append(
            line(
                f"Valve {network.links.ids[valve.index]}",
                numbers(times, HOUR),
                y,
                color,
                line={"shape": "hv"},
            )
        )
    if not traces:
        return None
    setting = axis(f"Setting ({formats.label(PRESSURE)})")
    return chart("Valve settings through the day", "", traces, _clock_axis(network), setting, showlegend=True)


def _bill(findings: Findings, verdict: Verdict) -> Chart | None:
    if findings.problem.network.tariff.is_free:
        return None
    before = findings.before.verdict if findings.command == "optimize" else None
    bills = {}
    for name, one in (("As given", before), ("Design", verdict)):
        if one is not None:
            bills[name] = {f"Pump {duty.pump}": duty.energy_cost for duty in one.readings.pumps}
            if findings.problem.network.tariff.demand_charge:
                bills[name]["Demand charge"] = sum(duty.demand_charge for duty in one.readings.pumps)
    names = sorted(bills["Design"], key=lambda name: -bills["Design"][name])[:_MOST_PUMPS]
    series = {state: [bill.get(name) for name in names] for state, bill in bills.items()}
    totals = " → ".join(money(sum(bill.values())) for bill in bills.values())
    return bars("Energy bill", f"In all, {totals} a day at the file's tariff.", names, series, "Cost a day")
