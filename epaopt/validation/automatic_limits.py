"""The automatic limits, which the user does not state but expects.

No negative pressure, no throttled pump or inflow, no drained tank, and no reservoir starved of its delivery.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import Time
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.levels import LevelsDecision
from epaopt.problem.decisions.pump_model import PumpModelDecision
from epaopt.problem.decisions.tank import TankDecision
from epaopt.problem.decisions.timetable import TimetableDecision
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE, Limits, SharedLimits, TankFloor
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.operating_rules import TankRule
from epaopt.problem.options import OMITTED_DIAMETER, Action
from epaopt.problem.problem import Problem
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.simulator import SimulationResults, Simulator, verdict_version
from epaopt.simulation.steady import net_inflow
from epaopt.validation.base_runs import BaseRuns, base_runs
from epaopt.validation.checks import Check

ALLOWANCE = 0.05  # m that a pressure or a tank's last level may lose against today
THROTTLING = 5.0  # m that a pump's outlet or an inflow may gain
DELIVERY = 0.95  # of what a reservoir receives today
VACUUM = -10.0  # m: a pressure below this is an artefact of pipes that cannot carry the demand
_STARVED_SHARE = 0.25  # of the demand nodes under VACUUM, from which diameters count as placeholders
_DRAIN_SHARE = 0.0099  # of the demand; a hair under 1%, for the engine's noise
_LEVEL_NOISE = 1e-4
_FRICTION = 5.0  # m left for head loss, where a limit can only be taken from the largest pipes
_ABSURD = 200.0  # m of head loss after an inflow, from which today's pipes count as placeholders
_LEAST_DELIVERY = 1e-5  # m3/s
_OF_PUMPS = LevelsDecision, PumpModelDecision, TimetableDecision


def largest_design(problem: Problem) -> Design:
    """Every link at its greatest conveyance, and every chosen head at its highest."""
    choices = tuple(decision.choice(decision.safest) for decision in problem.decisions)
    return Design(problem.options.count - 1, choices=choices)


def todays_options(problem: Problem) -> Ints:
    """Per link, the option that leaves it alone, or else the new size nearest to its own."""
    options, present = problem.options, problem.network.links.diameter[:, None]
    unlike = np.where(options.action == Action.NEW, np.abs(options.diameter - present) + 1e-9, np.inf)
    unlike[(options.action == Action.OMIT) & (present <= OMITTED_DIAMETER)] = 0
    return np.asarray(np.where(options.action == Action.KEEP, 0, unlike).argmin(axis=1)[options.group])


def with_automatic_limits(
    problem: Problem, no_worse_than_today: bool = False, file: inp.InpFile | None = None
) -> Problem:
    """The problem with its automatic limits filled in from today's run of each loading.

    With `no_worse_than_today`, a limit that neither today's pipes nor the largest ones meet is eased to
    today's value. A pressure-driven network must meet its full demand, so that shedding saves nothing.
    With the problem's `file`, today's runs of a period are kept for the verdict on that file.
    """
    if problem.network.pressure_driven:
        floors = problem.tank_floors or _tank_floors(_Runs(_Simulators(problem), problem.loadings[0]))
        return with_automatic_limits(
            replace(problem, network=_at_full_demand(problem.network), tank_floors=floors),
            no_worse_than_today,
        )
    simulators = _Simulators(problem, base_runs(file, problem) if file else None)
    shared, loadings = SharedLimits(), []
    for loading in problem.loadings:
        runs = _Runs(simulators, loading)
        limits = _with_ceilings(_with_floors(loading.limits, runs), runs)
        if no_worse_than_today:
            limits = _eased(limits, runs)
        loadings.append(replace(loading, limits=shared(limits)))
        if loading is problem.loadings[0]:
            floors = problem.tank_floors or _tank_floors(runs)
            problem_with_rules = _with_operating_rules(runs, floors, no_worse_than_today)
    return replace(problem_with_rules, loadings=tuple(loadings))


def _with_operating_rules(runs: "_Runs", floors: tuple[TankFloor, ...], no_worse_than_today: bool) -> Problem:
    """A tank with a rule needs no floor, but its rule may ask for no more than the floor would."""
    problem, rules = runs.problem, runs.problem.operating_rules
    if rules is None:
        return replace(problem, tank_floors=floors)
    network, last = runs.network, {floor.node: floor.last_head for floor in floors}

    def as_today(rule: TankRule) -> TankRule:
        shape, floor = network.tanks[rule.node], network.nodes.elevation[rule.node]
        level = float(last[rule.node] - floor) if rule.node in last else shape.first_level
        return replace(rule, least_gain=0.0, may_lose=shape.held_at(shape.first_level) - shape.held_at(level))

    tanks = tuple(as_today(rule) if rule.least_gain is None else rule for rule in rules.tanks)
    rules = replace(rules, tanks=tanks, allows_warnings=no_worse_than_today and bool(runs.today.warnings))
    ruled = {rule.node for rule in rules.tanks}
    return replace(
        problem, operating_rules=rules, tank_floors=tuple(one for one in floors if one.node not in ruled)
    )


def has_placeholders(problem: Problem) -> bool:
    """Whether the file's diameters are nowhere near carrying its demand."""
    return _Simulators(problem).has_placeholders


