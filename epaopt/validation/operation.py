"""Compares the base case with the operating rules."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from epaopt.problem.design import Design
from epaopt.problem.operating_rules import LEVEL_TOLERANCE, most_steps
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Limit
from epaopt.simulation.pumps import dead_headed, starts_a_day
from epaopt.simulation.results import SimulationResults


class Breach(NamedTuple):
    limit: Limit
    kind: Literal["node", "link", "network"]
    element: int
    time: int
    value: float
    required: float


def breaches(problem: Problem, design: Design, run: SimulationResults) -> Iterator[Breach]:
    rules, network, times = problem.operating_rules, problem.network, run.times.tolist()
    if rules is None:
        return
    for tank in rules.tanks:
        if (shape := tank.shape(network, design)) is None:
            continue
        level = run.head[:, tank.node] - run.head[0, tank.node] + shape.first_level
        least = shape.level_holding(tank.reserve)
        if tank.reserve and level.min() < least - LEVEL_TOLERANCE:
            yield Breach("tank_reserve", "node", tank.node, times[level.argmin()], level.min(), least)
        is_empty = (level < shape.min_level + LEVEL_TOLERANCE) & (level < shape.first_level - 1e-6)
        if is_empty.any() and tank.node not in run.empty_tanks:
            yield Breach("tank_empty", "node", tank.node, times[is_empty.argmax()], 0.0, 0.0)
        last = shape.first_level + tank.gain(shape)
        if level[-1] < last - LEVEL_TOLERANCE:
            yield Breach("tank_drained", "node", tank.node, times[-1], level[-1], last)
    for pump in rules.pumps:
        if pump.max_starts is not None and (starts := starts_a_day(run, pump.link)) > pump.max_starts + 1e-9:
            yield Breach("pump_starts", "link", pump.link, times[-1], starts, pump.max_starts)
        if pump.is_operated and (is_dead := dead_headed(run, pump.link)).any():
            yield Breach("pump_dead_headed", "link", pump.link, times[is_dead.argmax()], 0.0, 0.0)
    if run.warnings and not (rules.allows_warnings or run.is_broken):
        yield Breach("epanet_warning", "network", 0, *run.warnings[0], 0.0)
    if len(times) > most_steps(network):
        yield Breach("chatter", "network", 0, times[np.diff(times).argmin()], len(times), most_steps(network))
