"""Gathers what the reports show, one loading at a time."""

from dataclasses import dataclass
from math import inf

import numpy as np

from epaopt.problem.network import Network, NodeKind
from epaopt.problem.verdict import Readings, SourceFlow, TankUse
from epaopt.simulation.pumps import pump_duties
from epaopt.simulation.simulator import SimulationResults
from epaopt.simulation.steady import net_inflow
from epaopt.validation.checks import Check

_MOST_STEPS = 400


@dataclass(frozen=True)
class Critical:
    """Where a loading comes nearest to a stated minimum pressure."""

    margin: float = inf
    node: int | None = None
    time: int = 0


class ReadingsCollector:
    """The base case is added first."""

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes, links = len(network.nodes), len(network.links)
        self._lowest, self._highest = np.full(nodes, inf), np.full(nodes, -inf)
        self._margin, self._loading, self._time = np.full(nodes, inf), *np.zeros((2, nodes), int)
        self._velocity, self._gradient = np.zeros(links), np.zeros(links)
        self._least = inf
        self._ordinary: list[SimulationResults] = []
        self.critical: list[Critical] = []  # per loading

    def add(self, check: Check) -> None:
        results, limits, position = check.results, check.loading.limits, len(self.critical)
        np.minimum(self._lowest, results.lowest_head, out=self._lowest)
        np.maximum(self._highest, results.highest_head, out=self._highest)
        np.maximum(self._velocity, check.velocity.max(axis=0), out=self._velocity)
        np.maximum(self._gradient, check.gradient.max(axis=0), out=self._gradient)
        steps = results.heads_or(inf).argmin(axis=0)
        margin = results.lowest_head - self._network.nodes.elevation - limits.min_pressure
        nearer = margin < self._margin
        self._margin[nearer], self._loading[nearer] = margin[nearer], position
        self._time[nearer] = results.times[steps[nearer]]
        stated = np.where(limits.min_stated, margin, inf)
        node = int(stated.argmin())
        here = Critical(float(stated[node]), node, int(results.times[steps[node]]))
        self.critical.append(here if here.margin < inf else Critical())
        if not position:
            self._own = results
        if not check.loading.is_emergency:
            self._ordinary.append(results)
        if not position or here.margin < self._least:
            self._least, self._state = here.margin, (results.head[steps[node]], results.flow[steps[node]])

    def readings(self) -> Readings:
        own, ground = self._own, self._network.nodes.elevation
        kept = np.unique(np.linspace(0, len(own.times) - 1, min(len(own.times), _MOST_STEPS)).astype(int))
        return Readings(
            lowest_pressure=np.where(np.isfinite(self._lowest), self._lowest - ground, np.nan),
            highest_pressure=np.where(np.isfinite(self._highest), self._highest - ground, np.nan),
            margin=self._margin,
            governing_loading=self._loading,
            governing_time=self._time,
            highest_velocity=self._velocity,
            highest_gradient=self._gradient,
            critical_head=self._state[0].copy(),
            critical_flow=self._state[1].copy(),
            times=own.times[kept],
            heads=own.heads_or(np.nan)[kept].astype(np.float32),
            pumps=pump_duties(self._network, self._ordinary),
            tanks=_tank_uses(self._network, own),
            sources=_source_flows(self._network, own),
        )


def _source_flows(network: Network, results: SimulationResults) -> tuple[SourceFlow, ...]:
    inflow = net_inflow(network, results.shares @ results.flow)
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
