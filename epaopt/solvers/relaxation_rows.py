"""The LP behind the lower bound: each arc takes a weighted mean of its corners.

    minimise  the cost of the options, by weight, and of the branches
    loss      mean loss[a] = H[start] - H[end]
    flow      mean flow[a] = offset[a] + sign[a] * y[chain[a]]
    balance   the chain flows y meet at the nodes
    power     at a node, power taken - power brought + draw * H <= 0
    root      the mean head of the points on a branch's curve = H[root]
    choice    an arc's or a curve's weights add up to 1; arcs of one decision weigh the options alike
    supply    the shares of a cutset's demand that its arcs bring in add up to at least 1

Rows may be missed at a steep price, so the LP always has duals, and an empty box shows as a huge bound.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.solvers.cutsets import WHOLE, Cutsets
from epaopt.solvers.matrix import Program
from epaopt.solvers.multipliers import Multipliers, Passage
from epaopt.solvers.relaxation_data import Box, Corners, FlowPrice, Frame

_DESIGN_COST = 1e3  # of a typical design, in the LP's unit
_PENALTY = 1e6  # per metre of a missed row


@dataclass(frozen=True, eq=False)
class Columns:
    """Those of the corners, then those of the branches' curves."""

    corner: Ints  # of each of the corners' columns
    name: Ints  # the same in other boxes, and above the number of rows and fixed columns
    cost: Floats
    choice: Ints  # its choice row
    matrix: sp.csc_matrix  # with the rows of the cutsets last


