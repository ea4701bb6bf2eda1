"""Decides what the workers try next.

A lineage is a start and all that descends from it. The cheapest lineage gets the work for as long as it
gains; the longer it stalls, the more goes to the others and to new starts.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from epaopt.optimization.search.tasks import TACTICS, Candidate, Report, Task
from epaopt.problem.arrays import Floats, Ints

_FIRST_TREES, _FIRST_TREES_IF_LARGE, _LARGE = 4, 2, 2500  # decisions
_MOST_LINEAGES = 6
_TASK_WORK = 80
_STALL = 1.0
_EVEN_SHARE = 0.5  # of the work is spread evenly over the tactics; the rest follows their recent gains
_MEMORY = 0.97


@dataclass
class _Lineage:
    best: Candidate
    stalled: float = 0.0  # work handed out since its last gain
    gains: list[tuple[Ints, Ints]] = field(default_factory=list)


class Population:
    def __init__(self, decisions: int, starts: list[Ints], seed: int) -> None:
        self._seed, self._rng = seed, np.random.default_rng(seed)
        self._patience = _STALL * (60 + decisions)
        self._first_trees = _FIRST_TREES_IF_LARGE if decisions > _LARGE else _FIRST_TREES
        self._starts, self._trees, self._count = list(starts), 0, 0
        self._lineages: dict[int, _Lineage] = {}
        self._spent, self._gained = np.ones(len(TACTICS)), np.zeros(len(TACTICS))
        self._since_fresh = 0.0

    def next_task(self) -> Task:
        self._count += 1
        task = Task(number=self._count, seed=self._seed, lineage=self._count, kind="fresh", odds=self._odds())
        if self._starts and (self._trees or len(self._starts) > 1):
            return replace(task, kind="relax", parent=self._starts.pop(0), regrafts=3 * (not self._starts))
        ranked = sorted(self._lineages, key=lambda key: self._lineages[key].best.rank)
        claims = [
            self._lineages[key].stalled / self._patience + 0.5 * place for place, key in enumerate(ranked)
        ]
        if (
            self._trees < self._first_trees
            or not ranked
            or (min(claims) > 1 and self._since_fresh > self._patience)
        ):
            self._trees, self._since_fresh = self._trees + 1, 0.0
            return replace(
                task,
                noise=self._rng.uniform(0.2, 0.7) * (self._trees > 1),
                regrafts=0 if self._trees % 4 == 3 else 3,
            )
        key = ranked[int(np.argmin(claims))]
        lineage = self._lineages[key]
        gains, lineage.gains = tuple(lineage.gains), []
        lineage.stalled += _TASK_WORK
        self._since_fresh += _TASK_WORK
        # A lineage that took parts of better designs while it still gains would soon be a copy of the best.
        donors = ranked if lineage.stalled > _TASK_WORK else ranked[ranked.index(key) :]
        mates = tuple(self._lineages[other].best.choice for other in donors if other != key)
        return replace(
            task,
            lineage=key,
            kind="improve",
            parent=lineage.best.choice,
            mates=mates,
            gains=gains,
            work=_TASK_WORK,
        )

    def take(self, task: Task, report: Report) -> None:
        self._spent = _MEMORY * self._spent + report.spent
        self._gained = _MEMORY * self._gained + report.gained
        found, lineage = report.best, self._lineages.get(task.lineage)
        if task.kind == "improve" and (found.choice == task.parent).all():
            return
        if lineage is None:
            self._lineages[task.lineage] = _Lineage(found)
        else:
            assert task.parent is not None
            loser = max(found, lineage.best, key=lambda candidate: candidate.rank)
            if (loser.choice != task.parent).any():
                lineage.gains.append((task.parent, loser.choice))
            if found.rank < lineage.best.rank:
                lineage.best, lineage.stalled = found, 0.0
        self._cull()

    def _cull(self) -> None:
        """Drop a lineage that has become like a better one, and then the worst of those that stalled."""
        kept: dict[int, _Lineage] = {}
        for key, lineage in sorted(
            self._lineages.items(), key=lambda entry: (entry[1].best.rank, -entry[1].stalled)
        ):
            if all((lineage.best.choice != other.best.choice).sum() > 2 for other in kept.values()):
                kept[key] = lineage
        if len(kept) > _MOST_LINEAGES:
            tried = [key for key in list(kept)[1:] if kept[key].stalled > 0.3 * self._patience]
            del kept[(tried or list(kept))[-1]]
        self._lineages = kept

    def _odds(self) -> Floats:
        rate = self._gained / self._spent
        share = _EVEN_SHARE / len(TACTICS) + (1 - _EVEN_SHARE) * (rate + 1e-300) / (rate + 1e-300).sum()
        odds = share / np.array(list(TACTICS.values()))
        return odds / odds.sum()
