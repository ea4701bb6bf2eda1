"""From [[pumps]], [[tanks]] and [[valves]] to decisions and operating rules."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from epaopt.config.equipment import PumpSection, TankSection, ValveSection
from epaopt.config.names import pump_named, tank_named, valve_named
from epaopt.config.pump_models import read_pump_models
from epaopt.config.quantities import FLOW, LENGTH, PRESSURE, VOLUME, Quantity, to_si
from epaopt.config.study import Study
from epaopt.config.todays_operation import todays_levels, todays_settings, todays_timetable
from epaopt.epanet.inp import InpFile
from epaopt.epanet.inp.writers.controls import is_whole, rules_without
from epaopt.epanet.inp.writers.tank import is_marked
from epaopt.problem.clock import DAY
from epaopt.problem.decisions.base import Decision
from epaopt.problem.decisions.levels import LevelsDecision
from epaopt.problem.decisions.pump_model import Points, PumpModelChoice, PumpModelDecision, model_with
from epaopt.problem.decisions.tank import TankChoice, TankDecision
from epaopt.problem.decisions.timetable import TimetableDecision
from epaopt.problem.decisions.valve import ValveDecision
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.operating_rules import OperatingRules, PumpRule, TankRule
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import never_open
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

_TICK = 0.01  # of a level, in the file's unit of length


def with_system(problem: Problem, study: Study, file: InpFile) -> Problem:
    """The problem with these decisions after its heads. What they drive counts as switched."""
    decisions: list[Decision] = []
    with Faults() as faults:
        for key, read in (("tanks", _tank), ("pumps", _pump), ("valves", _valve)):
            counts = Counter(entry.id for entry in getattr(study, key))
            for entry in getattr(study, key):
                name = f"{key}: {quoted(entry.id)}"
                if counts[entry.id] > 1:
                    faults.add(f"{name} is listed more than once. Keep one entry.")
                with faults.caught():
                    decisions += read(entry, problem, file, name)
        faults.add(*_levels_of_optional_tanks(decisions, study))
    limits_starts = any(pump.max_starts for pump in study.pumps)
    if not (decisions or study.tanks or limits_starts or any(head.is_switched for head in problem.heads)):
        return problem
    network, driven = problem.network, [one.index for one in decisions if one.choice(one.safest).is_operation]
    _refuse_half_rules(file, driven)
    switched = network.links.switched | np.isin(np.arange(len(network.links)), driven)
    closed = network.links.closed.copy()  # the model keeps these shut until a design builds their tank
    for tank in (one for one in decisions if isinstance(one, TankDecision)):
        closed[list(tank.offered[-1].opened_links)] = False
    # Or a schedule would be ready for a fire at the peak alone.
    any_time = any(one.is_schedule for one in decisions)
    loadings = (replace(case, fire_at_any_time=any_time) if case.fire else case for case in problem.loadings)
    return replace(
        problem,
        loadings=tuple(loadings),
        network=replace(network, links=replace(network.links, switched=switched, closed=closed)),
        decisions=(*problem.decisions, *decisions),
        operating_rules=_rules(study, network),
    )


def valve_settings(study: Study, network: Network) -> dict[int, float]:
    """Those that the study fixes, by link and in SI."""
    settings = {}
    for name, setting in study.valve_settings.items():
        if any(valve.id == name for valve in study.valves):
            raise InputError(
                f"valve_settings: {quoted(name)} is decided under [[valves]] too. Keep one of the two."
            )
        link = valve_named(name, network, "valve_settings")
        settings[link] = setting_in_si(setting, network, link, f"valve_settings.{name}")
    return settings


def setting_in_si(setting: Quantity, network: Network, link: int, name: str) -> float:
    kind = network.links.kind[link]
    if kind != LinkKind.TCV:
        value = to_si(setting, FLOW if kind == LinkKind.FCV else PRESSURE, network, name)
    elif str(setting).strip().replace(".", "", 1).isdecimal():
        value = float(setting)
    else:
        raise InputError(
            f"{name}: the setting of a TCV is a loss coefficient. Write a number without a unit."
        )
    if value < 0:
        raise InputError(f"{name}: {quoted(setting)} is negative. Write 0 or more.")
    return value


def _rules(study: Study, network: Network) -> OperatingRules:
    optional = frozenset(
        network.nodes.ids[tank_named(tank.id, network, "tanks")] for tank in study.tanks if tank.optional
    )
    if not network.duration:
        return OperatingRules(optional_tanks=optional)
    tanks = {node: TankRule(node=node) for node in network.tanks}
    for tank in study.tanks:
        node = tank_named(tank.id, network, "tanks")
        least_gain = None if tank.end == "as_today" else 0.0
        tanks[node] = TankRule(node=node, reserve=_reserve(tank, network), least_gain=least_gain)
    pumps = (
        PumpRule(
            link=pump_named(pump.id, network), max_starts=pump.max_starts, is_operated=bool(pump.operate)
        )
        for pump in study.pumps
        if pump.operate or pump.max_starts
    )
    return OperatingRules(tanks=tuple(tanks.values()), pumps=tuple(pumps), optional_tanks=optional)


def _reserve(tank: TankSection, network: Network) -> float:
    name = f"tanks: {quoted(tank.id)}, reserve"
    if (volume := to_si(tank.reserve, VOLUME, network, name) if tank.reserve else 0.0) < 0:
        raise InputError(f"{name}: {quoted(tank.reserve)} is negative. Write a volume such as 300m3.")
    return volume


def _levels_of_optional_tanks(decisions: list[Decision], study: Study) -> Iterator[str]:
    optional = {tank.id for tank in study.tanks if tank.optional}
    for one in decisions:
        if isinstance(one, LevelsDecision) and one.tank_id in optional:
            yield (
                f"pumps: {quoted(one.id)} starts and stops by tank {quoted(one.tank_id)}, which is optional. "
                'Write operate = "timetable", or remove optional.'
            )


def _need_duration(network: Network, name: str, what: str) -> None:
    if not network.duration:
        raise InputError(
            f"{name} has {what}, but {network.name} has no duration: it is a single steady state. "
            "Set DURATION 24:00 under [TIMES], with a pattern for the demand."
        )


def _step_times(network: Network, name: str) -> tuple[int, ...]:
    clock = network.clock
    if network.duration >= DAY and DAY % clock.pattern_step:
        raise InputError(
            f"{name} has a timetable, but the PATTERN TIMESTEP of {clock.pattern_step / 60:g} minutes does "
            "not divide a day. Change it under [TIMES]."
        )
    return tuple(map(clock.time_of_day, clock.step_starts(network.duration)))


def _refuse_half_rules(file: InpFile, driven: list[int]) -> None:
    labels = [clause[1] for clause in file.parsed[1].rules if clause[0] == "RULE"]
    for label, rule in zip(labels, rules_without(file.network, driven), strict=True):
        if rule and not is_whole(rule):
            raise InputError(
                f"{file.name}: rule {quoted(label)} would be left with an ELSE but no THEN, as the study "
                "decides what its THEN does. Make a rule of its own for the ELSE."
            )


def _pump(pump: PumpSection, problem: Problem, file: InpFile, name: str) -> Iterator[Decision]:
    network, draft = file.network, file.parsed[1]
    link = pump_named(pump.id, network)
    needs = {"speeds": "timetable", "tank": "levels", "times": "levels"}
    for key, way in needs.items():
        if getattr(pump, key) and pump.operate != way:
            raise InputError(
                f'{name} has {key}, which goes with operate = "{way}". Write that, or remove it.'
            )
    if pump.keep and pump.models is None:
        raise InputError(
            f"{name} has keep, which offers today's pump beside models. Give models, or remove it."
        )
    if not pump.chooses_head:
        if pump.reserve != 1:
            raise InputError(
                f"{name} has reserve, which prices the spare power of a chosen head. Remove it; a tank's "
                "reserve goes under [[tanks]]."
            )
        if pump.efficiency and pump.models is None:
            raise InputError(
                f"{name} has efficiency, which is for models or a chosen head. Remove it, and give today's "
                "pump an efficiency curve under [ENERGY]."
            )
    if pump.operate or pump.max_starts:
        _need_duration(
            network, name, {"timetable": "a timetable", "levels": "levels", None: "max_starts"}[pump.operate]
        )
    if pump.models is not None:
        yield _models(pump, file, link, name)
    if pump.operate == "timetable":
        times = _step_times(network, name)
        yield TimetableDecision(
            id=pump.id,
            index=link,
            speeds=(0.0, *sorted(set(pump.speeds or [1.0]))),
            times=times,
            step=network.clock.pattern_step,
            in_file=todays_timetable(draft, network, link, len(times)),
        )
    elif pump.operate == "levels":
        yield _levels(pump, file, link, name)


def _levels(pump: PumpSection, file: InpFile, link: int, name: str) -> LevelsDecision:
    network = file.network
    if pump.tank is None and len(network.tanks) != 1:
        raise InputError(f"{name} starts and stops by levels. Give the tank whose levels they are, as tank.")
    tank = tank_named(pump.tank, network, f"{name}, tank") if pump.tank else min(network.tanks)
    decision = LevelsDecision(
        id=pump.id,
        index=link,
        tank_id=network.nodes.ids[tank],
        shape=network.tanks[tank],
        tick=_TICK * network.units.length,
        clock_start=network.clock.start,
        in_file=todays_levels(file.parsed[1], network, link, tank, pump.times or (0,)),
    )
    if decision.span[1] - decision.span[0] < decision.gap:
        raise InputError(
            f"{name}: tank {quoted(decision.tank_id)} is too shallow for levels 10 cm apart. Name another."
        )
    return decision


def _models(pump: PumpSection, file: InpFile, link: int, name: str) -> PumpModelDecision:
    if pump.head_keys:
        raise InputError(
            f"{name} has both models and {pump.head_keys[0]}, which is for a chosen head. Keep one."
        )
    (document, draft), units = file.parsed, file.network.units
    drawn = draft.links[link]
    points = draft.curves[drawn.curve.position].points if drawn.curve and not drawn.power else []
    curve = tuple((flow * units.flow, head * units.length) for flow, head in points)
    prices, kept = dict[PumpModelChoice, float](), PumpModelChoice(index=link)
    for model in read_pump_models(pump.models, file.network):
        usual = ((model.curve[-1][0], pump.efficiency),) if pump.efficiency else ()
        one = PumpModelChoice(
            index=link, model=model.name, curve=model.curve, efficiency=model.efficiency or usual
        )
        prices[one] = model.price or 0.0
    is_new = not pump.keep or is_marked(document.lines, drawn.line)
    efficiency = _efficiency_in_file(file, link)
    likeliest = sorted(prices, key=lambda one: (not _is_same(one.efficiency, efficiency), prices[one]))
    in_file = (model_with(curve, tuple(likeliest)) if is_new else None) or kept
    prices |= {kept: 0.0} if pump.keep else {}
    offered = tuple(sorted(prices, key=lambda one: max((q * h for q, h in one.curve or curve), default=0.0)))
    return PumpModelDecision(
        id=pump.id,
        index=link,
        offered=offered,
        prices=tuple(prices[one] for one in offered),
        in_file=in_file,
        curve_in_file=curve,
    )


def _efficiency_in_file(file: InpFile, link: int) -> Points:
    draft = file.parsed[1]
    rows: list[Any] = [row for row in draft.energy if row[:3] == ("PUMP", ("L", link), "EFFIC")]
    points = draft.curves[rows[-1][-1].position].points if rows else []
    return tuple((flow * file.network.units.flow, share / 100) for flow, share in points)


def _is_same(one: Points, other: Points) -> bool:
    return len(one) == len(other) and np.allclose(one, other, rtol=1e-3)


def _tank(tank: TankSection, problem: Problem, file: InpFile, name: str) -> Iterator[Decision]:
    network, node = file.network, tank_named(tank.id, file.network, "tanks")
    shape, floor = network.tanks[node], float(network.nodes.elevation[node])
    if tank.price_per_m and not tank.elevations:
        raise InputError(
            f"{name} has price_per_m, which prices a higher floor. Give elevations, or remove it."
        )
    if tank.keep and not tank.is_decided:
        raise InputError(
            f"{name} has keep, which offers today's tank beside new ones. Give diameters or elevations, or "
            "remove it."
        )
    if tank.diameters or tank.reserve:
        _need_duration(network, name, "diameters" if tank.diameters else "a reserve")
    diameters, elevations = (
        sorted({to_si(one, LENGTH, network, f"{name}, {key}") for one in getattr(tank, key) or ()}) or [drawn]
        for key, drawn in (("diameters", shape.diameter), ("elevations", floor))
    )
    if tank.diameters and (shape.curve or diameters[0] <= 0):
        remedy = "Remove them, or its volume curve" if shape.curve else "Make each above 0"
        raise InputError(f"{name} cannot take these diameters. {remedy}.")
    widest = replace(shape, diameter=max(diameters[-1], shape.diameter * tank.keep))
    if widest.level_holding(_reserve(tank, network)) > shape.first_level + 1e-9:
        raise InputError(
            f"{name} holds less than its reserve of {tank.reserve} when the run begins. Offer a larger "
            "diameter, raise its initial level, or lower the reserve."
        )
    if not tank.is_decided:
        return
    _check_price_curve(tank, name)
    pipes = np.flatnonzero((network.links.start == node) | (network.links.end == node))
    is_shut, opened = never_open(problem.network)[pipes], tuple[int, ...]()
    if never_open(network)[pipes].all():
        if is_shut.all() and not tank.optional:
            raise InputError(
                f"{name} is shut off by closed pipes in {network.name}. Open them, or write optional = true."
            )
        is_shut, opened = np.zeros(len(pipes), bool), tuple(pipes[is_shut].tolist())
    kept = TankChoice(index=node, diameter=shape.diameter, elevation=floor, is_new=False, opened_links=opened)
    offered = [replace(kept, diameter=d, elevation=e, is_new=True) for e in elevations for d in diameters]
    offered = sorted([kept] * tank.keep + offered, key=lambda one: (one.elevation, one.diameter))
    in_file = replace(
        kept, is_new=not tank.keep or is_marked(file.parsed[0].lines, file.parsed[1].nodes[node].line)
    )
    if tank.optional:
        _check_closable(problem, pipes, name)
        offered.insert(0, replace(kept, closed_links=tuple(pipes[~is_shut].tolist()), opened_links=()))
        in_file = offered[0] if network.links.closed[pipes].all() else in_file
    yield TankDecision(
        id=tank.id,
        index=node,
        offered=tuple(offered),
        shape=shape,
        price_curve=tank.price_curve or (),
        price_per_m=tank.price_per_m,
        lowest=elevations[0],
        in_file=in_file,
    )


def _check_price_curve(tank: TankSection, name: str) -> None:
    points = tank.price_curve
    if points is None:
        return
    if not points or any(after[0] <= one[0] or after[1] < one[1] for one, after in pairwise(points)):
        raise InputError(f"{name}: price_curve needs [m3, price] pairs, with rising volume and price.")


def _check_closable(problem: Problem, pipes: np.ndarray, name: str) -> None:
    links = problem.network.links
    is_plain = (links.kind == LinkKind.PIPE) & ~links.switched & ~problem.options.may_be_doubled
    for link in pipes[~is_plain[pipes]]:
        raise InputError(
            f"{name} is left out by closing its pipes, and {quoted(links.ids[link])} is a pump or a valve, "
            "is switched, or may be doubled. Join the tank by a plain pipe of its own."
        )


def _valve(valve: ValveSection, problem: Problem, file: InpFile, name: str) -> Iterator[Decision]:
    network, link = file.network, valve_named(valve.id, file.network, "valves")
    lowest, highest = (
        setting_in_si(getattr(valve, key), network, link, f"{name}, {key}")
        for key in ("min_setting", "max_setting")
    )
    if lowest > highest:
        raise InputError(f"{name} has a min_setting above its max_setting. Swap them.")
    if valve.times and not valve.operate:
        raise InputError(
            f'{name} has times, which go with operate = "timetable". Write that, or remove them.'
        )
    if valve.operate:
        _need_duration(network, name, "a timetable")
    times = (valve.times or _step_times(network, name)) if valve.operate else (0,)
    yield ValveDecision(
        id=valve.id,
        index=link,
        kind=LinkKind(network.links.kind[link]),
        lowest=lowest,
        highest=highest,
        unit=network.setting_unit(link),
        times=times,
        is_optional=valve.optional,
        price=valve.price,
        in_file=todays_settings(file.parsed[1], network, link, times),
    )
