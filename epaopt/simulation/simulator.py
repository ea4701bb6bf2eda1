"""Runs one design through a loading and keeps every hydraulic step."""

import ctypes
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from epaopt.epanet.toolkit.library import UNBALANCED, LinkValue
from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.connectivity import cut_off, may_shut, never_open
from epaopt.simulation.engine import Engine, fast_version
from epaopt.simulation.parallel_pipes import BLOCKED_DIAMETER
from epaopt.support.errors import SimulationError

ACCURACY = 1e-5


def verdict_version(network: Network) -> Version:
    return "2.3" if network.needs_epanet23 else "2.2"


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationResults:
    """Each table has one row per hydraulic step."""

    times: Ints
    head: Floats
    flow: Floats  # with the twin's
    shut: Bools
    power: Floats  # kW, per pump
    speed: Floats  # per pump
    valve_state: Floats  # per valve, a LinkState
    lapsed: Bools | None  # nodes whose heads mean nothing, as no water reaches them
    unserved: dict[int, tuple[int, float]]  # per node cut off with no outage to blame: (time, demand)
    unbalanced_at: int | None

    @property
    def is_broken(self) -> bool:
        """Whether the run is at fault whatever the limits are."""
        return self.unbalanced_at is not None or bool(self.unserved)

    @cached_property
    def shares(self) -> Floats:
        """Each step's share of the run."""
        spans = np.diff(self.times, append=self.times[-1])
        return np.asarray(spans / spans.sum() if spans.any() else np.ones(len(spans)) / len(spans))

    @cached_property
    def lowest_head(self) -> Floats:
        """Per node; inf where water never arrives."""
        return np.asarray(self.heads_or(np.inf).min(axis=0))

    @cached_property
    def highest_head(self) -> Floats:
        return np.asarray(self.heads_or(-np.inf).max(axis=0))

    def heads_or(self, where_lapsed: float) -> Floats:
        return self.head if self.lapsed is None else np.where(self.lapsed, where_lapsed, self.head)


