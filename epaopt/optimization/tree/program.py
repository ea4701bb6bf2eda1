"""Sizing a tree at known flows as one linear program, with whole sizes or split pipes."""

from collections.abc import Sequence
from itertools import combinations, pairwise
from math import inf
from typing import Any

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.tree.task import ROUNDING, Sized, Task, head_choices_at, last_true
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design, Split
from epaopt.problem.objective import head_cost
from epaopt.problem.options import Action
from epaopt.problem.run import Solver
from epaopt.solvers import matrix

_GAP = 1e-7
_LARGE_GAP, _LARGE = 2e-5, 300  # for programs with more integer columns than this
_NODE_WORK = 2_000_000  # branch-and-bound nodes times columns, when there is no time limit
_HEAD_SCALE = 100.0  # m
_CHORD_RATIO, _CHORDS = 1.5, 14
_TRACE = 1e-7  # of a pipe's length


class _Builder:
    def __init__(self) -> None:
        self._columns: list[list[Any]] = []
        self._rows: list[list[Any]] = []
        self._entries: list[list[Any]] = []
        self.width = self.height = 0

    def columns(self, shape: Any, cost: Any = 0, low: Any = 0, high: Any = 1, whole: Any = False) -> Ints:
        index = self.width + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._columns.append(
            [np.broadcast_to(value, index.shape).ravel() for value in (cost, low, high, whole)]
        )
        self.width += index.size
        return index

    def rows(self, shape: Any, low: Any = -inf, high: Any = inf) -> Ints:
        index = self.height + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        self._rows.append([np.broadcast_to(value, index.shape).ravel() for value in (low, high)])
        self.height += index.size
        return index

    def put(self, row: Any, column: Any, value: Any = 1.0) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(row, column, value)])

    def program(self, relaxed: bool) -> matrix.Program:
        cost, low, high, whole = (
            np.concatenate(part).astype(float) for part in zip(*self._columns, strict=True)
        )
        row_low, row_high = (np.concatenate(part).astype(float) for part in zip(*self._rows, strict=True))
        row, column, value = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return matrix.Program(
            cost=cost,
            matrix=sp.csc_matrix((value, (row, column)), shape=(self.height, self.width)),
            row_low=row_low,
            row_high=row_high,
            low=low,
            high=high,
            integer=None if relaxed else whole > 0,
        )


