"""Gathers what the reports show, one loading at a time."""

from math import inf

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import Network, NodeKind
from epaopt.problem.verdict import Critical, Readings, SourceFlow, TankUse, When
from epaopt.simulation.billing import water_lost
from epaopt.simulation.pumps import pump_duties
from epaopt.simulation.simulator import SimulationResults
from epaopt.simulation.steady import net_inflow
from epaopt.validation.checks import Check

_MOST_STEPS = 400


class _Least:
    """Per element, its least value so far, with the case and time of that."""

    def __init__(self, count: int) -> None:
        self.value, self.at = np.full(count, inf), When(np.zeros(count, int), np.zeros(count, int))

    def add(self, table: Floats, times: Ints, loading: int) -> Bools:
        """`table` has a row for each time. Tells which elements have a new least."""
        least = table.min(axis=0)
        lower = least < self.value
        self.value[lower], self.at.loading[lower] = least[lower], loading
        self.at.time[lower] = times[table[:, lower].argmin(axis=0)]
        return np.asarray(lower)


class ReadingsCollector:
    """The base case is added first."""

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes, links = len(network.nodes), len(network.links)
        self._lowest, self._margin, self._pressure = _Least(nodes), _Least(nodes), np.full(nodes, np.nan)
        self._highest, self._velocity, self._gradient = _Least(nodes), _Least(links), _Least(links)  # negated
        self._least = inf
        self._ordinary: list[SimulationResults] = []
        self._cases: list[Critical] = []

    def add(self, check: Check) -> None:
        results, limits, position = check.results, check.loading.limits, len(self._cases)
        nodes, times = self._network.nodes, results.times
        pressure = results.heads_or(inf) - nodes.elevation
        self._lowest.add(pressure, times, position)
        self._highest.add(nodes.elevation - results.heads_or(-inf), times, position)
        self._velocity.add(-check.velocity, times, position)
        self._gradient.add(-check.gradient, times, position)
        margin = pressure - limits.min_pressure
        nearer = self._margin.add(margin, times, position)
        self._pressure[nearer] = pressure[:, nearer].min(axis=0)
        stated = np.where(limits.min_stated, margin.min(axis=0), inf)
        node = int(stated.argmin())
        step = int(pressure[:, node].argmin())
        here = Critical(float(stated[node]), nodes.ids[node], int(times[step]))
        self._cases.append(here if here.margin < inf else Critical())
        if not position:
            self._own = results
        if not check.loading.is_emergency:
            self._ordinary.append(results)
        if not position or here.margin < self._least:
            self._least, self._state = here.margin, (results.head[step], results.flow[step])

    def readings(self) -> Readings:
        own = self._own
        kept = np.unique(np.linspace(0, len(own.times) - 1, min(len(own.times), _MOST_STEPS)).astype(int))
        return Readings(
            lowest_pressure=np.where(np.isfinite(self._lowest.value), self._lowest.value, np.nan),
            lowest_at=self._lowest.at,
            highest_pressure=np.where(np.isfinite(self._highest.value), -self._highest.value, np.nan),
            highest_at=self._highest.at,
            margin=self._margin.value,
            governing_loading=self._margin.at.loading,
            governing_time=self._margin.at.time,
            governing_pressure=self._pressure,
            highest_velocity=-self._velocity.value,
            velocity_at=self._velocity.at,
            highest_gradient=-self._gradient.value,
            gradient_at=self._gradient.at,
            cases=tuple(self._cases),
            critical_head=self._state[0].copy(),
            critical_flow=self._state[1].copy(),
            times=own.times[kept],
            heads=own.heads_or(np.nan)[kept].astype(np.float32),
            pumps=pump_duties(self._network, self._ordinary),
            tanks=_tank_uses(self._network, own),
            sources=_source_flows(self._network, own),
            water_lost=water_lost(own),
        )


def _source_flows(network: Network, results: SimulationResults) -> tuple[SourceFlow, ...]:
    inflow = net_inflow(network, results.mean_flow)
    return tuple(
        SourceFlow(source=network.nodes.ids[node], mean_inflow=float(inflow[node]))
        for node in np.flatnonzero(~network.nodes.is_junction)
    )


def _tank_uses(network: Network, results: SimulationResults) -> tuple[TankUse, ...]:
    nodes, inflow = network.nodes, net_inflow(network, results.flow[0])
    return tuple(
        TankUse(
            tank=nodes.ids[tank],
            first_level=float(results.head[0, tank] - nodes.elevation[tank]),
            lowest_level=float(results.head[:, tank].min() - nodes.elevation[tank]),
            last_level=float(results.head[-1, tank] - nodes.elevation[tank]),
            first_inflow=float(inflow[tank]),
        )
        for tank in np.flatnonzero(nodes.kind == NodeKind.TANK)
    )
