"""Simulates designs on a list of snapshots, each held open in its own engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.epanet.toolkit.library import UNBALANCED, LinkState
from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.options import chosen
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.engine import Engine
from epaopt.simulation.laws import OptionHydraulics
from epaopt.support.errors import SimulationError

SLACK = 2e-5  # m: the engine's own noise, so that a design exactly on its limit holds


@dataclass(frozen=True, eq=False)
class State:
    head: Floats
    flow: Floats  # with the parallel pipe's
    active_valves: tuple[int, ...] = ()  # those holding their setting
    balanced: bool = True


def is_steady(problem: Problem) -> bool:
    """Whether `first_snapshots` is the whole problem."""
    network = problem.network
    return not (
        network.duration or network.has_controls or any(case.is_emergency for case in problem.loadings)
    )


def first_snapshots(problem: Problem) -> tuple[Snapshot, ...]:
    """Each loading but the emergencies, at its peak, with tanks and links as the file has them today."""
    snapshots = []
    with Engine(problem) as engine:
        for loading in (loading for loading in problem.loadings if not loading.is_emergency):
            engine.apply_loading(loading)
            snapshot = engine.snapshot(loading, _run_to_peak(engine))
            if loading is problem.loadings[0] and not problem.network.duration:
                snapshot = replace(snapshot, min_inflow=_least_inflow(problem))
            snapshots.append(snapshot)
    return tuple(snapshots)


def _run_to_peak(engine: Engine) -> int:
    peak = engine.demand_model.peak_time()
    try:
        return _run_until(engine, peak)
    except SimulationError:  # placeholder diameters, which the heads of sources do not depend on
        engine.apply(Design(engine.problem.options.count - 1))
        return _run_until(engine, peak)


def _run_until(engine: Engine, end: int) -> int:
    time = 0
    for time, _ in engine.steps():
        if time >= end:
            break
    return time


def _least_inflow(problem: Problem) -> Floats | None:
    if not problem.tank_floors:
        return None
    least = np.full(len(problem.network.nodes), -np.inf)
    least[[floor.node for floor in problem.tank_floors]] = [floor.inflow for floor in problem.tank_floors]
    return least


def net_inflow(network: Network, flow: Floats) -> Floats:
    links, nodes = network.links, len(network.nodes)
    return totals(links.end, flow, nodes) - totals(links.start, flow, nodes)


class SnapshotSimulator:
    """`runs` counts the designs simulated."""

    def __init__(
        self, problem: Problem, snapshots: Sequence[Snapshot], accuracy: float | None = 1e-6
    ) -> None:
        self.problem, self.snapshots, self.runs = problem, tuple(snapshots), 0
        self._accuracy = accuracy
        self._split: frozenset[int] = frozenset()
        self._valves = np.flatnonzero(problem.network.links.kind > LinkKind.PUMP).tolist()
        self.engines = self._open()

    @cached_property
    def hydraulics(self) -> OptionHydraulics:
        return OptionHydraulics(self.problem)

    @cached_property
    def windows(self) -> list[tuple[Floats, Floats]]:
        """Per snapshot, OptionHydraulics.flow_window."""
        return [self.hydraulics.flow_window(snapshot.limits) for snapshot in self.snapshots]

    def simulate(self, design: Design, cold: bool = False) -> list[State]:
        """One state per snapshot. Unless `cold`, their last digits depend on the design before."""
        if not design.splits.keys() <= self._split or (self._split and not design.splits):
            self._split = frozenset(design.splits)
            self.engines = self._open()
        for engine in self.engines:
            engine.apply(design)
        return self.solve(cold)

    def solve(self, cold: bool = False) -> list[State]:
        """Simulate whatever the engines now hold."""
        self.runs += 1
        return [self._solved(engine, cold) for engine in self.engines]

    def holds(self, design: Design, slack: float = SLACK) -> bool:
        return self.shortfall(design, self.simulate(design)) <= slack

    def shortfall(self, design: Design, states: Sequence[State]) -> float:
        """The worst miss of any limit: in metres, or for a flow in tenths of its limit; 0 if none."""
        pieces = [design.option]
        if design.splits:
            pieces.append(design.option.copy())
            pieces[1][list(design.splits)] = [split.option for split in design.splits.values()]
        return max(self._miss(case, option, state) for case, state in enumerate(states) for option in pieces)

    def _miss(self, case: int, option: Ints, state: State) -> float:
        if not state.balanced:
            return np.inf
        network, snapshot = self.problem.network, self.snapshots[case]
        links, limits = network.links, snapshot.limits
        pressure, flow = state.head - network.nodes.elevation, np.abs(state.flow)
        least, most = (chosen(table, option) for table in self.windows[case])
        borne = np.where(network.nodes.tests_pressure_class, pressure, 0)
        slow = (least > 0) & ~snapshot.closed
        misses = [
            limits.min_pressure - pressure,
            pressure - limits.max_pressure,
            10 * (flow / most - 1),
            10 * (1 - flow[slow] / least[slow]),
            np.maximum(borne[links.start], borne[links.end])
            - chosen(self.problem.options.pressure_class, option),
        ]
        if snapshot.min_inflow is not None:
            lacking = snapshot.min_inflow - net_inflow(network, state.flow)
            misses.append(lacking / (np.abs(snapshot.demand).sum() or 1))
        return float(max(miss.max(initial=0.0) for miss in misses))

    def _open(self) -> list[Engine]:
        engines = [Engine(self.problem, accuracy=self._accuracy, split=self._split) for _ in self.snapshots]
        for engine, snapshot in zip(engines, self.snapshots, strict=True):
            engine.freeze(snapshot)
        return engines

    def _solved(self, engine: Engine, cold: bool) -> State:
        try:
            balanced = engine.solve(cold) != UNBALANCED
        except SimulationError:
            balanced = False
        head, flow = engine.heads(), engine.flows()
        if not (balanced and np.isfinite(head.sum())):
            if not cold:
                return self._solved(engine, cold=True)
            return State(
                np.nan_to_num(head, posinf=0, neginf=0), np.nan_to_num(flow, posinf=0, neginf=0), (), False
            )
        return State(
            head, flow, tuple(valve for valve in self._valves if engine.state_of(valve) == LinkState.ACTIVE)
        )
