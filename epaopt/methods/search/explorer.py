"""One worker's share of the search: a chain of disturbances, each followed by a descent."""

from collections.abc import Sequence
from functools import cached_property
from math import inf
from typing import cast

import numpy as np

from epaopt.methods.search.bench import Bench, Point
from epaopt.methods.search.descent import Descent
from epaopt.methods.search.flows import FlowSearch, Relaxation
from epaopt.methods.search.regions import Regions
from epaopt.methods.search.rerouting import Detour, Rerouter
from epaopt.methods.search.splitting import Splitter
from epaopt.methods.search.starts import Forests, economic_point
from epaopt.methods.search.tasks import TACTICS, Candidate, Report, Task
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design, Lift
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.problem.snapshot import Snapshot

_TEMPERATURE = 0.3  # how far uphill a chain goes, in typical savings of one move
_AS_SAVED_MISS = 1e-6  # the shortfall of a design that fails only at the file's own accuracy


class Workshop:
    """What a worker keeps from task to task."""

    def __init__(
        self,
        problem: Problem,
        snapshots: Sequence[Snapshot],
        solver: Solver = "highs",
        lifts: tuple[Lift, ...] = (),
    ) -> None:
        self.bench = Bench(problem, snapshots, solver, lifts)
        self.regions, self.forests = Regions(self.bench), Forests(self.bench)

    @cached_property
    def splitter(self) -> Splitter:
        return Splitter(self.bench)

    def candidate(self, point: Point) -> Candidate:
        looks_wrong = point.holds and not self.bench.holds_as_saved(self.bench.design(point.choice))
        return Candidate(point.choice, point.cost, _AS_SAVED_MISS if looks_wrong else point.shortfall)


def explore(workshop: Workshop, task: Task) -> Report:
    return _Chain(workshop, task).run()


