"""Decides what the workers try next.

A trajectory is a start and all that descends from it. The cheapest gets the work for as long as it gains;
the longer it stalls, the more goes to the others and to new starts.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from epaopt.optimization.search.settings import OPERATORS, Settings
from epaopt.optimization.search.tasks import Candidate, Report, Task
from epaopt.problem.arrays import Floats, Ints


@dataclass
class Trajectory:
    incumbent: Candidate
    stalled: float = 0.0  # work handed out since its last gain
    gains: list[tuple[Ints, Ints]] = field(default_factory=list)


class Population:
    def __init__(
        self, variables: int, starts: list[Candidate], seed: int, settings: Settings, is_slow: bool
    ) -> None:
        """A slow network has time for no new trees, and for few steps in a task."""
        self._seed, self._rng, self._settings = seed, np.random.default_rng(seed), settings
        self._patience = 60 + variables
        self._first_trees = settings.first_trees // (1 + (variables > settings.many_variables))
        self._slow_start = starts[0] if is_slow else None
        self._starts, self._trees, self._count = list(starts), 0, 0
        self._trajectories: dict[int, Trajectory] = {}
        self._spent, self._gained = np.ones(len(settings.operators)), np.zeros(len(settings.operators))
        self._since_fresh = 0.0

    def next_task(self) -> Task:
        self._count, trajectories, work = self._count + 1, self._trajectories, self._settings.task_work
        task = Task(
            number=self._count, seed=self._seed, trajectory=self._count, kind="fresh", odds=self._odds()
        )
        if self._slow_start and not trajectories:
            return replace(
                task, kind="relax", parent=self._slow_start, steps=self._settings.slow_steps[self._count > 1]
            )
        if self._slow_start:
            work //= 8
        elif self._starts and (self._trees or len(self._starts) > 1):
            return replace(task, kind="relax", parent=self._starts.pop(0), exchanges=3 * (not self._starts))
        ranked = sorted(trajectories, key=lambda key: trajectories[key].incumbent.rank)
        claims = [
            trajectories[key].stalled / self._patience + 0.5 * place for place, key in enumerate(ranked)
        ]
        is_stale = min(claims, default=0) > 1 and self._since_fresh > self._patience
        if not self._slow_start and (self._trees < self._first_trees or not ranked or is_stale):
            self._trees, self._since_fresh = self._trees + 1, 0.0
            noise = self._rng.uniform(0.2, 0.7) * (self._trees > 1)
            return replace(task, noise=noise, exchanges=0 if self._trees % 4 == 3 else 3)
        key = ranked[int(np.argmin(claims))]
        chosen = trajectories[key]
        gains, chosen.gains = tuple(chosen.gains), []
        chosen.stalled += work
        self._since_fresh += work
        # One that took parts of better designs while it still gains would soon be a copy of the best.
        donors = ranked if chosen.stalled > work else ranked[ranked.index(key) :]
        mates = tuple(trajectories[other].incumbent.choice for other in donors if other != key)
        return replace(
            task, trajectory=key, kind="improve", parent=chosen.incumbent, mates=mates, gains=gains, work=work
        )

    def take(self, task: Task, report: Report) -> None:
        self._spent = self._settings.gain_memory * self._spent + report.spent
        self._gained = self._settings.gain_memory * self._gained + report.gained
        found, trajectory, parent = report.best, self._trajectories.get(task.trajectory), task.parent
        if parent and task.kind == "improve" and not found.distance(parent) and found.rank >= parent.rank:
            return
        if trajectory is None:
            self._trajectories[task.trajectory] = Trajectory(found)
        else:
            assert parent is not None
            loser = max(found, trajectory.incumbent, key=lambda candidate: candidate.rank)
            if (loser.choice != parent.choice).any():
                trajectory.gains.append((parent.choice, loser.choice))
            if found.rank < trajectory.incumbent.rank:
                trajectory.incumbent, trajectory.stalled = found, 0.0
        self._cull()

    def _cull(self) -> None:
        """Drop a trajectory that has become like a better one, and then the worst of those that stalled."""
        kept: dict[int, Trajectory] = {}
        for key, one in sorted(
            self._trajectories.items(), key=lambda entry: (entry[1].incumbent.rank, -entry[1].stalled)
        ):
            if all(one.incumbent.distance(other.incumbent) > 2 for other in kept.values()):
                kept[key] = one
        if len(kept) > self._settings.most_trajectories:
            tried = [key for key in list(kept)[1:] if kept[key].stalled > 0.3 * self._patience]
            del kept[(tried or list(kept))[-1]]
        self._trajectories = kept

    def _odds(self) -> Floats:
        rate, even = self._gained / self._spent + 1e-300, self._settings.even_share
        share = even / len(rate) + (1 - even) * rate / rate.sum()
        return np.asarray(share / [OPERATORS[name] for name in self._settings.operators])
