"""Carries out one task: a chain of tactics that may go a little uphill, and the best design on its way."""

from math import inf

import numpy as np

from epaopt.optimization.search.as_saved import offered
from epaopt.optimization.search.bench import Point
from epaopt.optimization.search.starts import economic_point
from epaopt.optimization.search.tactics import Tactics
from epaopt.optimization.search.tasks import TACTICS, Report, Task
from epaopt.optimization.search.widening import widened
from epaopt.optimization.search.workshop import Workshop
from epaopt.problem.design import Design

# A chain goes uphill by about one move's saving. With more decisions than this it goes less far, since it
# seldom returns to the same place to come down.
_WARM_DECISIONS = 200


def explore(workshop: Workshop, task: Task) -> Report:
    bench, rng = workshop.bench, np.random.default_rng([task.seed, task.number])
    bench.begin(task.deadline)
    work, runs, tactics = bench.work, bench.simulator.runs, Tactics(workshop, rng, task.mates)
    best_point, best = offered(workshop, tactics.descent, _first_point(workshop, tactics, task, rng))
    current = best_point
    spent, gained = np.zeros(len(TACTICS)), np.zeros(len(TACTICS))
    temperature = min(_WARM_DECISIONS / len(bench.decisions), 1.0)
    while bench.work - work < task.work and not bench.out_of_time:
        tactic, before = int(rng.choice(len(TACTICS), p=task.odds)), bench.work
        saving = bench.decisions.typical_saving(current.choice)
        ceiling = current.cost + saving * temperature * rng.exponential()
        found = tactics.play(list(TACTICS)[tactic], current, ceiling if current.holds else inf)
        bench.work = max(bench.work, before + 1)
        spent[tactic] += bench.work - before
        current = found or (current if current.holds else tactics.descent.nearest or current)
        if current.rank >= best.rank:
            continue
        current, rival = offered(workshop, tactics.descent, current)
        if rival.rank < best.rank:
            gained[tactic] += 1.0 if best.shortfall else np.log1p((best.cost - rival.cost) / (saving or 1.0))
            best, best_point = rival, current
    return Report(
        best=best,
        split=_best_split(workshop, tactics, task, best_point) if bench.problem.split else None,
        work=max(bench.work - work, 1),
        simulations=bench.simulator.runs - runs,
        spent=spent,
        gained=gained,
    )


def _first_point(workshop: Workshop, tactics: Tactics, task: Task, rng: np.random.Generator) -> Point:
    bench, forests = workshop.bench, workshop.forests
    if task.parent is None:
        length = (bench.network.links.length + 1e-3) * rng.lognormal(0, task.noise, len(bench.links))
        point = economic_point(bench, forests.flows(forests.shortest_paths(length)))
    else:
        point = bench.evaluate(task.parent)
    if task.kind != "improve":
        found = tactics.from_flows(point, task.regrafts) or tactics.descent.nearest or point
        point = min(point, found, key=lambda either: either.rank)
    for before, after in task.gains:
        point = tactics.transplant(point, after, before != after, point.cost if point.holds else inf) or point
    if point.holds:
        return point
    if mended := tactics.descent.settle(point, patience=5):
        return mended
    nearest = tactics.descent.nearest or point
    if (wider := widened(bench, nearest)) is nearest:
        return nearest
    return tactics.descent.settle(wider, patience=5) or tactics.descent.nearest or nearest


def _best_split(
    workshop: Workshop, tactics: Tactics, task: Task, point: Point
) -> tuple[Design, float] | None:
    origins, found = [], None
    if tactics.best_relaxation:
        origins.append((tactics.best_relaxation.point.position, tactics.best_relaxation.point.states[0].flow))
    if task.kind != "improve" or (point.choice != task.parent).any():
        origins.append((workshop.bench.decisions.position_of(point.choice), point.states[0].flow))
    for position, flow in origins:
        found = workshop.splitter.finished(position, flow, found[1] if found else task.split_ceiling) or found
    return found
