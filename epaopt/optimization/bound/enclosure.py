"""The corners of a box: where each arc can be, under each of its options."""

import numpy as np

from epaopt.optimization.bound.curves import MOST_PIECES, Polygons
from epaopt.optimization.bound.devices import MOST_RECTANGLES
from epaopt.optimization.bound.statement import Statement
from epaopt.problem.arrays import Floats, Ints
from epaopt.solvers.relaxation_data import Box, Corners, Frame

# Where each kind of corner is numbered:
_CONVEX, _WEDGE, _SHUT, _SLOTS = 0, *(2 * MOST_PIECES + k for k in (1, 5, 9))
_Windows = tuple[Ints, Ints, Ints, Floats, Floats]  # arc, option, direction, least and most |flow|


def arc_flows(frame: Frame, chain_flow: Floats) -> Floats:
    flow = frame.offset.copy()
    flow[frame.looped] += frame.sign[frame.looped] * chain_flow[frame.chain[frame.looped]]
    return flow


def enclose(statement: Statement, box: Box) -> Corners:
    frame, curves = statement.frame, statement.curves
    ends = arc_flows(frame, box.low), arc_flows(frame, box.high)
    flows = np.minimum(*ends), np.maximum(*ends)
    drops = (
        box.head_low[frame.start] - box.head_high[frame.end] - frame.loss_slack,
        box.head_high[frame.start] - box.head_low[frame.end] + frame.loss_slack,
    )
    pressure = box.head_low - statement.ground
    pressure = np.maximum(pressure[frame.start], pressure[frame.end])
    usable_arc, usable_option = np.nonzero(
        box.allowed[frame.decision] & (statement.pressure_class >= pressure[:, None])
    )
    arc, option, direction, low, high = _windows(statement, usable_arc, usable_option, flows, drops)
    turn = curves.convex_from[arc, option]
    is_point = frame.sign[arc] == 0
    parts = [_shut(statement, usable_arc, usable_option, flows, drops)]
    parts += [_of_device(statement, box, number, flows, drops) for number in range(len(statement.devices))]

    def add(kept: Ints, polygons: Polygons, slot: int) -> None:
        flow, loss, power = polygons
        signed = flow * direction[kept], loss * direction[kept], power
        parts.append(_corners(statement, arc[kept], option[kept], direction[kept] < 0, signed, slot))

    if len(kept := np.flatnonzero(is_point)):
        loss = curves.loss(low[kept], arc[kept], option[kept])[None]
        add(kept, (low[kept][None], loss, 0 * loss), _CONVEX)
    if len(kept := np.flatnonzero(~is_point & (high >= turn))):
        add(
            kept,
            curves.convex_polygons(np.maximum(low, turn)[kept], high[kept], arc[kept], option[kept]),
            _CONVEX,
        )
    if len(kept := np.flatnonzero(~is_point & (low < turn))):
        add(kept, curves.wedges(low[kept], np.minimum(high, turn)[kept], arc[kept], option[kept]), _WEDGE)
    return Corners(*map(np.concatenate, zip(*parts, strict=True)))


def _windows(
    statement: Statement, arc: Ints, option: Ints, flows: tuple[Floats, Floats], drops: tuple[Floats, Floats]
) -> _Windows:
    """The flows that the box, the limits and the head at hand leave to each open arc, in each direction."""
    is_open = ~statement.is_closed & ~statement.is_device
    forward = (is_open & (flows[1] >= 0) & (drops[1] >= 0))[arc]
    backward = (is_open & ~statement.is_check_valve & (flows[0] < 0) & (drops[0] < 0))[arc]
    direction = np.repeat([1, -1], [forward.sum(), backward.sum()])
    arc, option = (np.concatenate([index[forward], index[backward]]) for index in (arc, option))
    ahead = direction > 0
    drop = np.where(ahead, [drops[0][arc], drops[1][arc]], [-drops[1][arc], -drops[0][arc]])
    under, over = statement.curves.flows_at(drop, arc, option)
    low, high = under[0], over[1]
    mixes = statement.may_mix[statement.frame.decision[arc], option]
    if mixes.any():  # a short piece may be of any size, so the drop limits only the sizes together
        side = (2 * arc + ahead)[mixes]
        lowest, highest = np.full(2 * len(is_open), np.inf), np.zeros(2 * len(is_open))
        np.minimum.at(lowest, side, low[mixes])
        np.maximum.at(highest, side, high[mixes])
        low[mixes], high[mixes] = lowest[side], highest[side]
    low = np.maximum(
        np.maximum(low, statement.least[arc, option]), np.where(ahead, flows[0][arc], -flows[1][arc])
    )
    high = np.minimum(
        np.minimum(high, statement.most[arc, option]), np.where(ahead, flows[1][arc], -flows[0][arc])
    )
    kept = low <= high
    return arc[kept], option[kept], direction[kept], low[kept], high[kept]