def has_demand(problem: Problem) -> bool:
    """Without any, the model is a pumping or transfer main, and its delivery is the whole job."""
    cases = (flow > 0 for case in problem.loadings for flow in case.base_demands.values())
    return bool(problem.network.nodes.draws_water.any()) or any(cases)


def has_one_diameter(problem: Problem) -> bool:
    """Whether the pipes to be sized are all drawn alike, as in a model that is yet to be designed."""
    sized = np.isin(problem.options.action, (Action.NEW, Action.OMIT)).all(axis=1)
    sized &= problem.network.links.diameter > OMITTED_DIAMETER
    return bool(sized.sum() > 1 and np.ptp(problem.network.links.diameter[sized]) < 1e-9)


def is_delivery(inflow: float) -> bool:
    return inflow > _LEAST_DELIVERY


def inflow_nodes(simulator: Simulator, loading: Loading) -> Bools:
    """The junctions whose demand is negative at some time."""
    engine, duration = simulator.engine, simulator.network.duration
    engine.apply_loading(replace(loading, outage=None, fire=None))
    step = engine.project.seconds("gettimeparam", Time.PATTERN_STEP)
    found = np.zeros(len(simulator.network.nodes), bool)
    for time in (*range(0, duration, step), duration):
        found |= engine.demand_model.required(time) < 0
    return found


def _at_full_demand(network: Network) -> Network:
    model = network.model.replace(b"DEMAND MODEL PDA", b"DEMAND MODEL DDA")
    return replace(network, model=model, pressure_driven=False)


