"""Near-optimal designs that really differ: each is the cheapest found that is unlike those before."""

from dataclasses import replace

import numpy as np

from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.requirements import Unlike
from epaopt.studies.batch import Batch
from epaopt.studies.runners import Failure
from epaopt.studies.tasks import Solved
from epaopt.studies.variants import cheapest_first, cheapest_with, open_designs

_EFFORT = 0.5
_ROUNDING = 1e-6  # a limit may be missed by as much


def run_alternatives(batch: Batch, count: int, within: float, apart: float) -> None:
    open_designs(batch, count)
    with batch.until_interrupted():
        if (base := cheapest_first(batch)) is None:
            return
        found = [base]
        while len(found) < count and (other := _next(batch, base.findings, found, apart)):
            if _cost(other) > _dearest(found[0], within):
                break
            found = sorted([*found, other], key=_cost)
            _enter(batch, found)
        _enter(batch, found := [one for one in found if _cost(one) <= _dearest(found[0], within)])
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


def _next(batch: Batch, base: Findings, found: list[Solved], apart: float) -> Solved | None:
    known = [_design(one) for one in found]
    batch.runner.submit(
        0, cheapest_with, base, [Unlike(one, apart + _ROUNDING) for one in known], known[:1], _EFFORT
    )
    ((_, answer),) = batch.answers()
    if isinstance(answer, Failure):
        batch.warnings.append(f"A search for an alternative was lost. {answer.reason}")
        return None
    return answer


def _enter(batch: Batch, found: list[Solved]) -> None:
    for k, one in enumerate(found):
        batch.enter(k, one)
        shares = [difference(one.findings.problem, _design(one), _design(other)) for other in found[:k]]
        batch.rows[k] = replace(batch.rows[k], difference=min(shares, default=None))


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


def _dearest(cheapest: Solved, within: float) -> float:
    return _cost(cheapest) + within * abs(_cost(cheapest))