class TreeProgram:
    """Minimise the cost of the shares x of each pipe laid in each option, and of the heads P.

        sum over o of x[l, o] = 1
        H[up] - H[down] = sum over o of drop[l, o] x[l, o] - gain[l] P[l]     in each case
        low <= H <= high

    A head's price is followed by chords that never lie above it; `near` names heads at which to be exact.
    """

    def __init__(self, task: Task, near: Sequence[Sequence[float]] = ()) -> None:
        self.task, self.problem, self._build = task, task.problem, _Builder()
        self._divisible = self.problem.options.may_be_split & self.problem.split
        self._link, self._option = np.nonzero(task.usable)
        self._add_shares()
        self._head = self._build.columns(
            task.low.shape, low=task.bottom - ROUNDING, high=np.minimum(task.top, task.high) + ROUNDING
        )
        self._chosen_head = [
            self._add_head_choice(k, [heads[k] for heads in near]) for k in range(len(self.problem.heads))
        ]
        self._add_head_loss()
        self._add_pressure_classes()

    def solve(self, solver: Solver, time_limit: float, relaxed: bool = False) -> Sized:
        """With `relaxed`, solve the LP and round each pipe to the larger of its sizes."""
        program = self._build.program(relaxed)
        integers = 0 if program.integer is None else int(program.integer.sum())
        answer = matrix.solve(
            program,
            solver,
            time_limit=time_limit,
            gap=_LARGE_GAP if integers > _LARGE else _GAP,
            node_limit=max(_NODE_WORK // len(program.cost), 100) if time_limit == inf else None,
        )
        if answer.status == "infeasible":
            return Sized(None, inf, True)
        design = None if answer.x is None else self._design(answer.x)
        return Sized(design, answer.bound, answer.status == "optimal" and not relaxed)

    def let_outflows_follow(self, head: Floats, slope: Floats, gradient: Floats) -> None:
        """To first order, a node draws slope * (H - head) more, and a link loses gradient * that flow."""
        tree, build = self.task.tree, self._build
        extra = build.columns(gradient.shape, low=-inf, high=inf)
        build.put(self._loss_rows, extra, -gradient)
        feeding, down = tree.order, tree.down[tree.order]
        rows = np.full(head.shape, -1)
        rows[down] = build.rows(head[down].shape, -slope[down] * head[down], -slope[down] * head[down])
        build.put(rows[down], extra[feeding])
        build.put(rows[down], self._head[down], -slope[down])
        onward = feeding[rows[tree.up[feeding], 0] >= 0]
        build.put(rows[tree.up[onward]], extra[onward], -1.0)

    def _add_shares(self) -> None:
        """The pipes of a group share their columns."""
        options, link, option = self.problem.options, self._link, self._option
        kinds, first, column = np.unique(
            options.group[link] * options.cost.shape[1] + option, return_index=True, return_inverse=True
        )
        partial = self._divisible[link] & (options.action[link, option] == Action.NEW)
        # A size that loses kilometres of head can take a sliver of a pipe: count that sliver in larger units.
        steepest = np.abs(self.task.drop[link, option]).max(axis=1)
        self._unit = np.where(partial, _HEAD_SCALE / np.maximum(steepest, _HEAD_SCALE), 1.0)
        cost = np.bincount(column, options.cost[link, option] * self._unit)
        self._share = self._build.columns(len(kinds), cost, 0, 1 / self._unit[first], ~partial[first])[column]
        groups, row = np.unique(options.group[link[first]], return_inverse=True)
        self._build.put(self._build.rows(len(groups), 1, 1)[row], self._share[first], self._unit[first])

    def _add_head_choice(self, k: int, near: Sequence[float]) -> Ints:
        """Columns whose sum is the chosen head: one per chord, of which one is in use."""
        build, decision = self._build, self.problem.heads[k]
        flow = float(self.task.duty[decision.index]) if decision.kind == "pump" else 0.0
        heads = self._corners(k, flow, near)
        costs = [head_cost(self.problem, k, head, flow) for head in heads]
        chords = [
            (a, b, (y - x) / (b - a), x)
            for (a, b), (x, y) in zip(pairwise(heads), pairwise(costs), strict=True)
        ]
        price = decision.pump_price
        if chords and heads[0] == 0 and price.points:  # a fixed charge makes the price jump at zero
            jump = head_cost(self.problem, k, ROUNDING, flow)
            chords[0] = (0.0, heads[1], (costs[1] - jump) / heads[1], jump)
        if not chords or price.points:
            chords.append((heads[0], heads[0], 0.0, costs[0]))
        start, end, slope, at_start = np.array(chords).T
        used = build.columns(len(chords), at_start - slope * start, whole=len(chords) > 1)
        part = build.columns(len(chords), slope, -inf, inf)
        build.put(build.rows(1, 1, 1), used)
        for rows, edge in ((build.rows(len(chords), low=0), start), (build.rows(len(chords), high=0), end)):
            build.put(rows, part)
            build.put(rows, used, -edge)
        if decision.kind == "reservoir":
            rows = build.rows((len(self._head.T), 1), 0, 0)
            build.put(rows, part)
            build.put(rows[:, 0], self._head[decision.index], -1.0)
        return part

    def _corners(self, k: int, flow: float, near: Sequence[float]) -> list[float]:
        decision = self.problem.heads[k]
        heads = [power / (decision.installed_power * flow) for power, _ in decision.pump_price.points]
        if decision.pump_price.exponent != 1:
            heads += [decision.highest / _CHORD_RATIO**step for step in range(_CHORDS)]
            heads += [head * 1.02**step for head in near for step in range(-4, 5)]
        inside = (round(head, 9) for head in heads if decision.lowest + 1e-6 < head < decision.highest - 1e-6)
        return sorted({decision.lowest, decision.highest, *inside})

    def _add_head_loss(self) -> None:
        task, tree, build = self.task, self.task.tree, self._build
        throttles = np.isfinite(task.cap)
        leeway = np.where(tree.is_open[:, None], 0, inf)  # a closed link takes any drop
        self._loss_rows = rows = build.rows(task.cap.shape, -leeway, leeway)
        build.put(rows, self._head[tree.up])
        build.put(rows, self._head[tree.down], -1.0)
        drop = task.drop[self._link, self._option] * self._unit[:, None]
        build.put(rows[self._link], self._share[:, None], -drop)
        for decision, parts in zip(self.problem.heads, self._chosen_head, strict=True):
            if decision.kind == "pump":
                build.put(rows[decision.index][:, None], parts, task.gain[decision.index][:, None])
        for link, case in zip(*np.nonzero(throttles), strict=True):
            self._add_throttling(int(rows[link, case]), link, case)

    def _add_throttling(self, row: int, link: int, case: int) -> None:
        """A pressure-reducing valve burns head only while its outlet stands at its setting."""
        task, build, down = self.task, self._build, self.task.tree.down[link]
        most = max(task.top[task.tree.up[link], case] - task.cap[link, case], 0.0) + ROUNDING
        burnt, active = build.columns(1, high=most), build.columns(1, whole=True)
        build.put(row, burnt, -1.0)
        build.put(build.rows(1, high=0), np.r_[burnt, active], [1.0, -most])
        floor = task.bottom[down, case] - ROUNDING
        outlet = np.r_[self._head[down, case], active]
        build.put(build.rows(1, low=floor), outlet, [1.0, floor - task.cap[link, case]])

    def _add_pressure_classes(self) -> None:
        """Laying any length of a class caps the head at both ends of the pipe."""
        task, build, nodes = self.task, self._build, self.problem.network.nodes
        rated = self.problem.options.pressure_class[self._link, self._option] + task.tolerance
        ends = np.column_stack([task.tree.up, task.tree.down])
        base = np.where(nodes.tests_pressure_class, nodes.elevation, inf)
        strain = (task.top.max(axis=1) - base)[ends].max(axis=1)
        at_risk: dict[tuple[int, float], list[int]] = {}
        for entry in np.flatnonzero(rated < strain[self._link]).tolist():
            at_risk.setdefault((int(self._link[entry]), float(rated[entry])), []).append(entry)
        for (link, rating), entries in at_risk.items():
            laid, row = build.columns(1, whole=True), build.rows(1, high=0)
            build.put(row, self._share[entries], self._unit[entries])
            build.put(row, laid, -1.0)
            top = task.top[ends[link]]
            rows = build.rows(top.shape, high=top + ROUNDING)
            build.put(rows, self._head[ends[link]])
            build.put(rows, laid, np.maximum(top - base[ends[link], None] - rating, 0))

    def _design(self, x: Floats) -> Design:
        task, share = self.task, np.zeros(self.task.usable.shape)
        share[self._link, self._option] = np.maximum(x[self._share], 0) * self._unit
        loss = task.drop.sum(axis=2)
        used = share > np.where(self._divisible, _TRACE, 1e-5)[:, None]
        # Columns rise in conveyance, so that the last one in use is safe for the minimum pressure.
        option = last_true(used)
        splits, is_new = {}, self.problem.options.action == Action.NEW
        for link in np.flatnonzero(self._divisible & (used.sum(axis=1) > 1)).tolist():
            if is_new[link, used[link]].all() and np.ptp(loss[link, used[link]]) > 0:
                option[link], splits[link] = self._two_pieces(link, share[link], used[link])
        choices = head_choices_at(
            self.problem, [float(x[parts].sum()) for parts in self._chosen_head], task.duty
        )
        return Design(option, {link: split for link, split in splits.items() if split.share > 0}, choices)

    def _two_pieces(self, link: int, share: Floats, used: Bools) -> tuple[int, Split]:
        """The cheapest pair of the sizes in use that loses no more in any case; the larger comes first."""
        drop, cost = np.abs(self.task.drop[link]), self.problem.options.cost[link]
        allowed, pairs = share[used] @ drop[used] / share[used].sum(), []
        for small, large in combinations(np.flatnonzero(used).tolist(), 2):
            step = drop[small] - drop[large]
            part = float(((allowed - drop[large])[step > 0] / step[step > 0]).min(initial=1.0))
            if part >= 0:
                pairs.append((cost[large] + min(part, 1) * (cost[small] - cost[large]), part, small, large))
        _, part, small, large = min(pairs, default=(0, 0.0, 0, int(np.flatnonzero(used)[-1])))
        if not 0 < part < 1:
            return small if part > 0 else large, Split(small, 0.0)
        return (
            (small, Split(large, 1 - part))
            if self.task.tree.is_reversed[link]
            else (large, Split(small, part))
        )
