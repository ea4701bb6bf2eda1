"""Near-optimal designs that really differ: each comes from a search that pays extra for repeating a size."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.optimization import auto
from epaopt.optimization.search.bench import Point
from epaopt.optimization.search.steady import Search
from epaopt.pipeline.findings import Findings
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run
from epaopt.simulation.steady import is_steady
from epaopt.studies.batch import Batch
from epaopt.studies.refining import Refiner
from epaopt.studies.runners import Failure
from epaopt.studies.tasks import Solved
from epaopt.studies.variants import bench_for, cheapest_first, first_valid, in_whole_sizes, open_designs

PENALTIES = (0.12, 0.5)  # for a repeated size, as a share of the mean cost per metre
_EFFORT, _STEPS = 0.25, 20
_METRES_PER_SHARE = 20.0
_ROUNDING = 1e-9


def run_alternatives(batch: Batch, count: int, within: float, apart: float) -> None:
    open_designs(batch, count)
    with batch.until_interrupted():
        if (base := cheapest_first(batch)) is None:
            return
        found = [base]
        while len(found) < count and (other := _next(batch, base.findings, found, apart)):
            if _cost(other) > (1 + within) * _cost(found[0]):
                break
            found = sorted([*found, other], key=_cost)
            _enter(batch, found)
        _enter(batch, found := [one for one in found if _cost(one) <= (1 + within) * _cost(found[0])])
        batch.enter_missing(
            len(found),
            f"No further design was found within {100 * within:.4g}% of the cheapest that differs from "
            f"each of the others in {100 * apart:.4g}% of the length.",
        )


def difference(problem: Problem, one: Design, other: Design) -> float:
    """The share of the length open to choice that the two lay differently."""
    length = _open_length(problem)
    unlike = (one.option != other.option).astype(float)
    for link in one.splits.keys() | other.splits.keys():
        first, second = _shares(one, link), _shares(other, link)
        unlike[link] = 1 - sum(min(share, second.get(option, 0.0)) for option, share in first.items())
    return float(length @ unlike / (length.sum() or 1.0))


def cheapest_apart(base: Findings, known: Sequence[Design], apart: float, penalty: float) -> Solved | None:
    began, problem, bench = time.monotonic(), base.problem, bench_for(base)
    if not len(bench.decisions):
        return None
    study, penalised = base.study, _penalised(problem, known, penalty)
    run = Run(solver=study.solver, seed=study.seed, time_limit=study.time_limit and study.time_limit / 2)
    is_plain = is_steady(problem) and not problem.heads
    outcome = (
        Search(penalised, bench.snapshots, run, _EFFORT).solve() if is_plain else auto.solve(penalised, run)
    )
    designs = [design for design in (outcome.design, *outcome.runners_up) if design]

    def goal(point: Point) -> Floats:
        design = bench.design(point.choice)
        return _METRES_PER_SHARE * (np.array([difference(problem, design, other) for other in known]) - apart)

    if is_plain:
        refiner = Refiner(bench, goal, study.seed)
        refiner.refine([in_whole_sizes(bench, design) for design in (*designs[:1], known[0])], _STEPS)
        designs += map(bench.design, refiner.found)
    designs = [
        design
        for design in designs
        if all(difference(problem, design, other) >= apart - _ROUNDING for other in known)
    ]
    designs.sort(key=lambda design: objective.cost(problem, design))
    return first_valid(base, designs, began, outcome.simulations + bench.simulator.runs)


def _next(batch: Batch, base: Findings, found: list[Solved], apart: float) -> Solved | None:
    known = [_design(one) for one in found]
    for penalty in PENALTIES:
        batch.runner.submit(penalty, cheapest_apart, base, known, apart, penalty)
    answers = dict(batch.answers())
    batch.warnings += [
        f"A search for an alternative was lost. {answer.reason}"
        for answer in answers.values()
        if isinstance(answer, Failure)
    ]
    return min((one for key in PENALTIES if isinstance(one := answers[key], Solved)), key=_cost, default=None)


def _enter(batch: Batch, found: list[Solved]) -> None:
    for k, one in enumerate(found):
        batch.enter(k, one)
        shares = [difference(one.findings.problem, _design(one), _design(other)) for other in found[:k]]
        batch.rows[k] = replace(batch.rows[k], difference=min(shares, default=None))


def _penalised(problem: Problem, known: Sequence[Design], penalty: float) -> Problem:
    options, length = problem.options, _open_length(problem)
    padded = np.minimum(np.arange(options.cost.shape[1]), options.count[:, None] - 1)
    repeats = np.any([padded == design.option[:, None] for design in known], axis=0)
    per_metre = known[0].blend(options.cost).sum() / length.sum()
    cost = options.cost + penalty * per_metre * length[:, None] * repeats
    return replace(problem, options=replace(options, cost=cost))


def _open_length(problem: Problem) -> Floats:
    return np.where(problem.options.count > 1, problem.network.links.length, 0.0)


def _shares(design: Design, link: int) -> dict[int, float]:
    own, split = int(design.option[link]), design.splits.get(link)
    return {own: 1 - split.share, split.option: split.share} if split else {own: 1.0}


def _design(one: Solved) -> Design:
    assert one.findings.design is not None
    return one.findings.design


def _cost(one: Solved) -> float:
    return one.findings.cost or 0.0
