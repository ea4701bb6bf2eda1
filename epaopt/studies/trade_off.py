"""Cost against resilience: for each of evenly spaced levels, the cheapest design found that reaches it."""

from dataclasses import replace

import numpy as np

from epaopt.pipeline.findings import Findings
from epaopt.problem.design import Design
from epaopt.problem.requirements import LeastResilience
from epaopt.simulation.resilience import resilience_of
from epaopt.simulation.simulator import Simulator
from epaopt.studies.batch import Batch
from epaopt.studies.runners import Failure
from epaopt.studies.tasks import Solved
from epaopt.studies.variants import cheapest_first, cheapest_with, open_designs

_TOP = 0.95  # of the way to the largest pipes' resilience; the rest costs out of all proportion
_EFFORT = 0.3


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
    problem, largest = base.problem, Design(base.problem.options.count - 1, choices=base.design.choices)
    low, high = (resilience_of(problem, design) or 0.0 for design in (base.design, largest))
    if high <= low:
        return None
    peak = Simulator(problem).peak_time(problem.loadings[0])
    unbounded = replace(base, lower_bound=None, no_bound_reason="none is worked out for a given resilience")
    return cheapest_with(
        unbounded, [LeastResilience(low + share * (high - low), peak)], [base.design], _EFFORT
    )


def _unbeaten(found: list[Solved]) -> list[Solved]:
    """By rising cost, each more resilient than the one before."""
    rated = [(one.findings.cost or 0.0, -one.resilience, one) for one in found if one.resilience is not None]
    curve, highest = [], -np.inf
    for _, negated, one in sorted(rated, key=lambda entry: entry[:2]):
        if -negated > highest:
            highest = -negated
            curve.append(one)
    return curve