class _Simulators:
    def __init__(self, problem: Problem, known: BaseRuns | None = None) -> None:
        self.problem, self._known = problem, known
        self._inflows: dict[object, Bools] = {}

    @cached_property
    def today(self) -> Simulator:
        return BatchSimulator(self.problem, verdict_version(self.problem.network), condenses=True)

    @cached_property
    def today_at_file_accuracy(self) -> Simulator:
        return Simulator(self.problem, verdict_version(self.problem.network), accuracy=None, condenses=True)

    @cached_property
    def largest(self) -> Simulator:
        simulator = BatchSimulator(self.problem, verdict_version(self.problem.network), condenses=True)
        simulator.apply(largest_design(self.problem))
        return simulator

    @cached_property
    def without_tanks(self) -> list[Simulator]:
        """As `largest`, with each optional tank left out, and with all of them."""
        problem, largest, simulators = self.problem, largest_design(self.problem), []
        left_out = {
            k: one.offered[0]
            for k, one in enumerate(problem.decisions)
            if isinstance(one, TankDecision) and one.offered[0].closed_links
        }
        for places in [*([k] for k in left_out), *[list(left_out)] * (len(left_out) > 1)]:
            choices = tuple(left_out[k] if k in places else one for k, one in enumerate(largest.choices))
            simulators.append(Simulator(problem, verdict_version(problem.network), condenses=True))
            simulators[-1].apply(replace(largest, choices=choices))
        return simulators

    @cached_property
    def base_today(self) -> SimulationResults:
        return self._known.accurate if self._known else self.today.run(self.problem.loadings[0])

    def as_the_user_sees(self, loading: Loading) -> SimulationResults:
        if self._known and loading is self.problem.loadings[0]:
            return self._known.at_file_accuracy
        return self.today_at_file_accuracy.run(loading)

    @cached_property
    def has_placeholders(self) -> bool:
        nodes = self.problem.network.nodes
        starved = (self.base_today.lowest_head - nodes.elevation < VACUUM) & nodes.draws_water
        return bool(starved.sum() > _STARVED_SHARE * nodes.draws_water.sum())

    def inflows(self, loading: Loading) -> Bools:
        key = loading.demands
        if key not in self._inflows:
            self._inflows[key] = inflow_nodes(self.today, loading)
        return self._inflows[key]

    @cached_property
    def laws(self) -> OptionHydraulics:
        return OptionHydraulics(self.problem)


class _Runs:
    """One loading with today's pipes and with the largest; each runs only if it is asked for."""

    def __init__(self, simulators: _Simulators, loading: Loading) -> None:
        self.simulators, self.loading = simulators, loading
        self.problem, self.network = simulators.problem, simulators.problem.network

    @cached_property
    def today(self) -> SimulationResults:
        is_base = self.loading is self.problem.loadings[0]
        return self.simulators.base_today if is_base else self.simulators.today.run(self.loading)

    @cached_property
    def largest(self) -> SimulationResults:
        options = self.problem.options
        if not self.problem.decisions and (options.action[options.offered] == Action.KEEP).all():
            return self.today
        return self.simulators.largest.run(self.loading)

    def lowest(self, results: SimulationResults) -> Floats:
        return results.lowest_head - self.network.nodes.elevation

    def highest(self, results: SimulationResults) -> Floats:
        return results.highest_head - self.network.nodes.elevation

    @cached_property
    def lowest_today(self) -> Floats:
        """-inf where today's run tells nothing."""
        lowest = self.lowest(self.today)
        is_void = self.today.unbalanced_at is not None or self.simulators.has_placeholders
        return np.full(len(lowest), -np.inf) if is_void else lowest

    def floor(self, wanted: Floats, nodes: Bools) -> Floats:
        """`wanted`, or at these nodes what they have today where that is less."""
        floor = np.minimum(wanted, self.lowest_today - ALLOWANCE)
        unknown = nodes & np.isinf(floor)
        if unknown.any():
            # Placeholder sizes excuse no negative pressure that real ones would avoid.
            reachable = self.lowest(self.largest)
            literal = self.lowest(self.today) if self.today.unbalanced_at is None else -np.inf
            excused = np.minimum(np.minimum(literal, reachable) - ALLOWANCE, wanted)
            floor = np.where(unknown, np.where(reachable >= 0, np.minimum(wanted, 0), excused), floor)
        return floor


def _with_floors(limits: Limits, runs: _Runs) -> Limits:
    nodes = runs.network.nodes
    free = nodes.is_junction & ~nodes.is_joint & ~limits.min_stated & np.isinf(limits.min_pressure)
    if not free.any():
        return limits
    floor = runs.floor(np.zeros(len(nodes)), free)
    if runs.problem.operating_rules and runs.network.duration:
        floor = _following_tanks(floor, runs)
    return replace(limits, min_pressure=np.where(free, floor, limits.min_pressure))


