"""Cost against resilience: for each of evenly spaced levels, the cheapest design found that reaches it."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.hydraulics.steady import is_steady
from epaopt.methods.search.bench import Bench, Point
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats, Ints
from epaopt.studies import resilience
from epaopt.studies.refining import Refiner, lost_power
from epaopt.studies.runners import Failure
from epaopt.studies.session import Session
from epaopt.studies.tasks import Solved
from epaopt.studies.variants import bench_for, cheapest_first, first_valid, in_whole_sizes, open_designs

_TOP = 0.95  # of the way to the largest pipes' resilience; the rest costs out of all proportion
_METRES_PER_INDEX = 100.0
_STEPS = 40
_HALVINGS, _FLOW_UPDATES = 14, 3


def run_trade_off(session: Session, points: int) -> None:
    open_designs(session, points)
    with session.until_interrupted():
        if (base := cheapest_first(session)) is None:
            return
        if base.resilience is None:
            session.enter_missing(1, "Todini's index is undefined, since the sources have no power to spare.")
            return
        for k in range(1, points):
            session.runner.submit(k, cheapest_at, base.findings, _TOP * k / (points - 1))
        found = [base]
        for k, answer in session.answers():
            if isinstance(answer, Failure):
                session.warnings.append(f"Level {k} of resilience was lost. {answer.reason}")
            elif answer:
                session.enter(k, answer)
                found.append(answer)
        curve = _unbeaten(found)
        for k, point in enumerate(curve):
            session.enter(k, point)
        session.enter_missing(len(curve), "No further design was found that holds and is more resilient.")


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

    # The bench sees neither emergencies nor the hours off the peak, so there no pipe may shrink.
    refiner = Refiner(bench, goal, base.study.seed, 0 if is_steady(base.problem) else low.choice)
    refiner.refine([*_starts(bench, low, high, level)], _STEPS)
    unbounded = replace(base, lower_bound=None, no_bound_reason="none is worked out for a given resilience")
    return first_valid(unbounded, map(bench.design, refiner.found), began, bench.simulator.runs)


def _index(bench: Bench, point: Point) -> float:
    state = point.states[0]
    return (resilience.index(bench.problem, state.head, state.flow) if state.balanced else None) or 0.0


def _starts(bench: Bench, low: Point, high: Point, level: float) -> Iterator[Ints]:
    for flows_of, floor in ((low, low.choice), (low, 0), (high, 0)):
        yield _economic(bench, flows_of, floor, level)


def _economic(bench: Bench, start: Point, floor: Ints | int, level: float) -> Ints:
    """Each pipe at its least cost plus a price on the power that it loses; the price is set by bisection."""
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
    return (reached or point).choice


def _unbeaten(found: list[Solved]) -> list[Solved]:
    """By rising cost, each more resilient than the one before."""
    rated = [(one.findings.cost or 0.0, -one.resilience, one) for one in found if one.resilience is not None]
    curve, highest = [], -np.inf
    for _, negated, one in sorted(rated, key=lambda entry: entry[:2]):
        if -negated > highest:
            highest = -negated
            curve.append(one)
    return curve