class _Chain:
    def __init__(self, workshop: Workshop, task: Task) -> None:
        self._workshop, self._task = workshop, task
        self._bench, self._regions = workshop.bench, workshop.regions
        self._rng = np.random.default_rng([task.seed, task.number])
        self._descent = Descent(self._bench, self._regions, self._rng)
        self._rerouter = Rerouter(self._bench, self._regions, workshop.forests, self._rng)
        self._best_relaxation: Relaxation | None = None

    def run(self) -> Report:
        bench, task = self._bench, self._task
        bench.begin(task.deadline)
        work, runs = bench.work, bench.simulator.runs
        current = best_point = self._first_point()
        best = self._workshop.candidate(current)
        spent, gained = np.zeros(len(TACTICS)), np.zeros(len(TACTICS))
        while bench.work - work < task.work and not bench.out_of_time:
            tactic, before = int(self._rng.choice(len(TACTICS), p=task.shares)), bench.work
            ceiling = current.cost + self._uphill(current) if current.holds else inf
            found = self._disturb(TACTICS[tactic], current, ceiling)
            bench.work = max(bench.work, before + 1)
            spent[tactic] += bench.work - before
            current = found or (current if current.holds else self._descent.nearest or current)
            if (current.shortfall, current.cost) < best.rank and (
                rival := self._workshop.candidate(current)
            ).rank < best.rank:
                gained[tactic] += best.cost - rival.cost if not best.shortfall else 0.0
                best, best_point = rival, current
        split = self._split(best_point) if bench.problem.split else None
        counts = {"work": max(bench.work - work, 1), "simulations": bench.simulator.runs - runs}
        return Report(best=best, split=split, spent=spent, gained=gained, **counts)

    def _first_point(self) -> Point:
        bench, task = self._bench, self._task
        if task.parent is None:
            length = (bench.network.links.length + 1e-3) * self._rng.lognormal(
                0, task.noise, len(bench.links)
            )
            forests = self._workshop.forests
            point = economic_point(bench, forests.flows(forests.shortest_paths(length)))
        else:
            point = bench.evaluate(task.parent)
        if task.kind != "improve":
            relaxed = self._relax(point.choice, point.states[0].flow, steps=40)
            found = self._descent.settle(self._rounded(relaxed), patience=5)
            point = min(point, found or self._descent.nearest or point, key=lambda p: (p.shortfall, p.cost))
        for before, after in task.grafts:
            point = self._taken(point, after, before != after, point.cost if point.holds else inf) or point
        return (
            point
            if point.holds
            else self._descent.settle(point, patience=5) or self._descent.nearest or point
        )

    def _disturb(self, tactic: str, point: Point, ceiling: float) -> Point | None:
        if tactic in ("polish", "ilp"):
            centre = self._regions.node_of(self._regions.any_busy(point, self._rng))
            return self._descent.settle(point, centre=centre, whole=tactic == "ilp")
        if tactic == "kick" or (tactic == "cross" and not self._task.mates):
            return self._kick(point, ceiling)
        if tactic == "cross":
            return self._cross(point, ceiling)
        choice = self._rerouter.rerouted(point, cast(Detour, tactic.removesuffix("+lp")))
        if choice is None:
            return None
        if not tactic.endswith("+lp"):
            return self._taken(point, choice, choice != point.choice, ceiling)
        centre = self._somewhere(choice != point.choice)
        reach = self._regions.reach(point, choice, centre, self._rng)
        relaxed = self._relax(choice, point.states[0].flow, steps=10, cutoff=ceiling, reach=reach)
        if relaxed.value > ceiling:
            return None
        return self._descent.settle(self._rounded(relaxed), ceiling, centre=centre, shunned=point, patience=3)

    def _kick(self, point: Point, ceiling: float) -> Point | None:
        decisions, rng = self._bench.decisions, self._rng
        first = self._regions.any_busy(point, rng)
        centre = self._regions.node_of(first)
        distance = self._regions.decision_ranks(self._regions.node_ranks(centre)) * rng.lognormal(
            0, 1, len(decisions)
        )
        kicked = np.union1d(np.argsort(distance)[: rng.integers(0, 4)], first)
        rung = decisions.rung_of[decisions.every, point.choice]
        steps = rng.choice([1, 1, 2], len(kicked)), rng.choice([-2, -1, -1, 1], len(kicked))
        rung[kicked] += np.where(rung[kicked] == 0, *steps)
        choice = point.choice.copy()
        choice[kicked] = decisions.on_rungs(rung)[kicked]
        return self._descent.settle(
            self._bench.evaluate(choice), ceiling, centre=centre, held=kicked, shunned=point
        )

    def _cross(self, point: Point, ceiling: float) -> Point | None:
        mate = self._task.mates[self._rng.integers(len(self._task.mates))]
        if (mate == point.choice).all():
            return None
        return self._taken(point, mate, self._regions.patch_of(mate != point.choice, self._rng), ceiling)

    def _taken(self, point: Point, other: Ints, where: Bools, ceiling: float) -> Point | None:
        """Give the point the other's options in these places, and descend from there."""
        choice = np.where(where, other, point.choice)
        if (choice == point.choice).all():
            return None
        centre = self._somewhere(choice != point.choice)
        return self._descent.settle(self._bench.evaluate(choice), ceiling, centre=centre, shunned=point)

    def _somewhere(self, among: Bools) -> int:
        return self._regions.node_of(int(self._rng.choice(np.flatnonzero(among))))

    def _relax(
        self, choice: Ints, flow: Floats, steps: int, cutoff: float = inf, reach: Floats | float = 1.0
    ) -> Relaxation:
        position = self._bench.decisions.position_of(choice)
        relaxed = FlowSearch(self._bench, position, flow, reach=reach).run(steps, 1e-4, cutoff)
        if not self._best_relaxation or relaxed.value < self._best_relaxation.value:
            self._best_relaxation = relaxed
        return relaxed

    def _rounded(self, relaxed: Relaxation) -> Point:
        rung = np.floor(relaxed.point.position + self._rng.uniform(0.4, 0.8)).astype(int)
        return self._bench.evaluate(self._bench.decisions.on_rungs(rung))

    def _uphill(self, point: Point) -> float:
        decisions = self._bench.decisions
        down = decisions.neighbours[decisions.every, point.choice, 0]
        saving = (decisions.cost[decisions.every, point.choice] - decisions.cost[decisions.every, down])[
            down >= 0
        ]
        return _TEMPERATURE * abs(float(np.median(saving))) * self._rng.exponential() if len(saving) else 0.0

    def _split(self, point: Point) -> tuple[Design, float] | None:
        origins, found = [], None
        if (
            self._task.parent is None
            or (point.choice != self._task.parent).any()
            or self._task.kind == "relax"
        ):
            origins.append((self._bench.decisions.position_of(point.choice), point.states[0].flow))
        if self._best_relaxation:
            origins.append((self._best_relaxation.point.position, self._best_relaxation.point.states[0].flow))
        for position, flow in origins:
            ceiling = found[1] if found else self._task.split_ceiling
            found = self._workshop.splitter.finished(position, flow, ceiling) or found
        return found
