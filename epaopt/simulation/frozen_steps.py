"""A few steps of a long period, with tank levels and link states frozen, that stand in for all of it."""

from dataclasses import dataclass, replace

from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import Simulator
from epaopt.support.errors import SimulationError


@dataclass(frozen=True, eq=False)
class FrozenSteps:
    snapshots: tuple[Snapshot, ...]
    shares: Floats  # of the period


class FrozenSimulator(Simulator):
    """Whatever the loading, a run is those steps."""

    def __init__(self, problem: Problem, frozen: FrozenSteps) -> None:
        super().__init__(problem)
        self._engines = [self.engine, *(self._new_engine() for _ in frozen.snapshots[1:])]
        for engine, snapshot in zip(self._engines, frozen.snapshots, strict=True):
            engine.freeze(snapshot)
        self._shares = frozen.shares

    def apply(self, design: Design) -> None:
        for engine in self._engines:
            engine.apply(design)
        self.design = design

    def run(self, loading: Loading) -> SimulationResults:
        return self.rerun(loading, cold=True)

    def rerun(self, loading: Loading, cold: bool = False) -> SimulationResults:
        try:
            steps = [self._read(engine, k, engine.solve(cold)) for k, engine in enumerate(self._engines)]
        except SimulationError:
            return self._results(loading, [], self.engine, failed_at=0)
        return replace(self._results(loading, steps, self.engine), given_shares=self._shares)
