"""Runs the base case for one pattern step from any tank levels, so timetables share their first hours."""

import ctypes
from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.epanet.toolkit.library import UNBALANCED, LinkValue, NodeValue, Time
from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.clock import DAY
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind
from epaopt.problem.operating_rules import most_steps
from epaopt.problem.problem import Problem
from epaopt.simulation.billing import outflows, prices_of_power
from epaopt.simulation.engine import COLD_START, Engine
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.pumps import DEAD_FLOW
from epaopt.simulation.simulator import ACCURACY
from epaopt.support.errors import SimulationError

_TIME_NOW = 11  # a time parameter of the toolkit
_FLOW, _POWER, _HEAD = int(LinkValue.FLOW), int(LinkValue.POWER), int(NodeValue.HEAD)
_NEGATIVE_PRESSURE = 6  # EPANET's warning
_FAULT = -2.0  # m: the margin of a step with a warning, a dead-headed pump or chatter
_WIDEST_MARGIN = 20.0  # m
_FLOW_WEIGHT = 10.0  # m of head that the whole of a pipe's limit on flow is as good as
_INSIDE = 1e-9  # EPANET refuses a level that rounding puts outside the tank
Latches = tuple[
    tuple[bool, float], ...
]  # of each link that controls switch: whether it is shut, and its setting


class Stepped(NamedTuple):
    levels: list[float]  # at its end
    latches: Latches
    cost: float  # what it adds to the criterion, if the run is one day
    peak: float  # kW
    margin: float  # the least, at nodes and in pipes


