"""A fresh start from the steady search, on the few steps that bind. It can reroute a whole network."""

from collections import Counter
from dataclasses import replace

import numpy as np

from epaopt.optimization.operation.rig import Rig, Trial
from epaopt.optimization.search.steady import Search
from epaopt.problem.design import Design
from epaopt.problem.run import Run
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.simulator import SimulationResults

MOST_SNAPSHOTS = 8
_STEPS_OF_A_PERIOD = 3
_EFFORT = 0.06
_INFLOW_BAND = 0.1  # of a tank's greatest flow


def redesigned(rig: Rig, trial: Trial, run: Run) -> Design | None:
    """The cheapest design for the trial's critical steps, or the nearest. It need not hold in the others."""
    rig.simulator.apply(trial.design)
    snapshots: list[Snapshot] = []
    for position in sorted(
        trial.cases, key=lambda position: (position > 0, trial.cases[position].margin.min())
    ):
        if len(snapshots) < MOST_SNAPSHOTS and not trial.cases[position].is_broken:
            snapshots += _frozen(rig, trial, position)
    if not snapshots:
        return None
    problem = replace(rig.problem, split=False)
    outcome = Search(problem, snapshots, replace(run, starts=(trial.design,)), _EFFORT).solve()
    rig.simulations += outcome.simulations
    rig.work += outcome.simulations * len(snapshots) * rig.step_work
    if outcome.interrupted:
        raise KeyboardInterrupt
    return outcome.design or outcome.nearest


def _frozen(rig: Rig, trial: Trial, position: int) -> list[Snapshot]:
    loading, results = rig.problem.loadings[position], trial.cases[position].results
    table = rig.margins.table(loading, results, trial.design.option)
    table[:, rig.tanks.nodes] = np.inf
    worst, votes = table.min(axis=0), Counter[int]()
    for column in np.flatnonzero(np.isfinite(worst)):
        votes[int(table[:, column].argmin())] += 1 + int(100 / (max(worst[column], 0) + 1))
    steps = sorted(step for step, _ in votes.most_common(1 if loading.is_emergency else _STEPS_OF_A_PERIOD))
    snapshots = rig.simulator.snapshots(loading, results.times[steps].tolist())
    return [
        _banded(rig, _lapsed(snapshot, results, step), results, step, not position)
        for snapshot, step in zip(snapshots, steps, strict=False)
    ]


def _lapsed(snapshot: Snapshot, results: SimulationResults, step: int) -> Snapshot:
    if results.lapsed is None:
        return snapshot
    dry, limits = results.lapsed[step], snapshot.limits
    limits = replace(
        limits,
        min_pressure=np.where(dry, -np.inf, limits.min_pressure),
        max_pressure=np.where(dry, np.inf, limits.max_pressure),
    )
    return replace(snapshot, limits=limits, demand=np.where(dry, 0.0, snapshot.demand))


def _banded(
    rig: Rig, snapshot: Snapshot, results: SimulationResults, step: int, has_floors: bool
) -> Snapshot:
    """A frozen tank never runs dry, so each has to fill or drain about as it does now."""
    if not (has_floors and len(rig.tanks)):
        return snapshot
    inflow, least = results.flow @ rig.tanks.filling, np.full(len(snapshot.demand), -np.inf)
    least[rig.tanks.nodes] = inflow[step] - _INFLOW_BAND * np.abs(inflow).max(axis=0)
    if not rig.network.duration:
        for floor in rig.problem.tank_floors:
            least[floor.node] = floor.inflow
    return replace(snapshot, min_inflow=least)
