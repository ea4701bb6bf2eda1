"""Cost against resilience: for each of evenly spaced levels, the cheapest design found that reaches it."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.config.study import Study
from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.steady import Search
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.run import Run
from epaopt.simulation.steady import is_steady
from epaopt.studies import resilience
from epaopt.studies.batch import Batch
from epaopt.studies.refining import Refiner, lost_power
from epaopt.studies.runners import Failure
from epaopt.studies.tasks import Solved
from epaopt.studies.variants import bench_for, cheapest_first, first_valid, in_whole_sizes, open_designs

_TOP = 0.95  # of the way to the largest pipes' resilience; the rest costs out of all proportion
_METRES_PER_INDEX = 100.0
_STEPS = 30
_SEARCHES, _EFFORT, _FIRST_STEP = 4, 0.04, 1.6
_HALVINGS, _FLOW_UPDATES = 14, 3


def run_trade_off(batch: Batch, points: int) -> None:
    open_designs(batch, points)
    with batch.until_interrupted():
        if (base := cheapest_first(batch)) is None:
            return
        if base.resilience is None:
            batch.enter_missing(1, "Todini's index is undefined, since the sources have no power to spare.")
            return
        for k in range(1, points):
            batch.runner.submit(k, cheapest_at, base.findings, _TOP * k / (points - 1))
        found = [base]
        for k, answer in batch.answers():
            if isinstance(answer, Failure):
                batch.warnings.append(f"Level {k} of resilience was lost. {answer.reason}")
            elif answer:
                batch.enter(k, answer)
                found.append(answer)
        curve = _unbeaten(found)
        for k, point in enumerate(curve):
            batch.enter(k, point)
        batch.enter_missing(
            len(curve), "No further design was found that meets the limits and is more resilient."
        )


def cheapest_at(base: Findings, share: float) -> Solved | None:
    """Its level lies this share of the way from the cheapest design's resilience to the largest pipes'."""
    assert base.design is not None
    began, bench = time.monotonic(), bench_for(base)
    if not len(bench.decisions):
        return None
    low = bench.evaluate(in_whole_sizes(bench, base.design))
    high = bench.evaluate(bench.decisions.on_rungs(bench.decisions.top))
    level = _index(bench, low) + share * max(_index(bench, high) - _index(bench, low), 0.0)

    def goal(point: Point) -> Floats:
        return np.array([_METRES_PER_INDEX * (_index(bench, point) - level)])

    enlarged, price = _economic(bench, low, low.choice, level)
    starts, floor = [enlarged], low.choice
    # The bench sees no emergency and only the peak hour, so where there is more, no pipe may shrink.
    if is_steady(base.problem):
        starts += [_economic(bench, high, 0, level)[0], *_searched(bench, base.study, enlarged, price, level)]
        floor = np.zeros_like(floor)
    refiner = Refiner(bench, goal, base.study.seed, floor)
    refiner.refine(starts, _STEPS)
    unbounded = replace(base, lower_bound=None, no_bound_reason="none is worked out for a given resilience")
    return first_valid(unbounded, map(bench.design, refiner.found), began, bench.simulator.runs)


def _index(bench: Bench, point: Point) -> float:
    state = point.states[0]
    return (resilience.index(bench.problem, state.head, state.flow) if state.balanced else None) or 0.0


def _searched(bench: Bench, study: Study, start: Ints, price: float, level: float) -> Iterator[Ints]:
    """Short searches that are paid for the power that reaches the users; the price homes in on the level."""
    own, *others = bench.snapshots
    step, was_above = _FIRST_STEP, None
    for _ in range(_SEARCHES):
        head_price = (0 if own.head_price is None else own.head_price) - price * np.maximum(own.demand, 0)
        limit = study.time_limit and study.time_limit / (2 * _SEARCHES)
        run = Run(solver=study.solver, seed=study.seed, time_limit=limit, starts=(bench.design(start),))
        outcome = Search(bench.problem, [replace(own, head_price=head_price), *others], run, _EFFORT).solve()
        bench.simulator.runs += outcome.simulations
        if outcome.design is None:
            return
        yield (start := in_whole_sizes(bench, outcome.design))
        is_above = _index(bench, bench.evaluate(start)) >= level
        step, was_above = step**0.5 if was_above == (not is_above) else step, is_above
        price *= 1 / step if is_above else step


def _economic(bench: Bench, start: Point, floor: Ints | int, level: float) -> tuple[Ints, float]:
    """Each pipe at its least cost plus a price on the power that it loses; and that price, by bisection."""
    decisions = bench.decisions
    width = np.arange(decisions.cost.shape[1])
    cost = np.where(
        (width < decisions.count[:, None]) & (width >= np.reshape(floor, (-1, 1))), decisions.cost, np.inf
    )
    lost = lost_power(bench, start.states[0].flow)[decisions.every, start.choice].sum()
    usual = (np.abs(decisions.cost).mean(axis=1).sum() + 1e-12) / (lost + 1e-12)
    least, most, reached = -12.0, 12.0, None  # logarithms of the price, over the usual one
    for _ in range(_HALVINGS):
        middle, point = (least + most) / 2, start
        for _ in range(_FLOW_UPDATES):
            power = lost_power(bench, point.states[0].flow)
            point = bench.evaluate((cost + usual * np.exp(middle) * power).argmin(axis=1))
        if _index(bench, point) >= level:
            most, reached = middle, point
        else:
            least = middle
    return (reached or point).choice, float(usual * np.exp(most))


def _unbeaten(found: list[Solved]) -> list[Solved]:
    """By rising cost, each more resilient than the one before."""
    rated = [(one.findings.cost or 0.0, -one.resilience, one) for one in found if one.resilience is not None]
    curve, highest = [], -np.inf
    for _, negated, one in sorted(rated, key=lambda entry: entry[:2]):
        if -negated > highest:
            highest = -negated
            curve.append(one)
    return curve
