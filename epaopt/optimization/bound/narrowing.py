"""Shrinks a box by interval arithmetic, losing no design that meets the limits."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.bound.enclosure import enclose
from epaopt.optimization.bound.statement import Statement, chain_ranges
from epaopt.problem.arrays import Floats
from epaopt.solvers.relaxation_data import Box, Corners, Frame

_ROUNDING = 1e-12  # m3/s, and a thousand times that in m: added at each step, outwards


def narrowed(statement: Statement, box: Box, rounds: int) -> tuple[Box, Corners] | None:
    """The smaller box and its corners; None if it is empty."""
    frame = statement.frame
    for round_ in range(rounds):
        box = _balanced(frame, box)
        if is_empty(box):
            return None
        corners, before = enclose(statement, box), box
        present = np.zeros((len(frame.start), frame.cost.shape[1]), bool)
        present[corners.arc, corners.option] = True
        allowed, (arc, option) = box.allowed.copy(), np.nonzero(~present)
        allowed[frame.decision[arc], option] = False
        if not allowed.any(axis=1).all():
            return None
        if frame.is_shared.any():
            corners = corners.only(allowed[frame.decision[corners.arc], corners.option])
        flows = _hull(frame, corners, corners.flow)
        box = _with_outlet_heads(statement, with_flows(frame, replace(box, allowed=allowed), *flows), *flows)
        box = _with_losses(statement, box, *_hull(frame, corners, corners.loss))
        if is_empty(box):
            return None
        if round_ == rounds - 1 or shrinkage(before, box) < 0.05:
            break
    return box, corners


def is_empty(box: Box) -> bool:
    return bool((box.low > box.high).any() or (box.head_low > box.head_high).any())


def with_flows(frame: Frame, box: Box, flow_low: Floats, flow_high: Floats) -> Box:
    low, high = chain_ranges(frame, flow_low, flow_high)
    return replace(box, low=np.maximum(box.low, low), high=np.minimum(box.high, high))


def shrinkage(before: Box, after: Box) -> float:
    """The mean share by which the ranges of the chain flows have shrunk."""
    width = before.high - before.low
    return float(((width - (after.high - after.low)) / (width + 1e-7)).sum() / max(len(width), 1))


def _hull(frame: Frame, corners: Corners, values: Floats) -> tuple[Floats, Floats]:
    low, high = np.full(len(frame.start), np.inf), np.full(len(frame.start), -np.inf)
    np.minimum.at(low, corners.arc, values)
    np.maximum.at(high, corners.arc, values)
    return low, high


def _balanced(frame: Frame, box: Box) -> Box:
    """What one chain brings to a node, the others must take away."""
    row, chain, weight = frame.balance_entries
    low, high, rising = box.low.copy(), box.high.copy(), weight > 0
    for _ in range(30 if len(row) else 0):
        ends = weight * low[chain], weight * high[chain]
        least, most = np.minimum(*ends), np.maximum(*ends)
        top = ((frame.balance_high - np.bincount(row, least))[row] + least) / weight
        bottom = ((frame.balance_low - np.bincount(row, most))[row] + most) / weight
        width = high - low
        np.maximum.at(low, chain, np.where(rising, bottom, top) - _ROUNDING)
        np.minimum.at(high, chain, np.where(rising, top, bottom) + _ROUNDING)
        if (low > high).any() or (high - low >= 0.99 * width).all():
            break
    return replace(box, low=low, high=high)


def _with_outlet_heads(statement: Statement, box: Box, least: Floats, most: Floats) -> Box:
    """Those that valves hold, given the least and most flow of each arc."""
    if not statement.devices:
        return box
    frame, low, high = statement.frame, box.head_low.copy(), box.head_high.copy()
    for device in statement.devices:
        arc, start, end = device.arc, frame.start[device.arc], frame.end[device.arc]
        heads = device.outlet_heads((least[arc], most[arc]), (low[start], high[start]))
        low[end], high[end] = max(low[end], heads[0]), min(high[end], heads[1])
    return replace(box, head_low=low, head_high=high)


def _with_losses(statement: Statement, box: Box, least: Floats, most: Floats) -> Box:
    """Carry the ranges of the heads along the arcs, under the pressure classes that are left."""
    frame = statement.frame
    start, end, margin = frame.start, frame.end, frame.loss_slack + 1e3 * _ROUNDING
    low, high = box.head_low.copy(), box.head_high.copy()
    here, there = np.concatenate([start, end]), np.concatenate([end, start])
    if np.isfinite(statement.pressure_class).any():
        strongest = np.where(box.allowed[frame.decision], statement.pressure_class, -np.inf).max(axis=1)
        np.minimum.at(high, here, statement.ground[here] + np.tile(strongest, 2))
    rise = np.concatenate([most + margin, margin - least])  # the most by which `here` lies above `there`
    for _ in range(20):
        width = high - low
        np.minimum.at(high, here, high[there] + rise)
        np.maximum.at(low, there, low[here] - rise)
        if (width - (high - low)).max() < 0.01 or (low > high).any():
            break
    return replace(box, head_low=low, head_high=high)
