"""Shrinks a box by LP: a price on one chain's flow pushes it to an end of its range.

The duals of that LP go through the same certificate as any others, under the true costs. There they show
as a steep price on the flow, which cuts off the end of the range that would cost too much.
"""

from collections.abc import Iterator

import numpy as np

from epaopt.problem.arrays import Floats, totals
from epaopt.solvers.relaxation_data import Box, FlowPrice, Frame

_STEEPNESS = 4  # the price of the way from the LP's flow to the end, in rooms
_NEAR = 0.15  # an end within this share of the range of the LP's flow has too little to give


def chains_in_turn(frame: Frame, box: Box) -> list[int]:
    """Long chains with wide ranges first, since the others gain from them."""
    cost = frame.cost[frame.decision[frame.looped]].max(axis=1)
    weight = totals(frame.chain[frame.looped], cost, len(box.low)) * (box.high - box.low)
    return [int(chain) for chain in np.argsort(-weight)]


def flow_prices(box: Box, chain: int, flow: Floats, room: float) -> Iterator[FlowPrice]:
    """`flow` is where the plain LP ends, and `room` how far its bound lies under the target."""
    for end in (box.low[chain], box.high[chain]):
        way = flow[chain] - end
        if abs(way) > _NEAR * (box.high[chain] - box.low[chain]) + 1e-9:
            yield FlowPrice(chain, float(_STEEPNESS * room / way))


def common_part(one: Box, other: Box) -> Box:
    """It may be empty."""
    return Box(
        allowed=one.allowed & other.allowed,
        low=np.maximum(one.low, other.low),
        high=np.minimum(one.high, other.high),
        head_low=np.maximum(one.head_low, other.head_low),
        head_high=np.minimum(one.head_high, other.head_high),
    )
