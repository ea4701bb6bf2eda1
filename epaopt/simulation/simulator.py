"""Runs one design through a loading and keeps every hydraulic step."""

import ctypes
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from epaopt.epanet.toolkit.library import (
    PUMP_WARNING,
    UNBALANCED,
    UNSTABLE,
    LinkState,
    LinkValue,
    NodeValue,
    Time,
)
from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation import condensing, fire_times
from epaopt.simulation.billing import outflows
from epaopt.simulation.connectivity import may_shut, never_open
from epaopt.simulation.engine import Engine, fast_version
from epaopt.simulation.lasting_fire import LastingFireEngine
from epaopt.simulation.layout import Layout
from epaopt.simulation.parallel_pipes import BLOCKED_DIAMETER
from epaopt.simulation.results import SimulationResults as SimulationResults
from epaopt.simulation.supply import SupplyCheck
from epaopt.support.errors import SimulationError

ACCURACY = 1e-5


def verdict_version(network: Network) -> Version:
    return "2.3" if network.needs_epanet23 else "2.2"


class Simulator:
    """It starts with the file as it is today. `accuracy` None keeps the file's own.

    With `condenses`, a very long run keeps only the steps with extremes.
    """

    def __init__(
        self,
        problem: Problem,
        version: Version | None = None,
        accuracy: float | None = ACCURACY,
        condenses: bool = False,
    ) -> None:
        self.problem, self.network = problem, problem.network
        self.version = version or fast_version(self.network)
        self.design: Design | None = None
        self.accuracy = accuracy
        self._has_emitters = bool(self.network.nodes.emitter.any())
        self.most_steps = np.inf  # of the base case: a run that takes more is cut short
        self._split: frozenset[int] = frozenset()
        self.engine = Engine(problem, self.version, accuracy)
        self._frozen: Engine | None = None  # for fires
        self._frozen_design: Design | None = None
        self._burning: tuple[LastingFireEngine, Design | None] | None = None  # with the design that it has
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
        self._fire_demands = {case.demands for case in problem.loadings if case.fire}
        self._peak_times: dict[Hashable, int] = {}
        self._peaks: dict[Hashable, Snapshot] = {}
        self._hardest_steps: dict[Hashable, list[Snapshot]] = {}
        self._supply, self.layout = SupplyCheck(self.engine), Layout(problem)
        self.unbuilt = self.layout.unbuilt(self.layout.omitted(None))
        width = len(self.network.nodes) + len(self.network.links)
        steps = self.network.duration // self.engine.project.seconds("gettimeparam", Time.HYDRAULIC_STEP)
        is_too_long = condenses and steps * width > condensing.MOST_VALUES
        self._block_steps = max(condensing.BLOCK_VALUES // width, 1) if is_too_long else None

    def apply(self, design: Design) -> None:
        if design.splits.keys() != self._split:
            self._split = frozenset(design.splits)
            self.engine, self._frozen, self._burning = self._new_engine(), None, None
        self.engine.apply(design)
        self.design, self._supply.elevation = design, self.engine.elevation
        self._peaks.clear()
        self._hardest_steps.clear()
        if self.layout.has_choices:
            self.unbuilt = self.layout.unbuilt(self.layout.omitted(design))

    def run(self, loading: Loading) -> SimulationResults:
        if loading.fire and not loading.fire.duration:
            return self._run_fire(loading)
        return self.run_and_freeze(loading, ())[0]

    def rerun(self, loading: Loading, cold: bool = False) -> SimulationResults:
        """As `run`, but quicker, for a network without a duration and a loading that is no emergency.

        Unless `cold`, it starts from the last flows, so its last digits depend on the design before.
        """
        engine = self.engine
        if engine.loading is not loading:
            engine.apply_loading(loading)
        try:
            results = self._results(loading, [self._read(engine, 0, engine.solve(cold))], engine)
        except SimulationError:
            results = self._results(loading, [], engine, failed_at=0)
        return results if cold or results.unbalanced_at is None else self.rerun(loading, cold=True)

    def snapshots(self, loading: Loading, times: Collection[int]) -> list[Snapshot]:
        """The first step at or after each of these times. A fire without a duration has one step only."""
        return self.run_and_freeze(loading, times)[1]

    def run_and_freeze(
        self, loading: Loading, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        if loading.fire and loading.fire.duration:
            return self._run_lasting_fire(loading, times)
        if loading.fire:
            return self._run_fire(loading), [self.fire_snapshot(loading)]
        return self._run_period(loading, times)

    def peak_time(self, loading: Loading) -> int:
        key = loading.demands
        if key not in self._peak_times:
            self.engine.demand_model.load(loading)
            self.engine.loading = None  # so that `rerun` loads its own demands again
            self._peak_times[key] = self.engine.demand_model.peak_time()
        return self._peak_times[key]

    def fire_snapshot(self, loading: Loading) -> Snapshot:
        """The design's own peak step or its worst, with the fire on top. Raises if EPANET fails before it."""
        if loading.fire_at_any_time:
            return self._worst_fire(loading)[1]
        key = loading.demands
        if key not in self._peaks:
            without_fire, peak, time = replace(loading, fire=None), self.peak_time(loading), 0
            self.engine.apply_loading(without_fire)
            for time, _ in self.engine.steps():
                if time >= peak:
                    break
            self._peaks[key] = self.engine.snapshot(without_fire, time)
        return _with_fire(self._peaks[key], loading)

    def isolated_by(self, loading: Loading) -> Bools:
        """The junctions that its outage cuts off for the whole run."""
        if loading.outage is None or loading.closes_parallel or self._has_parallel(loading.outage):
            return np.zeros(len(self.network.nodes), bool)
        shut = never_open(self.network)
        shut[loading.outage] = True
        return self._supply.cut_off(shut)

    def tanks_run_down(self, results: SimulationResults, step: int | None = None) -> list[int]:
        """Those that began above their lowest level, and are at it in this step, or else in any."""
        head = results.head.min(axis=0) if step is None else results.head[step]
        at_first = self._supply.tanks_at_bottom(results.head[0])
        return [tank for tank in self._supply.tanks_at_bottom(head) if tank not in at_first]

    def _run_period(
        self, loading: Loading, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        engine, key, wanted = self.engine, loading.demands, sorted(times, reverse=True)
        serves_fires = key in self._fire_demands and loading.outage is None
        peak = self.peak_time(loading) if serves_fires else np.inf
        isolated = None if loading.outage is None else np.flatnonzero(self.isolated_by(loading))
        if self._leaves_nothing_to_judge(loading, isolated):
            return replace(self._results(loading, [], engine, failed_at=0), unbalanced_at=None), []
        engine.apply_loading(loading if loading.outage is None else replace(loading, outage=None), isolated)
        steps: list[_Step] = []
        snapshots, failed_at = [], None
        condenser = condensing.Condenser(self.network) if self._block_steps else None
        with self._out_of_service(loading):
            try:
                for time, warning in engine.steps():
                    if condenser and len(steps) == self._block_steps:
                        condenser.add(self._results(loading, steps, engine))
                        steps = []
                    steps.append(self._read(engine, time, warning))
                    if time >= peak and key not in self._peaks:
                        self._peaks[key] = engine.snapshot(loading, time)
                    while wanted and wanted[-1] <= time:
                        wanted.pop()
                        snapshots.append(self._snapshot(loading, time))
                    if len(steps) > self.most_steps and loading is self.problem.loadings[0]:
                        break
            except SimulationError:
                failed_at = steps[-1][0] if steps else 0
        results = self._results(loading, steps, engine, failed_at)
        if condenser:
            condenser.add(results)
        return condenser.results() if condenser else results, snapshots

    def _leaves_nothing_to_judge(self, loading: Loading, isolated: Ints | None) -> bool:
        """An outage of a pipe that is not laid, or one that cuts off every demand."""
        if loading.outage is None or isolated is None:
            return False
        if loading.closes_parallel:  # before any design, it stands for today's run of the case
            may_be_laid = self.design is None and self.problem.options.may_be_doubled[loading.outage]
            return not (may_be_laid or self._has_parallel(loading.outage))
        return bool(len(isolated)) and not np.delete(self.network.nodes.draws_water, isolated).any()

    def _run_fire(self, loading: Loading) -> SimulationResults:
        try:
            if loading.fire_at_any_time:
                return self._worst_fire(loading)[0]
            return self._run_frozen(loading, self.fire_snapshot(loading))
        except SimulationError:
            return self._results(loading, [], self._fire_engine(), failed_at=self.peak_time(loading))

    def _worst_fire(self, loading: Loading) -> tuple[SimulationResults, Snapshot]:
        if (key := loading.demands) not in self._hardest_steps:
            self.engine.apply_loading(without_fire := replace(loading, fire=None))
            steps = (self.engine.snapshot(without_fire, time) for time, _ in self.engine.steps())
            self._hardest_steps[key] = fire_times.hardest_steps(self.network, steps)
        fires = (_with_fire(step, loading) for step in self._hardest_steps[key])
        runs = ((self._run_frozen(loading, fire), fire) for fire in fires)
        return min(runs, key=lambda run: fire_times.standing(self.network, loading, run[0]))

    def _run_frozen(self, loading: Loading, snapshot: Snapshot) -> SimulationResults:
        engine = self._fire_engine()
        engine.freeze(snapshot)
        return self._results(loading, [self._read(engine, snapshot.time, engine.solve(cold=True))], engine)

    def _fire_engine(self) -> Engine:
        if self._frozen is None:
            self._frozen, self._frozen_design = self._new_engine(), None
            self._frozen.demand_model.deliver_in_full()  # or low pressure would shed the fire flow
        if self.design is not None and self.design is not self._frozen_design:
            self._frozen.apply(self.design)
            self._frozen_design = self.design
        return self._frozen

    def _run_lasting_fire(
        self, loading: Loading, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        peak = self.peak_time(loading)
        starts = fire_times.outbreaks(self.network, peak) if loading.fire_at_any_time else [peak]
        runs = (self._burn(loading, start, times) for start in starts)
        return min(runs, key=lambda run: fire_times.standing(self.network, loading, run[0]))

    def _burn(
        self, loading: Loading, start: int, times: Collection[int]
    ) -> tuple[SimulationResults, list[Snapshot]]:
        if self._burning is None:
            self._burning = LastingFireEngine(self.problem, self.version, self.accuracy, self._split), None
        engine, wanted = self._burning[0], sorted(times, reverse=True)
        if self.design is not None and self.design is not self._burning[1]:
            engine.apply(self.design)
            self._burning = engine, self.design
        engine.set_fire(loading, start)
        steps: list[_Step] = []
        snapshots, failed_at = [], None
        try:
            for time, warning in engine.steps():
                steps.append(self._read(engine, time, warning))
                while wanted and wanted[-1] <= time:
                    wanted.pop()
                    snapshots.append(engine.snapshot(loading, time))
        except SimulationError:
            failed_at = steps[-1][0] if steps else start
        return self._results(loading, steps, engine, failed_at), snapshots

    def _snapshot(self, loading: Loading, time: int) -> Snapshot:
        snapshot = self.engine.snapshot(loading, time)
        if loading.outage is not None and not loading.closes_parallel:
            snapshot.closed[loading.outage] = True
        return snapshot

    def _read(self, engine: Engine, time: int, warning: int) -> "_Step":
        get, handle, out = engine.project.get_link_value, engine.project.handle, ctypes.c_double()
        target = ctypes.byref(out)
        gauges = [get(handle, link, what, target) or out.value for link, what in self._gauges]
        if self.network.has_leakage:
            gauges.append(engine.project.node_values(NodeValue.LEAKAGE).sum() * self.network.units.flow)
        if not warning:
            return time, engine.heads(), engine.flows(), gauges, [], []
        states = [engine.state_of(pump) for pump in self.pumps.tolist()] if warning == PUMP_WARNING else []
        codes = [warning, UNSTABLE] if warning > UNSTABLE and engine.ran_out_of_trials() else [warning]
        return time, engine.heads(), engine.flows(), gauges, codes, states

    def _results(
        self, loading: Loading, steps: "list[_Step]", engine: Engine, failed_at: int | None = None
    ) -> SimulationResults:
        """`failed_at` is the time of an error that ended the run."""
        if not steps:
            blank = np.full(len(self.network.nodes), np.nan), np.zeros(len(self.network.links))
            steps = [(failed_at or 0, *blank, [0.0] * (len(self._gauges) + 1), [], [])]
        times, head, flow, gauges = map(np.array, list(zip(*steps, strict=True))[:4])
        shut = np.zeros(flow.shape, bool)
        shut[:, self._may_shut] = flow[:, self._may_shut] == 0  # EPANET gives a shut link no flow at all
        if loading.outage is not None and not (loading.closes_parallel or self._has_parallel(loading.outage)):
            shut[:, loading.outage] = True
        warnings = tuple((step[0], code) for step in steps for code in step[4])
        unbalanced = [time for time, code in warnings if code == UNBALANCED]
        unbalanced += [] if failed_at is None else [failed_at]
        unsolved = ~np.isfinite(head.sum(axis=1) + flow.sum(axis=1))
        has_unsolved = unsolved.any()
        shut_if_solved = shut & ~unsolved[:, None] if has_unsolved else shut
        supply = self._supply.of_run(
            loading, times, head, flow, shut_if_solved, lambda time: engine.demand_model.required(time)
        )
        if self.layout.has_choices:
            supply.lapsed |= self.unbuilt
        if has_unsolved:
            supply.lapsed[unsolved], head[unsolved], flow[unsolved] = True, self.network.nodes.elevation, 0.0
            unbalanced += times[unsolved].tolist()
        pumps, lost = len(self.pumps), gauges[:, -1] if self.network.has_leakage else None
        if self._has_emitters:
            emitted = (outflows(self.network, head) * ~supply.lapsed).sum(axis=1)
            lost = emitted if lost is None else emitted + lost
        return SimulationResults(
            times=times,
            head=head,
            flow=flow,
            shut=shut,
            power=gauges[:, :pumps],
            speed=gauges[:, pumps : 2 * pumps],
            valve_state=gauges[:, 2 * pumps : len(self._gauges)],
            lost=lost,
            lapsed=supply.lapsed if supply.lapsed.any() else None,
            unserved=supply.unserved,
            unbalanced_at=min(unbalanced, default=None),
            empty_tanks=supply.empty_tanks,
            trapped=supply.trapped,
            fell_back=engine.fell_back,
            warnings=warnings,
            pump_trouble=tuple(
                (int(self.pumps[column]), step[0], state)
                for step in steps
                for column, state in enumerate(step[5])
                if state in (LinkState.HEAD_TOO_HIGH, LinkState.PAST_CURVE)
            ),
        )

    @contextmanager
    def _out_of_service(self, loading: Loading) -> Iterator[None]:
        """Shuts one pipe alone: another beside it stays in service."""
        link = loading.outage
        if link is None or (loading.closes_parallel and not self._has_parallel(link)):
            yield
            return
        links, project = self.network.links, self.engine.project
        index = self.engine.parallel_index(link) if loading.closes_parallel else link + 1
        what, value = LinkValue.INITIAL_STATUS, 0.0
        if links.switched[link] or links.kind[link] == LinkKind.CHECK_VALVE_PIPE:
            what, value = LinkValue.DIAMETER, BLOCKED_DIAMETER / self.network.units.diameter
        before = project.real("getlinkvalue", index, what)
        project.call("setlinkvalue", index, what, value)
        try:
            yield
        finally:
            project.call("setlinkvalue", index, what, before)
            if what is LinkValue.DIAMETER:
                self.engine.renew_minor_losses(np.array([link]))

    def _has_parallel(self, link: int) -> bool:
        diameters = self.problem.options.parallel_diameter
        return self.design is not None and bool(diameters[link, self.design.option[link]] > 0)

    def _new_engine(self) -> Engine:
        return Engine(self.problem, self.version, self.accuracy, self._split)


# The last two are the warnings and the states of the pumps.
_Step = tuple[int, Floats, Floats, list[float], list[int], list[int]]


def _with_fire(step: Snapshot, loading: Loading) -> Snapshot:
    assert loading.fire
    demand = step.demand.copy()
    demand[loading.fire.node] += loading.fire.flow
    return replace(step, loading=loading.name, demand=demand, limits=loading.limits)
