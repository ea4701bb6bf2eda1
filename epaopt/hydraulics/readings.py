"""Gathers what the reports show, one loading at a time."""

from dataclasses import dataclass
from math import inf

import numpy as np

from epaopt.hydraulics.checks import Check
from epaopt.hydraulics.recording import Record
from epaopt.hydraulics.steady import net_inflow
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.verdict import PumpDuty, Readings, TankUse

_MOST_STEPS = 400


@dataclass(frozen=True)
class Critical:
    """Where a loading comes nearest to a stated minimum pressure."""

    margin: float = inf
    node: int | None = None
    time: int = 0


class Logbook:
    """The file's own loading is entered first."""

    def __init__(self, network: Network) -> None:
        self._network = network
        nodes, links = len(network.nodes), len(network.links)
        self._lowest, self._highest = np.full(nodes, inf), np.full(nodes, -inf)
        self._margin, self._loading, self._time = np.full(nodes, inf), *np.zeros((2, nodes), int)
        self._velocity, self._gradient = np.zeros(links), np.zeros(links)
        self._least = inf
        self.critical: list[Critical] = []  # per loading

    def enter(self, check: Check) -> None:
        record, limits, position = check.record, check.loading.limits, len(self.critical)
        np.minimum(self._lowest, record.lowest_head, out=self._lowest)
        np.maximum(self._highest, record.highest_head, out=self._highest)
        np.maximum(self._velocity, check.velocity.max(axis=0), out=self._velocity)
        np.maximum(self._gradient, check.gradient.max(axis=0), out=self._gradient)
        steps = record.heads_or(inf).argmin(axis=0)
        margin = record.lowest_head - self._network.nodes.elevation - limits.min_pressure
        nearer = margin < self._margin
        self._margin[nearer], self._loading[nearer] = margin[nearer], position
        self._time[nearer] = record.times[steps[nearer]]
        stated = np.where(limits.min_stated, margin, inf)
        node = int(stated.argmin())
        here = Critical(float(stated[node]), node, int(record.times[steps[node]]))
        self.critical.append(here if here.margin < inf else Critical())
        if not position:
            self._own = record
        if not position or here.margin < self._least:
            self._least, self._state = here.margin, (record.head[steps[node]], record.flow[steps[node]])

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
            pumps=pump_duties(self._network, own),
            tanks=_tank_uses(self._network, own),
        )


def pump_duties(network: Network, record: Record) -> tuple[PumpDuty, ...]:
    links, duties = network.links, []
    for column, pump in enumerate(np.flatnonzero(links.kind == LinkKind.PUMP)):
        running = record.shares * (record.flow[:, pump] > 0)
        weights = running / (running.sum() or 1)
        duties.append(
            PumpDuty(
                pump=links.ids[pump],
                flow=float(weights @ record.flow[:, pump]),
                head=float(weights @ (record.head[:, links.end[pump]] - record.head[:, links.start[pump]])),
                running_share=float(running.sum()),
                mean_power=float(running @ record.power[:, column]),
            )
        )
    return tuple(duties)


def _tank_uses(network: Network, record: Record) -> tuple[TankUse, ...]:
    nodes, inflow = network.nodes, net_inflow(network, record.flow[0])
    return tuple(
        TankUse(
            tank=nodes.ids[tank],
            first_level=float(record.head[0, tank] - nodes.elevation[tank]),
            lowest_level=float(record.head[:, tank].min() - nodes.elevation[tank]),
            last_level=float(record.head[-1, tank] - nodes.elevation[tank]),
            first_inflow=float(inflow[tank]),
        )
        for tank in np.flatnonzero(nodes.kind == NodeKind.TANK)
    )