class Simulator:
    """It starts with the file as it is today. `accuracy` None keeps the file's own."""

    def __init__(
        self, problem: Problem, version: Version | None = None, accuracy: float | None = ACCURACY
    ) -> None:
        self.problem, self.network = problem, problem.network
        self.version = version or fast_version(self.network)
        self.design: Design | None = None
        self._accuracy = accuracy
        self._split: frozenset[int] = frozenset()
        self.engine = Engine(problem, self.version, accuracy)
        self._frozen: Engine | None = None  # for fires
        self._frozen_design: Design | None = None
        self._may_shut = np.flatnonzero(may_shut(self.network))
        kind = self.network.links.kind
        self.pumps, self.valves = np.flatnonzero(kind == LinkKind.PUMP), np.flatnonzero(kind > LinkKind.PUMP)
        self._gauges = [
            (link + 1, int(what))
            for links, what in (
                (self.pumps, LinkValue.POWER),
                (self.pumps, LinkValue.SETTING),
                (self.valves, LinkValue.STATE),
            )
            for link in links.tolist()
        ]
        self._burning = {_demands_of(case) for case in problem.loadings if case.fire}
        self._peak_times: dict[Hashable, int] = {}
        self._peaks: dict[Hashable, Snapshot] = {}
        self._dry_nodes = lru_cache(maxsize=2048)(_DryNodes(self.network))

    def apply(self, design: Design) -> None:
        if design.splits.keys() != self._split:
            self._split = frozenset(design.splits)
            self.engine, self._frozen = self._new_engine(), None
        self.engine.apply(design)
        self.design = design
        self._peaks.clear()

    def run(self, loading: Loading) -> SimulationResults:
        return self._run_fire(loading) if loading.fire else self._run_period(loading, ())[0]

    def rerun(self, loading: Loading, cold: bool = False) -> SimulationResults:
        """As `run`, but quicker, for a network without a duration and a loading that is no emergency.

        Unless `cold`, it starts from the last flows, so its last digits depend on the design before.
        """
        engine = self.engine
        if engine.loading is not loading:
            engine.apply_loading(loading)
        try:
            unbalanced = [0] if engine.solve(cold) == UNBALANCED else []
            results = self._results(loading, [self._read(engine, 0)], unbalanced, None)
        except SimulationError:
            results = self._results(loading, [], [0], None)
        return results if cold or results.unbalanced_at is None else self.rerun(loading, cold=True)

    def snapshots(self, loading: Loading, times: Collection[int]) -> list[Snapshot]:
        """The first step at or after each of these times. A fire has one step only."""
        return self.run_and_freeze(loading, times)[1]

    def run_and_freeze(
        self, loading: Loading, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        if loading.fire:
            return self._run_fire(loading), [self.fire_snapshot(loading)]
        return self._run_period(loading, times)

    def peak_time(self, loading: Loading) -> int:
        key = _demands_of(loading)
        if key not in self._peak_times:
            self.engine.demand_model.load(loading)
            self._peak_times[key] = self.engine.demand_model.peak_time()
        return self._peak_times[key]

    def fire_snapshot(self, loading: Loading) -> Snapshot:
        """The design's own peak step, with the fire on top. Raises if EPANET cannot get that far."""
        assert loading.fire
        key = _demands_of(loading)
        if key not in self._peaks:
            calm, peak, time = replace(loading, fire=None), self.peak_time(loading), 0
            self.engine.apply_loading(calm)
            for time, _ in self.engine.steps():
                if time >= peak:
                    break
            self._peaks[key] = self.engine.snapshot(calm, time)
        demand = self._peaks[key].demand.copy()
        demand[loading.fire.node] += loading.fire.flow
        return replace(self._peaks[key], loading=loading.name, demand=demand, limits=loading.limits)

    def isolated_by(self, loading: Loading) -> Bools:
        """The junctions that its outage cuts off for the whole run."""
        if loading.outage is None or self._has_twin(loading.outage):
            return np.zeros(len(self.network.nodes), bool)
        shut = never_open(self.network)
        shut[loading.outage] = True
        return self._dry_nodes(np.packbits(shut).tobytes())

    def _run_period(
        self, loading: Loading, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        engine, key, wanted = self.engine, _demands_of(loading), sorted(times, reverse=True)
        serves_fires = key in self._burning and loading.outage is None
        peak = self.peak_time(loading) if serves_fires else np.inf
        isolated = None if loading.outage is None else np.flatnonzero(self.isolated_by(loading))
        if (
            isolated is not None
            and len(isolated)
            and not np.delete(self.network.nodes.draws_water, isolated).any()
        ):
            # No limit is left to judge, and EPANET may not converge where nothing flows.
            return replace(self._results(loading, [], [0], None), unbalanced_at=None), []
        engine.apply_loading(loading if loading.outage is None else replace(loading, outage=None), isolated)
        steps: list[_Step] = []
        snapshots, unbalanced = [], []
        with self._out_of_service(loading.outage):
            try:
                for time, warning in engine.steps():
                    steps.append(self._read(engine, time))
                    if warning == UNBALANCED:
                        unbalanced.append(time)
                    if time >= peak and key not in self._peaks:
                        self._peaks[key] = engine.snapshot(loading, time)
                    while wanted and wanted[-1] <= time:
                        wanted.pop()
                        snapshots.append(self._snapshot(loading, time))
            except SimulationError:
                unbalanced.append(steps[-1][0] if steps else 0)
        return self._results(loading, steps, unbalanced, None), snapshots

    def _run_fire(self, loading: Loading) -> SimulationResults:
        if self._frozen is None:
            self._frozen, self._frozen_design = self._new_engine(), None
        if self.design is not None and self.design is not self._frozen_design:
            self._frozen.apply(self.design)
            self._frozen_design = self.design
        try:
            snapshot = self.fire_snapshot(loading)
            self._frozen.freeze(snapshot)
            unbalanced = [snapshot.time] if self._frozen.solve(cold=True) == UNBALANCED else []
        except SimulationError:
            return self._results(loading, [], [self.peak_time(loading)], None)
        return self._results(loading, [self._read(self._frozen, snapshot.time)], unbalanced, snapshot.demand)

    def _snapshot(self, loading: Loading, time: int) -> Snapshot:
        snapshot = self.engine.snapshot(loading, time)
        if loading.outage is not None:
            snapshot.closed[loading.outage] = True
        return snapshot

    def _read(self, engine: Engine, time: int) -> "_Step":
        get, handle, out = engine.project.library.EN_getlinkvalue, engine.project.handle, ctypes.c_double()
        target = ctypes.byref(out)
        gauges = [get(handle, link, what, target) or out.value for link, what in self._gauges]
        return time, engine.heads(), engine.flows(), gauges

    def _results(
        self, loading: Loading, steps: "list[_Step]", unbalanced: list[int], demand: Floats | None
    ) -> SimulationResults:
        if not steps:
            blank = np.full(len(self.network.nodes), np.nan), np.zeros(len(self.network.links))
            steps = [(unbalanced[0], *blank, [0.0] * len(self._gauges))]
        times, head, flow, gauges = map(np.array, zip(*steps, strict=True))
        pumps = len(self.pumps)
        shut = np.zeros(flow.shape, bool)
        shut[:, self._may_shut] = flow[:, self._may_shut] == 0  # EPANET gives a shut link no flow at all
        if loading.outage is not None and not self._has_twin(loading.outage):
            shut[:, loading.outage] = True
        lapsed = np.array([self._dry_nodes(row.tobytes()) for row in np.packbits(shut, axis=1)])
        unsolved = ~np.isfinite(head.sum(axis=1) + flow.sum(axis=1))
        unserved: dict[int, tuple[int, float]] = {}
        if loading.outage is None:
            lapsed[unsolved] = False
            unserved = self._unserved(times, lapsed, demand)
        if unsolved.any():
            lapsed[unsolved], head[unsolved], flow[unsolved] = True, self.network.nodes.elevation, 0.0
        return SimulationResults(
            times=times,
            head=head,
            flow=flow,
            shut=shut,
            power=gauges[:, :pumps],
            speed=gauges[:, pumps : 2 * pumps],
            valve_state=gauges[:, 2 * pumps :],
            lapsed=lapsed if lapsed.any() else None,
            unserved=unserved,
            unbalanced_at=min([*unbalanced, *times[unsolved].tolist()], default=None),
        )

    def _unserved(self, times: Ints, dry: Bools, demand: Floats | None) -> dict[int, tuple[int, float]]:
        """Clears the steps of `dry` at which no dry node wants water: their heads are sound."""
        unserved: dict[int, tuple[int, float]] = {}
        if demand is None and not self.network.nodes.draws_water[dry.any(axis=0)].any():
            dry[:] = False
        for step in np.flatnonzero(dry.any(axis=1)):
            time = int(times[step])
            wanted = self.engine.demand_model.required(time) if demand is None else demand
            thirsty = np.flatnonzero(dry[step] & (wanted > 0)).tolist()
            dry[step] &= bool(thirsty)
            for node in thirsty:
                unserved.setdefault(node, (time, float(wanted[node])))
        return unserved

    @contextmanager
    def _out_of_service(self, link: int | None) -> Iterator[None]:
        """Shuts the pipe alone: a twin beside it stays in service."""
        if link is None:
            yield
            return
        links, project = self.network.links, self.engine.project
        what, value = LinkValue.INITIAL_STATUS, 0.0
        if links.switched[link] or links.kind[link] == LinkKind.CHECK_VALVE_PIPE:
            what, value = LinkValue.DIAMETER, BLOCKED_DIAMETER / self.network.units.diameter
        before = project.real("getlinkvalue", link + 1, what)
        project.call("setlinkvalue", link + 1, what, value)
        try:
            yield
        finally:
            project.call("setlinkvalue", link + 1, what, before)
            if what is LinkValue.DIAMETER:
                self.engine.renew_minor_losses(np.array([link]))

    def _has_twin(self, link: int) -> bool:
        twins = self.problem.options.parallel_diameter
        return self.design is not None and bool(twins[link, self.design.option[link]] > 0)

    def _new_engine(self) -> Engine:
        return Engine(self.problem, self.version, self._accuracy, self._split)


_Step = tuple[int, Floats, Floats, list[float]]


@dataclass(frozen=True, eq=False)
class _DryNodes:
    """`cut_off` for packed statuses, which can be cached."""

    network: Network

    def __call__(self, packed: bytes) -> Bools:
        shut = np.unpackbits(np.frombuffer(packed, np.uint8), count=len(self.network.links))
        return cut_off(self.network, shut.astype(bool))


def _demands_of(loading: Loading) -> Hashable:
    return loading.demand_factor, tuple(loading.base_demands.items())
