"""Pumps and valves: every state that EPANET allows one lies in a few rectangles of flow and head loss.

A pump loses a negative head. Loss never falls as the flow rises, so a stretch of a curve lies in the
rectangle between its ends. At the corners the power is flow times loss, and so it is anywhere between them.
"""

from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

import numpy as np

from epaopt.epanet.toolkit.library import Project
from epaopt.problem.arrays import Floats
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.units import FOOT
from epaopt.simulation.fire_batch.devices import LossLaw, head_per_pressure, loss_coefficient, pump_law
from epaopt.simulation.laws import MINOR_LOSS
from epaopt.simulation.unstable_steps import SHUT_CONDUCTANCE

# EPANET's own departures from the laws, beside SHUT_CONDUCTANCE.
VALVE_HEAD = 5e-4 * FOOT  # a valve or a pump keeps its state within this drop,
VALVE_FLOW = 1e-4 * FOOT**3  # and a valve stays open up to this backflow
_OPEN_GRADIENT = 1e-6 / FOOT**2  # m per m3/s, in a valve without a minor loss

_DEAD_BAND = VALVE_HEAD + 1e-5
_PIECES = 12
MOST_RECTANGLES = 2 * _PIECES + 2
Range = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Device:
    """As it stands, a valve that is open either way. Heads are measured from the case's highest source."""

    arc: int
    law: LossLaw

    @property
    def resists(self) -> bool:
        """Whether a limit on its loss is one on its flow."""
        return False

    @property
    def is_steep_at_no_flow(self) -> bool:
        """Whether its slope grows without end there, so that EPANET stops at any head."""
        nearer, farther = self.law(np.array([1e-8, 1e-6]))[1]
        return bool(nearer > 1.001 * farther)

    def most_gain(self, flow: float | None, drop: Range) -> float:
        """`flow` is given where the demands alone set it."""
        return 0.0

    def loss(self, flow: Floats) -> Floats:
        return self.law(flow)[0]

    def likely_loss(self, flow: float, upstream: float, downstream: float) -> float:
        """At these heads and this flow, which need not agree."""
        return float(self.loss(np.array([flow]))[0])

    def rectangles(self, flow: Range, drop: Range, upstream: Range, downstream: Range) -> Floats:
        """Rows of the least and most flow and the least and most loss. None has flows of both signs."""
        return self._along(flow, drop)

    def outlet_heads(self, flow: Range, upstream: Range) -> Range:
        return -inf, inf

    def _along(self, flow: Range, drop: Range, throttled_to: float = -inf) -> Floats:
        """Round the curve. Up to `throttled_to`, it may lose more."""
        found = [np.zeros((0, 4))]
        for low, high in ((flow[0], min(flow[1], 0)), (max(flow[0], 0), flow[1])):
            if low > high or (low == high == 0 and flow[0] < flow[1] and len(found) > 1):
                continue
            for _ in range(3):  # the drop may leave only a small part of the range
                grid = np.linspace(low, high, _PIECES + 1 if high > low else 2)
                loss = self.loss(grid)
                rows = np.column_stack([grid[:-1], grid[1:], loss[:-1], np.maximum(loss[1:], throttled_to)])
                rows = _cut_to(rows, drop)
                if not 0 < len(rows) < _PIECES / 2 or high == low:
                    break
                low, high = rows[0, 0], rows[-1, 1]
            found.append(rows)
        return np.concatenate(found)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvePump(Device):
    """It runs up to a gain of `shut_off`, and may be shut from one of `shuts_from`."""

    shut_off: float
    shuts_from: float

    @property
    def resists(self) -> bool:
        return True

    def most_gain(self, flow: float | None, drop: Range) -> float:
        return self.shut_off + _DEAD_BAND

    def loss(self, flow: Floats) -> Floats:
        """EPANET reads a curve at the size of a backflow, which may bend it the wrong way."""
        loss = self.law(flow)[0]
        return np.where(flow < 0, np.minimum(loss, self.law(0 * flow)[0]), loss)

    def rectangles(self, flow: Range, drop: Range, upstream: Range, downstream: Range) -> Floats:
        running = self._along(flow, (max(drop[0], -self.shut_off - _DEAD_BAND), drop[1]))
        shut = _trickle(flow, (drop[0], min(drop[1], _DEAD_BAND - self.shuts_from)), 0.0)
        return np.concatenate([running, shut])


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerPump(Device):
    """Under `least_flow` EPANET leaves the law, and any head may result."""

    least_flow: float

    def most_gain(self, flow: float | None, drop: Range) -> float:
        is_known = flow is not None and flow > self.least_flow
        return -float(self.loss(np.array([flow]))[0]) + _DEAD_BAND if is_known else max(-drop[0], 0)

    def rectangles(self, flow: Range, drop: Range, upstream: Range, downstream: Range) -> Floats:
        running = self._along((max(flow[0], self.least_flow), flow[1]), drop)
        return np.concatenate([running, _trickle(flow, drop, self.least_flow)])


