"""Runs one case through a WNTR simulator, set up so that a node under its limit gets less than its demand.

EPANET has one required pressure for all nodes, and WNTR refuses 0 m. So each demand is moved to the
elevation at which its own limit is REQUIRED_PRESSURE.
"""

import tempfile
from collections.abc import Callable, Iterable
from contextlib import chdir
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from epaopt.epanet import inp
from epaopt.epanet.inp.wntr_model import wntr_flow_unit
from epaopt.epanet.toolkit.library import Project
from epaopt.epanet.toolkit.output_file import OutputFile
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Law, LinkKind, Network, NodeKind
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.demands import Demands
from epaopt.validation.delivery import REQUIRED_PRESSURE, Delivery
from epaopt.validation.wntr_process import wntr_process

SimulatorName = Literal["WNTRSimulator", "EpanetSimulator"]
_NO_LIMIT = -1e3  # m
_SMOOTH = {Law.HAZEN_WILLIAMS: 140.0, Law.DARCY_WEISBACH: 1e-5, Law.CHEZY_MANNING: 0.01}


@dataclass(frozen=True, eq=False, kw_only=True)
class WntrRun:
    network: Network
    loading: Loading
    isolated: Bools  # by its outage
    frozen: Snapshot | None  # of a fire
    rule_step: int  # WNTR's default is not EPANET's
    accuracy: float | None = 1e-5  # None keeps the file's own, and its trials
    to_the_last_trial: bool = False  # EPANET 2.2 may stop before any demand has begun to fall


def wntr_models(network: Network) -> bool:
    """False where WNTRSimulator would refuse the network, or silently get it wrong."""
    kinds = set(network.links.kind.tolist())
    if network.law is not Law.HAZEN_WILLIAMS or kinds & {LinkKind.GPV, LinkKind.PBV}:
        return False
    return network.specific_gravity == 1 and not network.nodes.emitter.any()


def run(case: WntrRun, simulator: SimulatorName) -> Delivery | None:
    """None where WNTRSimulator turns out not to model the network, or does not converge."""
    with wntr_process():
        return begin(case, simulator)()


def begin(case: WntrRun, simulator: SimulatorName) -> Callable[[], Delivery | None]:
    """As `run`, but what it returns waits for the result. Call both within one `wntr_process`."""
    with wntr_process() as process:
        function = _with_wntr if simulator == "WNTRSimulator" else _with_epanet
        return process.begin(function, case, key=None if case.frozen else (simulator, _essence(case)))


def _essence(case: WntrRun) -> object:
    """All that the result of a case without a fire depends on."""
    loading, arrays = case.loading, (case.isolated.tobytes(), _least_pressures(case).tobytes())
    solving = case.rule_step, case.accuracy, case.to_the_last_trial
    return case.network.model, loading.demands, loading.outage, solving, arrays


def _least_pressures(case: WntrRun) -> Floats:
    """Per junction; -inf where no water is drawn, so that none can be lacking."""
    nodes, loading = case.network.nodes, case.loading
    draws = nodes.draws_water.copy()
    draws[[*loading.base_demands, *([loading.fire.node] if loading.fire else [])]] = True
    return np.where(draws, loading.limits.min_pressure, -np.inf)[: nodes.junction_count]


def _with_wntr(case: WntrRun) -> Delivery | None:
    import wntr

    with inp.quiet():
        try:
            model, taps = _prepared(case)
            if not all(_is_modelled(pump) for _, pump in model.pumps()):
                return None
            time = model.options.time
            step = min(time.hydraulic_timestep, time.pattern_timestep, time.report_timestep or np.inf)
            time.hydraulic_timestep = time.report_timestep = step
            results = wntr.sim.WNTRSimulator(model).run_sim(convergence_error=True).node
            head, demand = results["head"][_junctions(case)], results["demand"][taps]
            return _delivery(case, [(head.index.to_numpy(int), head.to_numpy(), demand.to_numpy())])
        except Exception:  # it fails in many ways on valid networks; EpanetSimulator then decides
            return None


def _is_modelled(pump: Any) -> bool:
    if pump.pump_type != "HEAD" or pump.base_speed != 1 or pump.speed_pattern_name:
        return False
    points = pump.get_pump_curve().points
    return pump.initial_setting in (None, 1) and (len(points) == 1 or (len(points) == 3 and not points[0][0]))


def _with_epanet(case: WntrRun) -> Delivery:
    import wntr

    model, taps = _prepared(case)
    with tempfile.TemporaryDirectory(prefix="epaopt-") as folder, chdir(folder):
        output = wntr.sim.EpanetSimulator(model, reader=_OutputReader()).run_sim("run")
        place = {name.decode(): position for position, name in enumerate(output.node_ids)}
        heads, demands = (np.array([place[name] for name in names]) for names in (_junctions(case), taps))
        length, flow = case.network.units.length, wntr_flow_unit(model)
        blocks = ((at, head[:, heads] * length, out[:, demands] * flow) for at, out, head in output.blocks())
        return _delivery(case, blocks)


class _OutputReader:
    """In place of WNTR's own, which holds every value of every node and link at once."""

    def read(self, path: str, *_: object) -> OutputFile:
        return OutputFile(path)


def _junctions(case: WntrRun) -> list[str]:
    return [f"N{node}" for node in range(case.network.nodes.junction_count)]