def _following_tanks(floor: Floats, runs: _Runs) -> Floats:
    """A main that is under suction today follows the level of a tank, and a schedule may use all of that.

    Where no pipe is chosen, that goes for both ends of such a main.
    """
    network, links = runs.network, runs.network.links
    sucks = network.nodes.is_junction & (floor < -2 * ALLOWANCE)
    if (runs.problem.options.count == 1).all():
        mains = links.is_pipe & (sucks[links.start] | sucks[links.end])
        sucks[links.start[mains]] = sucks[links.end[mains]] = True
    return floor - sucks * max(
        (tank.max_level - tank.min_level for tank in network.tanks.values()), default=0.0
    )


def _with_ceilings(limits: Limits, runs: _Runs) -> Limits:
    """Where a flow is forced in, thin pipes would only drive the pressure up. A fire lowers it."""
    if runs.loading.fire or runs.loading.is_static:
        return limits
    free = runs.network.nodes.is_junction & ~limits.max_stated & np.isinf(limits.max_pressure)
    inflow = free & runs.simulators.inflows(runs.loading)
    forced = inflow | (free & _pump_outlets(runs))
    if not forced.any():
        return limits
    highest = runs.highest(runs.today)
    if runs.network.has_constant_power:  # at a trickle, such a pump's head depends on the accuracy
        highest = np.maximum(highest, runs.highest(runs.simulators.as_the_user_sees(runs.loading)))
    if runs.problem.decisions or np.any(runs.lowest_today < limits.min_pressure - TOLERANCE):
        # A remedy may raise a pump's inlet, and the outlet with it. That is not throttling.
        highest = np.maximum(highest, runs.highest(runs.largest))
    for simulator in runs.simulators.without_tanks:  # nor is the head that a pump gains without its tank
        if not (results := simulator.run(runs.loading)).is_broken:
            highest = np.maximum(highest, runs.highest(results))
    if inflow.any():  # unlike a pump, it has no shut-off head to bound what placeholders do to it
        least = runs.highest(runs.largest)
        is_void = np.isneginf(runs.lowest_today) | (highest > least + _ABSURD)
        highest = np.where(inflow & is_void, least + _FRICTION, highest)
    ceiling = np.maximum(highest, limits.min_pressure) + THROTTLING
    return replace(limits, max_pressure=np.where(forced & np.isfinite(highest), ceiling, limits.max_pressure))


def _pump_outlets(runs: _Runs) -> Bools:
    """None in an outage, which may dead-head a pump whatever the sizes."""
    links, outlet = runs.network.links, np.zeros(len(runs.network.nodes), bool)
    is_pump = links.kind == LinkKind.PUMP
    is_pump[[head.index for head in runs.problem.heads if head.kind == "pump"]] = False
    if runs.problem.operating_rules:  # today's run tells nothing of other pumps, tanks and timetables
        is_pump[[one.index for one in runs.problem.decisions if isinstance(one, _OF_PUMPS)]] = False
        is_pump &= bool((runs.problem.options.count > 1).any())
    outlet[links.end[is_pump]] = runs.loading.outage is None
    return outlet


def _eased(limits: Limits, runs: _Runs) -> Limits:
    low = limits.min_stated & (runs.lowest_today < limits.min_pressure - TOLERANCE)
    if low.any():
        reachable, today = runs.lowest(runs.largest), runs.lowest_today
        low &= reachable < limits.min_pressure - TOLERANCE
        # Today excuses no negative pressure that pipes can cure, and placeholder sizes excuse nothing.
        floor = np.where(np.isneginf(today), reachable - _FRICTION, today - ALLOWANCE)
        curable = np.where(reachable >= 0, 0, reachable - _FRICTION)
        floor = np.where(reachable < VACUUM, floor, np.maximum(floor, curable))  # no water either way
        floor = np.minimum(floor, limits.min_pressure)
        limits = replace(limits, min_pressure=np.where(low, floor, limits.min_pressure))
    highest = runs.highest(runs.today)
    high = limits.max_stated & (highest > limits.max_pressure + TOLERANCE)
    if high.any():
        ceiling = np.maximum(highest, runs.highest(runs.largest)) + ALLOWANCE
        limits = replace(limits, max_pressure=np.where(high, ceiling, limits.max_pressure))
    if np.isfinite(limits.max_velocity).any() or np.isfinite(limits.max_gradient).any():
        limits = _eased_in_fixed_pipes(limits, runs)
    return limits


