"""Compares a recorded run with its limits. The audit and the verdict both use it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.tank import elevations
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Limit, Violation
from epaopt.simulation.laws import OptionHydraulics, area
from epaopt.simulation.simulator import SimulationResults
from epaopt.simulation.steady import net_inflow
from epaopt.simulation.supply import Events
from epaopt.validation.operation import breaches

PER_KILOMETRE = 1e-3
_INFLOW_NOISE = 5e-5  # as a share of the water that enters the network


@dataclass(frozen=True, eq=False)
class Misses:
    """The worst step of each element that misses one limit."""

    limit: Limit
    kind: Literal["node", "link", "network"]
    elements: Ints
    times: Ints
    values: Floats
    required: Floats


class Check:
    """One design in one loading."""

    def __init__(
        self,
        problem: Problem,
        laws: OptionHydraulics,
        design: Design,
        loading: Loading,
        results: SimulationResults,
    ) -> None:
        self.problem, self.design, self.loading, self.results = problem, design, loading, results
        self._laws, self._nodes, self._links = laws, problem.network.nodes, problem.network.links

    @cached_property
    def idle(self) -> Bools:
        """Per step, the links that no limit binds."""
        idle, lapsed = self.results.shut | ~self._links.is_pipe, self.results.lapsed
        idle |= chosen(self.problem.options.action, self.design.option) == Action.OMIT
        return idle if lapsed is None else idle | lapsed[:, self._links.start] | lapsed[:, self._links.end]

    @cached_property
    def velocity(self) -> Floats:
        """Per step and link, in the fastest of its pieces or parallel pipes."""
        return np.where(self.idle, 0.0, self._velocity(np.maximum))

    @cached_property
    def gradient(self) -> Floats:
        links, head = self._links, self.results.head
        per_metre = 1 / np.where(links.is_pipe, links.length, np.inf)
        for link, split in self.design.splits.items():
            both = np.array([self.design.option[link], split.option])
            loss = self._laws.loss(np.abs(self.results.flow[:, link]).max() + 1e-9, np.array(link), both)[0]
            per_metre[link] *= loss.max() / (loss[0] + split.share * (loss[1] - loss[0]))
        return np.where(self.idle, 0.0, np.abs(head[:, links.start] - head[:, links.end]) * per_metre)

    def misses(self, tolerance: float, tanks: bool = True) -> Iterator[Misses]:
        """`tolerance` is in m, m/s and m/km. Tank floors have their own allowance built in."""
        found = [*self._of_run(), *self._of_pressure(tolerance), *self._of_pipes(tolerance)]
        if tanks and self.loading is self.problem.loadings[0] and self.results.unbalanced_at is None:
            found += self._of_tanks()
        if self.loading is self.problem.loadings[0] and self.results.unbalanced_at is None:
            for limit, kind, *numbers in breaches(self.problem, self.design, self.results.every_step):
                found.append(Misses(limit, kind, *(np.array([number]) for number in numbers)))
        return (misses for misses in found if len(misses.elements))

    def violations(self, tolerance: float, tanks: bool = True) -> Iterator[Violation]:
        names = {"node": self._nodes.ids, "link": self._links.ids, "network": ("",)}
        allowances = {"min_pressure": self.problem.margin, "pressure_class": self.problem.surge}
        for misses in self.misses(tolerance, tanks):
            columns = misses.elements, misses.times, misses.values, misses.required
            for element, time, value, required in zip(*(column.tolist() for column in columns), strict=True):
                yield Violation(
                    limit=misses.limit,
                    element=names[misses.kind][element],
                    element_kind=misses.kind,
                    loading=self.loading.name,
                    time=time,
                    value=value,
                    required=required,
                    allowance=allowances.get(misses.limit, 0.0),
                )

    def _of_run(self) -> Iterator[Misses]:
        results = self.results
        if results.unbalanced_at is not None:
            none = np.zeros(1)
            yield Misses(
                "unbalanced", "network", np.array([0]), np.array([results.unbalanced_at]), none, none
            )
        faults: dict[Limit, Events] = {
            "tank_empty": results.empty_tanks,
            "inflow_trapped": results.trapped,
            "disconnected": results.unserved,
        }
        for limit, events in faults.items():
            if events:
                times, flows = map(np.array, zip(*events.values(), strict=True))
                yield Misses(limit, "node", np.array([*events]), times, 0 * flows, flows)

    def _of_pressure(self, tolerance: float) -> Iterator[Misses]:
        results, limits, ground = self.results, self.loading.limits, self._nodes.elevation
        low = results.lowest_head - ground < limits.min_pressure - tolerance
        if low.any():
            pressure = results.heads_or(np.inf) - ground
            yield self._worst("min_pressure", "node", low & limits.min_stated, pressure, limits.min_pressure)
            yield self._worst("suction", "node", low & ~limits.min_stated, pressure, limits.min_pressure)
        high = results.highest_head - ground > limits.max_pressure + tolerance
        if high.any():
            pressure, most = results.heads_or(-np.inf) - ground, limits.max_pressure
            yield self._worst("max_pressure", "node", high & limits.max_stated, pressure, most, -1)
            automatic, is_outlet = high & ~limits.max_stated, np.zeros(len(ground), bool)
            is_outlet[self._links.end[self._links.kind == LinkKind.PUMP]] = True
            yield self._worst("pump_throttled", "node", automatic & is_outlet, pressure, most, -1)
            yield self._worst("inflow_throttled", "node", automatic & ~is_outlet, pressure, most, -1)

    def _of_pipes(self, tolerance: float) -> Iterator[Misses]:
        limits, links = self.loading.limits, self._links
        if np.isfinite(limits.max_velocity).any():
            fast = self.velocity.max(axis=0) > limits.max_velocity + tolerance
            yield self._worst("max_velocity", "link", fast, self.velocity, limits.max_velocity, -1)
        if limits.min_velocity.any():
            velocity = np.where(self.idle, np.inf, self._velocity(np.minimum))
            slow = velocity.min(axis=0) < limits.min_velocity - tolerance
            yield self._worst("min_velocity", "link", slow, velocity, limits.min_velocity)
        if np.isfinite(limits.max_gradient).any():
            steep = self.gradient.max(axis=0) > limits.max_gradient + tolerance * PER_KILOMETRE
            yield self._worst("max_headloss", "link", steep, self.gradient, limits.max_gradient, -1)
        rating = pressure_classes(self.problem, self.design)
        if np.isfinite(rating).any():
            pressure = self.results.heads_or(-np.inf) - elevations(self.problem.network, self.design.choices)
            pressure[:, ~self._nodes.tests_pressure_class] = -np.inf
            seen = np.maximum(pressure[:, links.start], pressure[:, links.end])
            yield self._worst(
                "pressure_class", "link", seen.max(axis=0) > rating + tolerance, seen, rating, -1
            )

    def _of_tanks(self) -> Iterator[Misses]:
        """A tank is drained by its last level over a period, and by its net inflow in a single one."""
        if not self.problem.tank_floors:
            return
        results, network, ground = self.results, self.problem.network, self._nodes.elevation
        least_level, least_inflow = np.full((2, len(ground)), -np.inf)
        for floor in self.problem.tank_floors:
            least_level[floor.node] = floor.last_head - ground[floor.node]
            least_inflow[floor.node] = floor.inflow
        inflow = net_inflow(network, results.mean_flow)
        noise = _INFLOW_NOISE * np.abs(inflow[self._nodes.is_junction]).sum() + 1e-9
        short = inflow < least_inflow - noise

        def at_end(limit: Limit, missed: Bools, values: Floats, least: Floats) -> Misses:
            nodes = np.flatnonzero(missed)
            times = np.full(len(nodes), results.times[-1])
            return Misses(limit, "node", nodes, times, values[nodes], least[nodes])

        if network.duration:
            level = results.head[-1] - ground
            yield at_end("tank_drained", level < least_level, level, least_level)
        else:
            is_tank = self._nodes.kind == NodeKind.TANK
            yield at_end("tank_drained", short & is_tank, inflow, least_inflow)
            short &= ~is_tank
        yield at_end("too_little_inflow", short, inflow, least_inflow)

    def _worst(
        self,
        limit: Limit,
        kind: Literal["node", "link"],
        missed: Bools,
        table: Floats,
        required: Floats,
        sign: int = 1,
    ) -> Misses:
        elements = np.flatnonzero(missed)
        steps = (sign * table[:, elements]).argmin(axis=0)
        return Misses(
            limit, kind, elements, self.results.times[steps], table[steps, elements], required[elements]
        )

    def _velocity(self, pick: np.ufunc) -> Floats:
        options, option, flow = self.problem.options, self.design.option, np.abs(self.results.flow)
        velocity = flow / area(np.where(self._links.is_pipe, chosen(options.diameter, option), 1.0))
        for link, split in self.design.splits.items():
            other = flow[:, link] / area(options.diameter[link, split.option])
            velocity[:, link] = pick(velocity[:, link], other)
        parallel = chosen(options.parallel_diameter, option)
        if len(doubled := np.flatnonzero(parallel > 0)):
            share = self._laws.own_share(flow[:, doubled], doubled, option[doubled])
            own_alone, parallel_alone = velocity[:, doubled], flow[:, doubled] / area(parallel[doubled])
            both = pick(own_alone * share, parallel_alone * (1 - share))
            alone = own_alone if self.loading.closes_parallel else parallel_alone
            velocity[:, doubled] = np.where(doubled == self.loading.outage, alone, both)
        return np.asarray(velocity)


def pressure_classes(problem: Problem, design: Design) -> Floats:
    """Per link; of a split pipe, that of its weaker piece."""
    rating = chosen(problem.options.pressure_class, design.option)
    for link, split in design.splits.items():
        rating[link] = min(rating[link], problem.options.pressure_class[link, split.option])
    return rating


def severity(violation: Violation) -> tuple[int, float]:
    """A sort key that puts the worst first."""
    rank = {"unbalanced": 0, "tank_empty": 1, "inflow_trapped": 1, "disconnected": 2}.get(violation.limit, 3)
    return rank, -violation.shortfall / (PER_KILOMETRE if violation.limit == "max_headloss" else 1)
