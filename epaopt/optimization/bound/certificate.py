"""The bound that a set of multipliers proves. This, and not the solver, is what the proof rests on.

Add each tying row, times its multiplier, to the cost. For a design that keeps the rows this adds nothing,
or less. The sum then falls apart into one term per decision, head and chain, each with a plain minimum.
The term of a head at the root of a branch includes the branch's curve.
"""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.optimization.bound.narrowing import is_empty, with_flows
from epaopt.optimization.bound.statement import Statement
from epaopt.problem.arrays import Floats
from epaopt.solvers.cutsets import WHOLE
from epaopt.solvers.multipliers import Multipliers, Passage
from epaopt.solvers.relaxation_data import Box, Corners, Frame, Pieces

_ROUNDING = 1e-13  # per unit of the terms' magnitude


@dataclass(frozen=True, eq=False, kw_only=True)
class Certificate:
    """A design in the box costs at least `bound`, plus the excess of all that it chooses."""

    bound: float
    arc_price: Floats  # (arcs, options): that of the cheapest corner
    option_excess: Floats  # (decisions, options)
    corner_excess: Floats  # with that of its option
    head_slope: Floats  # the excess per unit, away from the cheaper end of the range; 0 at a curve's root
    chain_slope: Floats
    pieces: Pieces  # those in the box
    piece_excess: Floats  # (2, pieces): at the low and the high end


def certify(frame: Frame, box: Box, corners: Corners, multipliers: Multipliers) -> Certificate:
    arc, option, nodes, looped = corners.arc, corners.option, len(frame.draw), frame.looped
    price = np.minimum(*Passage(frame, box, corners).prices(multipliers))
    arc_price = np.full((len(frame.start), frame.cost.shape[1]), np.inf)
    np.minimum.at(arc_price, (arc, option), price)
    total = np.where(box.allowed, frame.cost, np.inf)
    np.add.at(total, frame.decision, arc_price)
    cheapest = total.min(axis=1)
    head_slope = (
        np.bincount(frame.end, multipliers.loss, nodes)
        - np.bincount(frame.start, multipliers.loss, nodes)
        + multipliers.power * frame.draw
    )
    row, chain, weight = frame.balance_entries
    chain_slope = np.bincount(chain, weight * multipliers.balance[row], len(box.low)) - np.bincount(
        frame.chain[looped], (frame.sign * multipliers.flow)[looped], len(box.low)
    )
    # A row without an upper end takes the most that the box can give it.
    most = np.bincount(row, np.maximum(weight * box.low[chain], weight * box.high[chain]))
    balance = np.where(multipliers.balance > 0, np.minimum(frame.balance_high, most), frame.balance_low)
    pieces = frame.pieces.within(box.head_low, box.head_high)
    piece_price = [pieces.cost, pieces.cost_at_high] + head_slope[pieces.node] * [pieces.low, pieces.high]
    curve_price = np.minimum.reduceat(piece_price.min(axis=0), pieces.first)
    head_slope[pieces.roots] = 0
    terms = np.concatenate(
        [
            cheapest,
            curve_price,
            [frame.constant_cost],
            np.minimum(head_slope * box.head_low, head_slope * box.head_high),
            np.minimum(chain_slope * box.low, chain_slope * box.high),
            -np.abs(multipliers.loss) * frame.loss_slack,
            -multipliers.flow * frame.offset,
            -multipliers.balance * balance,
            multipliers.supply * WHOLE,
            -multipliers.power * np.where(multipliers.power > 0, frame.power_slack, 0),
        ]
    )
    heads = np.maximum(np.abs(box.head_low), np.abs(box.head_high))
    magnitude = np.abs(terms).sum() + np.abs(multipliers.loss) @ (heads[frame.start] + heads[frame.end])
    option_excess = total - cheapest[:, None]
    return Certificate(
        bound=float(terms.sum() - _ROUNDING * magnitude),
        arc_price=arc_price,
        option_excess=option_excess,
        corner_excess=price - arc_price[arc, option] + option_excess[frame.decision[arc], option],
        head_slope=head_slope,
        chain_slope=chain_slope.astype(float),
        pieces=pieces,
        piece_excess=piece_price - curve_price[pieces.curve],
    )


def cheaper_part(
    statement: Statement, box: Box, corners: Corners, certificate: Certificate, target: float
) -> Box | None:
    """A box with all the designs of this one that cost less than `target`; None if there are none."""
    room = target - certificate.bound
    if room <= 0:
        return None
    frame = statement.frame
    # A dear size may still be laid over a short piece of a split pipe.
    allowed = box.allowed & ((certificate.option_excess <= room) | statement.may_mix)
    low, high = _within(box.low, box.high, certificate.chain_slope, room)
    head_low, head_high = _within(box.head_low, box.head_high, certificate.head_slope, room)
    roots = certificate.pieces.roots
    head_low[roots], head_high[roots] = _root_heads(certificate.pieces, certificate.piece_excess, room)
    box = replace(box, allowed=allowed, low=low, high=high, head_low=head_low, head_high=head_high)
    kept = allowed[frame.decision[corners.arc], corners.option]
    arc, flow, excess = corners.arc[kept], corners.flow[kept], certificate.corner_excess[kept]
    share = room / np.maximum(excess, room)  # the most weight that a corner can have
    reach = []
    for signed in (-flow, flow):
        free = np.full(len(frame.start), -np.inf)
        np.maximum.at(free, arc[share == 1], signed[share == 1])
        np.maximum.at(free, arc, free[arc] + share * (signed - free[arc]))
        reach.append(free)
    box = with_flows(frame, box, -reach[0], reach[1])
    return None if is_empty(box) else box


def _root_heads(pieces: Pieces, excess: Floats, room: float) -> tuple[Floats, Floats]:
    """Per curve, the least and the most head at which its excess fits the room."""
    spare = room - excess.min(axis=0)
    slope = (excess[1] - excess[0]) / np.maximum(pieces.high - pieces.low, 1e-100)
    low, high = _within(pieces.low, pieces.high, slope, spare)
    return (
        np.minimum.reduceat(np.where(spare >= 0, low, np.inf), pieces.first),
        np.maximum.reduceat(np.where(spare >= 0, high, -np.inf), pieces.first),
    )


def _within(low: Floats, high: Floats, slope: Floats, room: float | Floats) -> tuple[Floats, Floats]:
    span = room / np.maximum(np.abs(slope), 1e-100)
    return (
        np.where(slope < 0, np.maximum(low, high - span), low),
        np.where(slope > 0, np.minimum(high, low + span), high),
    )