def _eased_in_fixed_pipes(limits: Limits, runs: _Runs) -> Limits:
    design, fixed = largest_design(runs.problem), runs.problem.options.count == 1
    fixed &= runs.problem.options.diameter[:, 0] == runs.network.links.diameter
    today, largest = (
        Check(runs.problem, runs.simulators.laws, design, runs.loading, results)
        for results in (runs.today, runs.largest)
    )

    def eased(limit: Floats, now: Floats, at_largest: Floats) -> Floats:
        now = now.max(axis=0)
        return np.where(fixed & (now > limit) & (at_largest.max(axis=0) > limit), now * 1.01, limit)

    return replace(
        limits,
        max_velocity=eased(limits.max_velocity, today.velocity, largest.velocity),
        max_gradient=eased(limits.max_gradient, today.gradient, largest.gradient),
    )


def _tank_floors(runs: _Runs) -> tuple[TankFloor, ...]:
    if (~runs.network.nodes.is_junction).sum() == 1 and NodeKind.TANK not in runs.network.nodes.kind:
        return ()  # a lone reservoir takes what is left over, whatever the sizes
    results = runs.today if runs.today.unbalanced_at is None else runs.largest
    if results.unbalanced_at is not None:
        return ()
    return (*_of_tanks(runs, results), *_of_reservoirs(runs, results))


def _of_tanks(runs: _Runs, results: SimulationResults) -> list[TankFloor]:
    network, nodes = runs.network, runs.network.nodes
    tanks = np.flatnonzero(nodes.kind == NodeKind.TANK).tolist()
    kept = 0.0 if has_demand(runs.problem) else DELIVERY  # of what a tank gains today
    if network.duration:
        gain = np.where(nodes.switches, results.head.min(axis=0), results.head[-1]) - results.head[0]
        floors = results.head[0] + np.minimum(gain, kept * gain.clip(0)) - ALLOWANCE + _LEVEL_NOISE
        return [TankFloor(node=tank, last_head=float(floors[tank])) for tank in tanks]
    inflow, engine = net_inflow(network, results.flow[0]), runs.simulators.today.engine
    engine.apply_loading(runs.loading)
    drawn = np.maximum(inflow[nodes.is_junction], 0).sum()
    # Emitters and leaks draw less in a tighter design, so they are left out where there is other demand.
    drawn = min(drawn, np.maximum(engine.demand_model.required(0), 0).sum()) or drawn / 2
    if kept:  # the tank that feeds a transfer main may give more, since a size is seldom just right
        return [
            TankFloor(node=tank, inflow=kept * float(inflow[tank]))
            for tank in tanks
            if is_delivery(inflow[tank])
        ]
    return [TankFloor(node=tank, inflow=float(min(inflow[tank], 0) - _DRAIN_SHARE * drawn)) for tank in tanks]


def _of_reservoirs(runs: _Runs, results: SimulationResults) -> list[TankFloor]:
    problem = runs.problem
    are_drawn_sizes_real = not (has_one_diameter(problem) or runs.simulators.has_placeholders)
    if results is not runs.today or (has_demand(problem) and not are_drawn_sizes_real):
        return []
    inflow = net_inflow(runs.network, results.mean_flow)
    return [
        TankFloor(node=node, inflow=DELIVERY * float(inflow[node]))
        for node in np.flatnonzero(runs.network.nodes.kind == NodeKind.RESERVOIR).tolist()
        if is_delivery(inflow[node])
    ]