@dataclass(frozen=True, eq=False, kw_only=True)
class ReducingValve(Device):
    """While water passes, the head after it is at most `head`, and is just that if the valve throttles."""

    head: float

    def likely_loss(self, flow: float, upstream: float, downstream: float) -> float:
        if flow <= 2 * VALVE_FLOW:
            return upstream - downstream
        return max(super().likely_loss(flow, upstream, downstream), upstream - self.head)

    def rectangles(self, flow: Range, drop: Range, upstream: Range, downstream: Range) -> Floats:
        shut = _trickle(flow, drop, VALVE_FLOW)
        if downstream[0] > self.head + _DEAD_BAND:
            return shut
        excess = upstream[0] - self.head - _DEAD_BAND, upstream[1] - self.head + _DEAD_BAND
        throttled_to = excess[1] if downstream[1] >= self.head - _DEAD_BAND else -inf
        passing = self._along(
            (max(flow[0], VALVE_FLOW), flow[1]), (max(drop[0], excess[0]), drop[1]), throttled_to
        )
        return np.concatenate([passing, shut])

    def outlet_heads(self, flow: Range, upstream: Range) -> Range:
        if flow[0] <= 10 * VALVE_FLOW:  # it may be shut, with a leak
            return -inf, inf
        wide_open = upstream[0] - float(self.loss(np.array([flow[1]]))[0])
        return min(wide_open, self.head) - _DEAD_BAND, self.head + _DEAD_BAND


def devices_of(project: Project, network: Network, snapshot: Snapshot, first_arc: int) -> list[Device]:
    """Those that are not held shut."""
    links, found = network.links, list[Device]()
    datum = snapshot.head[~network.nodes.is_junction].max()
    for link in np.flatnonzero(~links.is_pipe & ~snapshot.closed).tolist():
        arc, setting = first_arc + link, float(snapshot.setting[link])
        if links.kind[link] == LinkKind.PUMP:
            found.append(_pump(arc, *pump_law(project, network, link, setting)))
            continue
        resistance = (
            MINOR_LOSS * loss_coefficient(project, network, link, setting) / links.diameter[link] ** 4
        )
        law = partial(_in_open_valve, resistance)
        if links.kind[link] == LinkKind.PRV and not np.isnan(setting):
            head = network.nodes.elevation[links.end[link]] + setting * head_per_pressure(project, network)
            found.append(ReducingValve(arc=arc, law=law, head=float(head - datum)))
        else:
            found.append(Device(arc=arc, law=law))
    return found


def flow_at_loss(device: Device, loss: float) -> float:
    """A flow that a device which `resists` does not reach without losing more than this."""
    flows = 1e-6 * 1.2 ** np.arange(140)
    return float(flows[device.loss(flows) > loss].min(initial=inf))


def _pump(arc: int, law: LossLaw, shut_off: float) -> Device:
    if shut_off < inf:
        # Short of a first point that has flow, EPANET opens and shuts a pump in turn, and may stop at either.
        at_no_flow = -float(law(np.zeros(1))[0][0])
        shuts_from = -inf if at_no_flow > shut_off + VALVE_HEAD else float(shut_off)
        return CurvePump(arc=arc, law=law, shut_off=at_no_flow, shuts_from=shuts_from)
    work = -1e6 * float(law(np.array([1e6]))[0][0])  # head times flow
    return PowerPump(
        arc=arc, law=partial(_at_constant_power, work), least_flow=1.1 * sqrt(work * SHUT_CONDUCTANCE)
    )


def _at_constant_power(work: float, flow: Floats) -> tuple[Floats, Floats]:
    flow = np.maximum(flow, 1e-12)
    return -work / flow, work / flow**2


def _in_open_valve(resistance: float, flow: Floats) -> tuple[Floats, Floats]:
    slope = resistance * np.abs(flow) if resistance else np.full(flow.shape, _OPEN_GRADIENT)
    return slope * flow, slope * (2 if resistance else 1)


def _trickle(flow: Range, drop: Range, most: float) -> Floats:
    """What passes a shut link at any of these drops, and `most` more either way."""
    low = max(flow[0], 1.01 * SHUT_CONDUCTANCE * min(drop[0], 0) - most - 1e-12)
    high = min(flow[1], 1.01 * SHUT_CONDUCTANCE * max(drop[1], 0) + most + 1e-12)
    rows = np.array([[low, min(high, 0), *drop], [max(low, 0), high, *drop]])
    return rows[(rows[:, 0] <= rows[:, 1]) & (drop[0] <= drop[1])]


def _cut_to(rows: Floats, drop: Range) -> Floats:
    rows[:, 2], rows[:, 3] = np.maximum(rows[:, 2], drop[0]), np.minimum(rows[:, 3], drop[1])
    return rows[rows[:, 2] <= rows[:, 3]]