class Stepper(Engine):
    """Its `levels` are those of the tanks, and then what each reservoir that must be filled has received.

    The latter are in shares of what it needs. `solved` counts hydraulic steps.
    """

    def __init__(self, problem: Problem, version: Version, laws: OptionHydraulics) -> None:
        super().__init__(problem, version, ACCURACY)
        network, links, clock = self.network, self.network.links, self.network.clock
        self.tanks, self._laws, self.solved = sorted(network.tanks), laws, 0
        self.deliveries = [one for one in problem.tank_floors if one.inflow > 0]
        starts = clock.step_starts(network.duration)
        self.times = [0, *starts[1:], min(starts[-1] + clock.pattern_step, network.duration)]
        self._pumps = (1 + np.flatnonzero(links.kind == LinkKind.PUMP)).tolist()
        self._prices = prices_of_power(problem, np.array(self.times))
        if not (self._prices.any() or problem.economics.water_weight):
            self._prices += 1.0  # where pumping is not priced, the least energy will do
        self._prices = (self._prices / self.times[-1]).tolist()
        self._water_price = (
            problem.economics.water_weight * DAY / self.times[-1] * network.nodes.emitter.any()
        )
        self._latched: list[int] = []
        self._most_solves = (
            4 * most_steps(network) * clock.pattern_step // max(network.duration, DAY) // 3 + 4
        )
        self._shapes = [(self.node_index(tank), network.tanks[tank]) for tank in self.tanks]
        self._heeds_warnings = not (problem.operating_rules and problem.operating_rules.allows_warnings)
        self._report_step = self.project.seconds("gettimeparam", Time.REPORT_STEP)
        self.heeds_limits = True  # on pressures and flows
        self.first_latches: Latches = ()
        self.first_levels = [shape.first_level for _, shape in self._shapes] + [0.0] * len(self.deliveries)

    def begin(self, design: Design, pumps: list[int]) -> None:
        """The design has a timetable for each of these pumps, whose speeds `advance` then takes."""
        self._latch(self.first_latches)
        self._driven = pumps
        self._latched = [
            link for link in np.flatnonzero(self.network.links.switched).tolist() if link not in pumps
        ]
        self.apply(design)
        self.apply_loading(self.problem.loadings[0])
        self._start(self._usual, COLD_START)
        self.first_latches = tuple(map(self._held_state, self._latched))
        get, limits, unit = self.project.real, self.problem.limits, self.network.units
        self._patterns = [int(get("getlinkvalue", pump + 1, LinkValue.PATTERN)) for pump in pumps]
        ground, self._set_for = self.network.nodes.elevation, (-1, tuple[float, ...]())
        self._least, self._most = (
            (ground + limit) / unit.length for limit in (limits.min_pressure, limits.max_pressure)
        )
        most = self._laws.flow_window(limits)[1][np.arange(len(design.option)), design.option]
        self._per_flow = 1 / most if np.isfinite(most).any() else None
        self._floors = [self.elevation[tank] / unit.length for tank in self.tanks]

    def advance(
        self,
        step: int,
        speeds: tuple[float, ...],
        levels: list[float],
        latches: Latches,
        glimpse: int = 0,
    ) -> Stepped:
        """With a `glimpse`, what happens in so many seconds, or until a tank is full or empty, goes on."""
        self._restore(step, speeds, levels, latches)
        library, handle, out, seconds = (
            self.project.library,
            self.project.handle,
            ctypes.c_double(),
            ctypes.c_long(),
        )
        link, node, to_out, to_seconds = (
            library.EN_getlinkvalue,
            library.EN_getnodevalue,
            ctypes.byref(out),
            ctypes.byref(seconds),
        )
        now, end, unit = self.times[step], self.times[step + 1], self.network.units.length
        cost, peak, margin, solves, reached = 0.0, 0.0, _WIDEST_MARGIN, 0, list(levels)
        end = min(end, now + glimpse) if glimpse else end
        hydraulic_step = self.network.clock.hydraulic_step
        while now < end:
            warning, solves = library.EN_runH(handle, to_seconds), solves + 1
            if warning == UNBALANCED or warning > 100 or solves > self._most_solves:
                self._set_for, margin = (-1, ()), 5 * _FAULT
                break
            power = [link(handle, pump, _POWER, to_out) or out.value for pump in self._pumps]
            is_warned = (
                warning and self._heeds_warnings and (self.heeds_limits or warning != _NEGATIVE_PRESSURE)
            )
            margin = min(margin, _FAULT if is_warned else inf, self._margin(speeds))
            rate = sum(map(float.__mul__, power, self._prices[step]))
            if self._water_price:
                rate += self._water_price * outflows(self.network, self.heads()).sum()
            inflows = [self.demands()[one.node] / one.inflow for one in self.deliveries]
            # EPANET stops at reporting times by a counter that cannot be set back.
            span = min(hydraulic_step, end - now, self._report_step - now % self._report_step)
            library.EN_settimeparam(handle, int(Time.HYDRAULIC_STEP), ctypes.c_long(span))
            library.EN_nextH(handle, to_seconds)
            span = seconds.value or end - now
            now, cost, peak = now + span, cost + rate * span, max(peak, sum(power))
            for k, (index, shape) in enumerate(self._shapes):
                reached[k] = ((node(handle, index, _HEAD, to_out) or out.value) - self._floors[k]) * unit
                if glimpse and not shape.min_level + 1e-3 < reached[k] < shape.max_level - 1e-3:
                    end = now
            for k, inflow in enumerate(inflows, len(self._shapes)):
                reached[k] += inflow * span / self.times[-1]
        self.solved += solves
        if glimpse and now > self.times[step]:
            stretch = (self.times[step + 1] - self.times[step]) / (now - self.times[step])
            cost, reached = (
                cost * stretch,
                [a + (b - a) * stretch for a, b in zip(levels, reached, strict=True)],
            )
        return Stepped(
            reached, tuple(map(self._held_state, self._latched)), cost, peak, max(margin, 5 * _FAULT)
        )

    def _margin(self, speeds: tuple[float, ...]) -> float:
        units, head = self.network.units, self.project.heads()
        margin = float(np.minimum(head - self._least, self._most - head).min()) * units.length
        if not self.heeds_limits:
            margin = _WIDEST_MARGIN
        elif self._per_flow is not None:
            margin = min(margin, _FLOW_WEIGHT * (1 - float((np.abs(self.flows()) * self._per_flow).max())))
        get, out = self.project.library.EN_getlinkvalue, ctypes.c_double()
        for pump, speed in zip(self._driven, speeds, strict=True):
            if speed and (get(self.project.handle, pump + 1, _FLOW, ctypes.byref(out)) or out.value) != 0:
                margin = min(margin, _FAULT if out.value * units.flow < DEAD_FLOW else inf)
        return margin if margin == margin else _FAULT

    def _restore(self, step: int, speeds: tuple[float, ...], levels: list[float], latches: Latches) -> None:
        project, unit = self.project, self.network.units.length
        if latches or self._set_for != (step, speeds):
            self._latch(latches)
            period = self.network.clock.period(self.times[step]) % (len(self.times) - 1)
            for pattern, speed in zip(self._patterns, speeds, strict=True):
                project.call("setpatternvalue", pattern, period + 1, float(speed))
            self._start(self._usual, 0 if self._set_for[0] >= 0 else COLD_START)
            self._set_for = step, speeds
        put, what = project.library.EN_setnodevalue, int(NodeValue.TANK_LEVEL)
        for (index, shape), level in zip(self._shapes, levels, strict=False):
            level = min(max(level, shape.min_level + _INSIDE), shape.max_level - _INSIDE)
            put(project.handle, index, what, ctypes.c_double(level / unit))
        if project.library.EN_settimeparam(project.handle, _TIME_NOW, ctypes.c_long(self.times[step])):
            raise SimulationError("EPANET cannot be set to a time within the run.")

    def _latch(self, latches: Latches) -> None:
        for link, (closed, setting) in zip(self._latched, latches, strict=False):
            self._hold_state(link, closed, setting)