def _shut(
    statement: Statement, arc: Ints, option: Ints, flows: tuple[Floats, Floats], drops: tuple[Floats, Floats]
) -> tuple[np.ndarray, ...]:
    """A closed pipe takes any drop, and a check valve any rise, with next to no flow."""
    low, high = np.maximum(flows[0], -statement.leak), np.minimum(flows[1], statement.leak)
    top = np.where(statement.is_closed, drops[1], np.minimum(drops[1], 0))
    kept = ((statement.is_closed | statement.is_check_valve) & (low <= high) & (drops[0] <= top))[arc]
    arc, option = arc[kept], option[kept]
    flow = np.array([low[arc], high[arc]])[[0, 1, 0, 1]]
    loss = np.array([drops[0][arc], top[arc]])[[0, 0, 1, 1]]
    return _corners(statement, arc, option, np.zeros(len(arc), bool), (flow, loss, 0 * flow), _SHUT)


def _of_device(
    statement: Statement, box: Box, number: int, flows: tuple[Floats, Floats], drops: tuple[Floats, Floats]
) -> tuple[np.ndarray, ...]:
    frame, device = statement.frame, statement.devices[number]
    arc, heads = device.arc, (box.head_low, box.head_high)
    places = (flows, arc), (drops, arc), (heads, frame.start[arc]), (heads, frame.end[arc])
    rectangles = device.rectangles(*((float(low[at]), float(high[at])) for (low, high), at in places))
    flow, loss = rectangles[:, [0, 0, 1, 1]].ravel(), rectangles[:, [2, 3, 2, 3]].ravel()
    first_key = len(frame.start) * frame.cost.shape[1] * 2 * _SLOTS + 4 * MOST_RECTANGLES * number
    arcs, power = np.full(len(flow), arc), flow * loss * abs(frame.sign[arc])
    spans = np.repeat(rectangles[:, 0], 4), np.repeat(rectangles[:, 1], 4), np.zeros(len(flow), bool)
    return first_key + np.arange(len(flow)), arcs, 0 * arcs, flow, loss, power, *spans


def _corners(
    statement: Statement, arc: Ints, option: Ints, backward: np.ndarray, polygons: Polygons, slot: int
) -> tuple[np.ndarray, ...]:
    flow, loss, power = polygons
    curve = (arc * statement.frame.cost.shape[1] + option) * 2 + backward
    key = curve * _SLOTS + slot + np.arange(len(flow))[:, None]
    arcs, options = np.concatenate([arc] * len(flow)), np.concatenate([option] * len(flow))
    rows = np.arange(len(flow))
    if slot == _CONVEX:  # the ends of its pieces, and then a corner within each
        pieces = len(flow) // 2
        is_inner = rows > pieces
        ends = np.where(
            is_inner, [rows - pieces - 1, rows - pieces], np.clip([rows - 1, rows + 1], 0, pieces)
        )
    else:  # a single piece, whose first two corners span it
        is_inner, ends = rows < 0, np.array([0 * rows, 0 * rows + 1])
    spans = flow[ends].min(axis=0).ravel(), flow[ends].max(axis=0).ravel(), np.repeat(is_inner, len(arc))
    return key.ravel(), arcs, options, flow.ravel(), loss.ravel(), power.ravel(), *spans
