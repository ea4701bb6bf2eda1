"""Operating points: the flows of one loading, with what pumps and valves do at those flows."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.engine import Engine
from epaopt.simulation.linear import SHUT_GRADIENT, Devices
from epaopt.simulation.steady import State


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingPoint:
    """Arrays are per link. The head of a chosen pump is not in `drop`: it is the model's to decide."""

    flow: Floats
    drop: Floats  # across the existing pumps and valves
    slope: Floats  # its derivative in the flow
    may_drop: Bools
    may_rise: Bools
    pinned: Bools  # its flow cannot change: shut, or at a flow control valve's setting
    held_head: Floats  # per node: at sources, and where a valve holds the head; NaN elsewhere
    margin: Floats  # per node: the head that outflow along the pipes costs
    state: State | None = None  # the simulation, if the flows come from one

    @property
    def head(self) -> Floats:
        assert self.state is not None
        return self.state.head

    def moved_to(self, flow: Floats) -> "OperatingPoint":
        return replace(self, flow=flow, drop=self.drop + self.slope * (flow - self.flow), state=None)


def chosen_pumps(problem: Problem) -> Bools:
    chosen = np.zeros(len(problem.network.links), bool)
    chosen[[decision.index for decision in problem.heads if decision.kind == "pump"]] = True
    return chosen


def own_devices(problem: Problem) -> Bools:
    """The pumps and valves that stay as the file has them."""
    return ~problem.network.links.is_pipe & ~chosen_pumps(problem)


def one_way(problem: Problem) -> Bools:
    kinds = LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP, LinkKind.PRV, LinkKind.PSV
    return np.isin(problem.network.links.kind, kinds)


def still_point(problem: Problem, snapshot: Snapshot) -> OperatingPoint:
    """Without any flow, and as if there were no pumps or valves."""
    nodes, nothing = problem.network.nodes, np.zeros(len(problem.network.links))
    held = np.where(nodes.is_junction, np.nan, snapshot.head)
    held[[decision.index for decision in problem.heads if decision.kind == "reservoir"]] = np.nan
    closed = snapshot.closed & ~chosen_pumps(problem)
    return OperatingPoint(
        flow=nothing,
        drop=nothing,
        slope=nothing,
        may_drop=closed,
        may_rise=closed,
        pinned=closed,
        held_head=held,
        margin=np.zeros(len(nodes)),
    )


def simulated_point(problem: Problem, snapshot: Snapshot, state: State, engine: Engine) -> OperatingPoint:
    still, links, devices = still_point(problem, snapshot), problem.network.links, own_devices(problem)
    drop = state.head[links.start] - state.head[links.end]
    stopped = (state.flow == 0) & (np.abs(drop) > 1e-6) & ~chosen_pumps(problem)
    shut = still.pinned | stopped
    slope = (
        Devices(engine).gradients(state, snapshot.closed, snapshot.setting, still.slope)
        if devices.any()
        else still.slope
    )
    throttling = devices & ~shut & (slope >= SHUT_GRADIENT)
    held = still.held_head.copy()
    for kind, end in ((LinkKind.PRV, links.end), (LinkKind.PSV, links.start)):
        nodes = end[throttling & (links.kind == kind)]
        held[nodes] = state.head[nodes]
    on_curve = devices & ~shut & ~throttling
    return replace(
        still,
        flow=np.where(shut, 0.0, state.flow),
        drop=np.where(on_curve, drop, 0.0),
        slope=np.where(on_curve, slope, 0.0),
        may_drop=still.pinned | throttling | (stopped & (links.kind != LinkKind.CHECK_VALVE_PIPE)),
        may_rise=shut,
        pinned=shut | (throttling & (links.kind == LinkKind.FCV)),
        held_head=held,
        state=state,
    )