def _delivery(case: WntrRun, blocks: Iterable[tuple[Ints, Floats, Floats]]) -> Delivery:
    """Each block has times, heads and demands."""
    nodes, least, delivery = case.network.nodes, _least_pressures(case), None
    demands = cache(partial(_demands, case))  # a run that passes never asks
    for times, head, drawn in blocks:
        delivery, pressure = delivery or Delivery(head[0].copy()), head - nodes.elevation[: len(least)]
        times = times + (case.frozen.time if case.frozen else 0)
        delivery.add_pressures(times, pressure)
        if (rows := np.flatnonzero((pressure < least).any(axis=1))).size:
            wanted = case.frozen.demand[None] if case.frozen else demands().required_at(times[rows])
            delivery.add_demands(times[rows], least - pressure[rows], drawn[rows], wanted[:, : len(least)])
    assert delivery
    return delivery


def _demands(case: WntrRun) -> Demands:
    with Project(case.network.model) as project:
        demands = Demands(project, case.network)
        demands.load(case.loading)
    return demands


def _prepared(case: WntrRun) -> tuple[Any, list[str]]:
    """The model, and for each junction the name of the node that now draws its demand."""
    model = inp.load_model(case.network)
    options, hydraulic = model.options, model.options.hydraulic
    options.quality.parameter, options.report.status, options.report.summary = "NONE", "NO", "NO"
    options.time.report_start, options.time.statistic = 0, "NONE"
    options.time.rule_timestep = case.rule_step or options.time.rule_timestep
    hydraulic.demand_model = "PDA"
    if case.accuracy:
        hydraulic.accuracy, hydraulic.trials = case.accuracy, 400
    if case.to_the_last_trial:
        hydraulic.flowchange, hydraulic.trials = 1e-12, 40
    hydraulic.minimum_pressure, hydraulic.pressure_exponent, hydraulic.unbalanced = 0.0, 0.5, "CONTINUE"
    hydraulic.required_pressure = REQUIRED_PRESSURE * case.network.specific_gravity
    if case.frozen:
        _freeze(model, case.network, case.frozen)
    else:
        _load(model, case)
    return model, _move_demands(model, case)


def _load(model: Any, case: WntrRun) -> None:
    loading = case.loading
    for node in range(case.network.nodes.junction_count):
        junction = model.get_node(f"N{node}")
        for category, demand in enumerate(junction.demand_timeseries_list):
            if node in loading.base_demands:
                demand.base_value = 0.0 if category else loading.base_demands[node]
            factor = loading.demand_factor * loading.demand_factors.get(node, 1.0)
            demand.base_value *= 0.0 if case.isolated[node] else factor
    if loading.outage is not None:
        pipe = model.get_link(f"L{loading.outage}")
        if case.network.links.switched[loading.outage]:
            pipe.diameter = 1e-3  # a control would undo a status
        else:
            _shut(pipe, True)


def _freeze(model: Any, network: Network, snapshot: Snapshot) -> None:
    for name in list(model.control_name_list):
        model.remove_control(name)
    for _, pattern in model.patterns():
        pattern.multipliers = [1.0]
    model.options.time.duration, model.options.hydraulic.demand_multiplier = 0, 1.0
    for index, kind in enumerate(network.nodes.kind):
        node = model.get_node(f"N{index}")
        if kind == NodeKind.JUNCTION:
            node.demand_timeseries_list.clear()
            node.add_demand(float(snapshot.demand[index]), None)
        elif kind == NodeKind.RESERVOIR:
            node.base_head = float(snapshot.head[index])
        else:
            node.init_level = float(
                np.clip(snapshot.head[index] - node.elevation, node.min_level, node.max_level)
            )
    for index in np.flatnonzero(network.links.switched | ~network.links.is_pipe).tolist():
        link, setting = model.get_link(f"L{index}"), float(snapshot.setting[index])
        _shut(link, bool(snapshot.closed[index]))
        if not (snapshot.closed[index] or np.isnan(setting)):
            _set(link, network, setting)
    model.reset_initial_values()


def _shut(link: Any, closed: bool) -> None:
    if closed and link.link_type == "Pipe":
        link.check_valve = False
    link.initial_status = "Closed" if closed else "Open"
    link._user_status = link.initial_status  # WNTRSimulator reads this one


def _set(link: Any, network: Network, setting: float) -> None:
    if link.link_type == "Pump":
        link.base_speed, link.speed_pattern_name, link.initial_setting = setting, None, None
        return
    scale = {"FCV": network.units.flow, "TCV": 1.0}.get(link.valve_type, network.units.pressure)
    link.initial_status, link.initial_setting = "Active", setting * scale


def _move_demands(model: Any, case: WntrRun) -> list[str]:
    """A node whose pressure something else reads keeps its elevation, and hands its demand to a stub."""
    nodes, links = case.network.nodes, case.network.links
    is_read = nodes.switches | (nodes.emitter > 0)
    is_read[links.end[links.kind == LinkKind.PRV]] = is_read[links.start[links.kind == LinkKind.PSV]] = True
    rise = np.maximum(_least_pressures(case), _NO_LIMIT) - REQUIRED_PRESSURE
    taps = []
    for index in range(nodes.junction_count):
        tap = junction = model.get_node(f"N{index}")
        demands = list(junction.demand_timeseries_list)
        if any(demand.base_value for demand in demands):
            if is_read[index]:
                model.add_junction(f"D{index}", elevation=junction.elevation)
                model.add_pipe(f"D{index}", junction.name, f"D{index}", 1.0, 1.0, _SMOOTH[case.network.law])
                tap = model.get_node(f"D{index}")
                tap.demand_timeseries_list.clear()
                tap.demand_timeseries_list.extend(demands)
                junction.demand_timeseries_list.clear()
                junction.add_demand(0.0, None)
            tap.elevation += float(rise[index])
        taps.append(tap.name)
    return taps
