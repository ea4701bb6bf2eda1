"""Turns a relaxed design into one that can be built, with at most two sizes in a pipe."""

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.relaxation import Relaxation, SequentialLP
from epaopt.optimization.search.relaxed import RelaxedDesign
from epaopt.optimization.search.verification import Verifier
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action, chosen
from epaopt.simulation.steady import SLACK

_LENGTH_STEP = 0.01  # m
_SHORTEST_PIECE = 0.1  # m
_FIRST_RESERVE = 5e-5  # m, against what the last step and the rounding of lengths leave
_ROUNDS, _STEPS, _TOLERANCE = 10, 60, 1e-7


def split_design(
    evaluator: Evaluator, verifier: Verifier, near: Evaluation, position: Floats, ceiling: float
) -> tuple[Design, float] | None:
    """One near this position that meets the limits, and its cost, if that is under the ceiling."""
    reserve, reach, is_free = _FIRST_RESERVE, 0.5, np.ones(len(position))
    for _ in range(_ROUNDS):
        relaxed = SequentialLP(evaluator, near, position, reach * is_free, reach, reserve).run(
            _STEPS, _TOLERANCE, ceiling
        )
        near, position, reach = relaxed.evaluation, relaxed.position, 0.1
        if relaxed.value > ceiling or evaluator.out_of_time or not isinstance(near.design, RelaxedDesign):
            return None
        goes_up, goes_down = _unbuildable(evaluator, relaxed, near.design)
        position = np.where(goes_up, np.ceil(position), np.where(goes_down, np.floor(position), position))
        is_free[goes_up | goes_down] = 0
        if not (goes_up | goes_down).any():
            design, cost = _laid(evaluator, near.design, near.peak_flow()), evaluator.problem.options.cost
            if not (misses := verifier.misses(design)):
                return design, near.cost + float((design.blend(cost) - near.design.blend(cost)).sum())
            if evaluator.join(misses):
                near = evaluator.evaluate(near.choice, near.values, near.design)
            else:
                reserve *= 4
    return None


def _unbuildable(evaluator: Evaluator, relaxed: Relaxation, design: RelaxedDesign) -> tuple[Bools, Bools]:
    """The mixed variables that must take their upper size, and those that must take their lower one."""
    options, now, breaks = evaluator.problem.options, relaxed.evaluation, []
    may_be_split = options.may_be_split & (evaluator.network.links.length >= 4 * _SHORTEST_PIECE)
    for option in (design.option, design.upper):
        offset, weight = now.constraints.terms(Design(option))
        broken = now.constraints.link[(offset + weight * now.reading < -SLACK) & (now.weight != 0)]
        breaks.append(np.isin(evaluator.links, broken))
        may_be_split &= chosen(options.action, option) == Action.NEW
    goes_up, goes_down = (
        (relaxed.share > 0) & (evaluator.pipes.members @ links > 0)
        for links in (breaks[0] | ~may_be_split, breaks[1])
    )
    return goes_up & ~goes_down, goes_down


def _laid(evaluator: Evaluator, design: RelaxedDesign, flow: Floats) -> Design:
    """The larger piece lies upstream, and is rounded up."""
    option, splits = design.option.copy(), {}
    for link in np.flatnonzero(design.share).tolist():
        length = float(evaluator.network.links.length[link])
        larger = max(np.ceil(design.share[link] * length / _LENGTH_STEP) * _LENGTH_STEP, _SHORTEST_PIECE)
        if larger > length - _SHORTEST_PIECE:
            option[link] = design.upper[link]
        elif flow[link] >= 0:
            option[link], splits[link] = (
                design.upper[link],
                Split(int(option[link]), float(1 - larger / length)),
            )
        else:
            splits[link] = Split(int(design.upper[link]), float(larger / length))
    return Design(option, splits, design.choices)