class Rows:
    """The rows, and the columns that all boxes share. Unless `by_node`, a case's power rows are added up."""

    def __init__(self, frame: Frame, typical_cost: float, by_node: bool) -> None:
        self._frame = frame
        self.cost_unit = typical_cost / _DESIGN_COST
        self._flow_unit = float(np.abs(frame.offset).max() / 10) or 0.01
        self._powered = np.flatnonzero(np.isfinite(frame.power_slack))
        regions = self._powered if by_node else frame.node_case[self._powered]
        self._lay_rows(np.unique(regions, return_inverse=True)[1])
        self._lay_fixed_columns()
        self.height, self.fixed_width = self._fixed.shape

    def columns(self, box: Box, corners: Corners, cutsets: Cutsets) -> Columns:
        frame, passage = self._frame, Passage(self._frame, box, corners)
        above, below = self._power_row[passage.upstream], self._power_row[passage.downstream]
        # Within one power row the two extremes of a passage come to the same.
        twice = np.flatnonzero((above != below) & (corners.flow * frame.sign[corners.arc] != 0))
        corner = np.concatenate([np.arange(len(corners)), twice])
        arc, option, above, below = corners.arc[corner], corners.option[corner], above[corner], below[corner]
        taken, brought = (
            np.concatenate([one, other[twice]]) for one, other in (passage.taken, passage.brought)
        )
        decision = frame.decision[arc]
        shared = frame.is_shared[decision]
        rows = self._choice_row[arc] + shared * option, arc, self._flow_row[arc], above, below
        entries = (
            np.ones(len(corner)),
            corners.loss[corner],
            corners.flow[corner] * (frame.sign[arc] != 0) / self._flow_unit,
            (taken - brought * (above == below)) * (above > 0) / self._flow_unit,
            -brought * ((below > 0) & (above != below)) / self._flow_unit,
        )
        key, curve, head, cost = self._curve_points(box)
        keys = 2 * len(frame.pieces.key) + np.concatenate([2 * corners.key, 2 * corners.key[twice] + 1])
        row = _stacked(rows, (self._curve_choices + curve, self._roots + curve))
        entry = _stacked(entries, (np.ones(len(head)), head))
        present = entry != 0
        packed = entry[present], row[present], np.append(0, np.cumsum(present.sum(axis=1)))
        matrix = sp.csc_matrix(packed, shape=(self.height, len(row)))
        if len(cutsets):
            shares = cutsets.shares(frame, corners).tocsc()
            shares = shares[:, corner] if len(twice) else shares
            shares.resize(len(cutsets), len(row))
            matrix = sp.vstack([matrix, shares], format="csc")
        return Columns(
            corner,
            self.height + self.fixed_width + np.concatenate([keys, key]),
            np.concatenate([np.where(shared, 0.0, frame.cost[decision, option]), cost]) / self.cost_unit,
            row[:, 0].copy(),
            matrix,
        )

    def program(self, box: Box, columns: Columns, taken: Ints, flow_price: FlowPrice | None) -> Program:
        fixed, part = self._fixed, columns.matrix[:, taken]
        supply = np.arange(self.height, part.shape[0])  # the last fixed column is the miss of all these rows
        packed = (
            np.concatenate([fixed.data, np.ones(len(supply)), part.data]),
            np.concatenate([fixed.indices, supply, part.indices]),
            np.concatenate([fixed.indptr[:-1], fixed.nnz + len(supply) + part.indptr]),
        )
        cost = np.concatenate([self._fixed_cost, columns.cost[taken]])
        if flow_price:
            cost[self._chains.start + flow_price.chain] = flow_price.price * self._flow_unit / self.cost_unit
        low, high = np.zeros(len(cost)), np.full(len(cost), np.inf)
        low[: self._chains.stop] = np.concatenate([box.head_low, box.low / self._flow_unit])
        tops = box.head_high, box.high / self._flow_unit, box.allowed[self._frame.is_shared].ravel()
        high[: sum(map(len, tops))] = np.concatenate(tops)
        matrix = sp.csc_matrix(packed, shape=(part.shape[0], len(cost)))
        row_low, row_high = (
            np.append(side, np.full(len(supply), end))
            for side, end in ((self._low, WHOLE), (self._high, np.inf))
        )
        return Program(cost=cost, matrix=matrix, row_low=row_low, row_high=row_high, low=low, high=high)

    def heads(self, x: Floats) -> Floats:
        return x[: self._chains.start]

    def curve_costs(self, columns: Columns, weight: Floats) -> Floats:
        """What the LP pays for each branch, given the weights of all the columns."""
        points = slice(len(columns.corner), None)
        paid = weight[points] * columns.cost[points] * self.cost_unit
        return totals(columns.choice[points] - self._curve_choices, paid, len(self._frame.pieces.roots))

    def chain_flows(self, x: Floats) -> Floats:
        return x[self._chains] * self._flow_unit

    def multipliers(self, duals: Floats, cutsets: Cutsets) -> Multipliers:
        prices = -duals * self.cost_unit
        per_flow = prices / self._flow_unit
        return Multipliers(
            loss=prices[: len(self._flow_row)],
            flow=per_flow[self._flow_row] * (self._flow_row > 0),
            balance=per_flow[self._balances : self._powers],
            power=np.maximum(per_flow[self._power_row], 0) * (self._power_row > 0),
            cutsets=cutsets,
            supply=np.maximum(-prices[self.height :], 0),
        )

    def _curve_points(self, box: Box) -> tuple[Ints, Ints, Floats, Floats]:
        """Key, curve, head and cost of points that span each curve's lower convex hull in the box."""
        pieces = self._frame.pieces.within(box.head_low, box.head_high)
        last = pieces.last
        return (
            np.concatenate([2 * pieces.key, 2 * self._frame.pieces.last + 1]),
            np.concatenate([pieces.curve, pieces.curve[last]]),
            np.concatenate([pieces.low, pieces.high[last]]),
            np.concatenate([pieces.cost, pieces.cost_at_high[last]]),
        )

    def _lay_rows(self, region: Ints) -> None:
        """In `_flow_row` and `_power_row`, 0 stands for none."""
        frame = self._frame
        shared = frame.is_shared[frame.decision]
        choices = np.where(shared, frame.cost.shape[1], 1)
        offset = frame.offset[frame.looped] / self._flow_unit
        power = np.bincount(region, frame.power_slack[self._powered]) / self._flow_unit
        curves = len(frame.pieces.roots)
        whole = np.concatenate([np.repeat(~shared, choices), np.ones(curves + frame.is_shared.sum())])
        ranges = [
            (-frame.loss_slack, frame.loss_slack),
            (offset, offset),
            (frame.balance_low / self._flow_unit, frame.balance_high / self._flow_unit),
            (np.full(len(power), -np.inf), power),
            (np.zeros(curves), np.zeros(curves)),
            (whole, whole),
        ]
        self._low, self._high = (np.concatenate(side) for side in zip(*ranges, strict=True))
        starts = np.cumsum([len(low) for low, _ in ranges[:-1]])
        flows, self._balances, self._powers, self._roots, self._choices = starts
        self._curve_choices = self._choices + choices.sum()
        self._choice_row = self._choices + np.cumsum(choices) - choices
        self._flow_row, self._power_row = np.zeros(len(shared), int), np.zeros(len(frame.draw), int)
        self._flow_row[frame.looped] = flows + np.arange(len(frame.looped))
        self._power_row[self._powered] = self._powers + region

    def _lay_fixed_columns(self) -> None:
        """Heads, chain flows, the option weights of shared decisions, and the misses."""
        frame, height, powered = self._frame, len(self._low), self._powered
        arcs, options = np.arange(len(frame.start)), frame.cost.shape[1]

        def block(width: int, *parts: tuple[Any, Any, Any]) -> sp.csc_matrix:
            flat = [[array.ravel() for array in np.broadcast_arrays(*part)] for part in parts]
            row, column, value = (np.concatenate(arrays) for arrays in zip(*flat, strict=True))
            return sp.csc_matrix((value, (row, column)), shape=(height, width))

        drawn = self._power_row[powered], powered, frame.draw[powered] / self._flow_unit
        rooted = self._roots + np.arange(len(frame.pieces.roots)), frame.pieces.roots, -1.0
        heads = block(len(frame.draw), (arcs, frame.start, -1.0), (arcs, frame.end, 1.0), drawn, rooted)
        row, chain, value = frame.balance_entries
        carried = self._flow_row[frame.looped], frame.chain[frame.looped], -frame.sign[frame.looped]
        chains = block(frame.balance.shape[1], carried, (self._balances + row, chain, value))
        count, members = int(frame.is_shared.sum()), np.flatnonzero(frame.is_shared[frame.decision])
        place = np.arange(count * options).reshape(count, options)
        own_place = place[(np.cumsum(frame.is_shared) - 1)[frame.decision[members]]]
        agree = self._choice_row[members, None] + np.arange(options), own_place, -1.0
        weights = block(place.size, agree, (height - count + np.arange(count)[:, None], place, 1.0))
        misses = block(self._choices, (np.arange(self._choices), np.arange(self._choices), 1.0))
        self._fixed = sp.hstack(
            [heads, chains, weights, misses, -misses, sp.csc_matrix((height, 1))], format="csc"
        )
        self._fixed.eliminate_zeros()
        self._chains = slice(heads.shape[1], heads.shape[1] + chains.shape[1])
        shared_cost = frame.cost[frame.is_shared].ravel() / self.cost_unit
        self._fixed_cost = np.concatenate(
            [np.zeros(self._chains.stop), shared_cost, np.full(2 * self._choices + 1, _PENALTY)]
        )


def _stacked(upper: tuple[np.ndarray, ...], lower: tuple[np.ndarray, ...]) -> np.ndarray:
    """Two tables, each given by its columns, one above the other. The lower is filled up with zeros."""
    count = len(upper[0])
    table = np.zeros((count + len(lower[0]), len(upper)), upper[0].dtype)
    for part, columns in ((table[:count], upper), (table[count:], lower)):
        for k, column in enumerate(columns):
            part[:, k] = column
    return table
