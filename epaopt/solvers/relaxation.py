"""Solves the lower bound's LP for one box after another. Its answers are advice: none is taken on trust."""

from dataclasses import dataclass
from time import monotonic

import highspy
import numpy as np

from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.problem.run import Solver
from epaopt.solvers import matrix
from epaopt.solvers.cutsets import Cutsets
from epaopt.solvers.highs import opened, run
from epaopt.solvers.multipliers import Multipliers
from epaopt.solvers.relaxation_data import Box, Corners, FlowPrice, Frame
from epaopt.solvers.relaxation_rows import Columns, Rows

_FEW_COLUMNS = 2500  # with more, HiGHS sees only those that the duals ask for
_ROUNDS = 60
_DUAL, _PRIMAL = 1, 4
_OPTIONS = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
_ANSWERED = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit
_Answer = tuple[Floats, Ints, Floats, Ints]  # the values, the columns taken, the duals, and what is basic
_STATUSES = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], object)


@dataclass(frozen=True, eq=False)
class Start:
    """Where an LP ended. That of a similar box begins there."""

    duals: Floats  # those of the cutsets last
    basic: Ints  # the other rows, then fixed columns, by number; corners by name
    cutsets: Cutsets

    def with_more(self, cutsets: Cutsets) -> "Start":
        bits = np.concatenate([self.cutsets.bits, cutsets.bits])
        return Start(np.append(self.duals, np.zeros(len(cutsets))), self.basic, Cutsets(bits))


@dataclass(frozen=True, eq=False)
class Relaxed:
    multipliers: Multipliers
    weight: Floats  # per corner
    chain_flow: Floats
    head: Floats
    curve_cost: Floats  # what it pays for each contracted branch
    start: Start


class Relaxation:
    """`work` counts the effort so far, in units of about a microsecond."""

    def __init__(self, frame: Frame, solver: Solver, typical_cost: float, by_node: bool) -> None:
        self.work = 0.0
        self._frame, self._rows, self._solver = frame, Rows(frame, typical_cost, by_node), solver
        self._highs = opened(_OPTIONS)

    def solve(
        self,
        box: Box,
        corners: Corners,
        start: Start | None,
        accuracy: float,
        deadline: float,
        flow_price: FlowPrice | None = None,
    ) -> Relaxed | None:
        """To within `accuracy` of the optimal cost, time allowing. None if the solver fails."""
        cutsets = start.cutsets if start else Cutsets.none(self._frame)
        columns = self._rows.columns(box, corners, cutsets)
        self.work += 1000 + len(columns.cost) / 2 + columns.matrix.nnz / 20
        if self._solver == "highs":
            found = self._sift(box, columns, start, accuracy / self._rows.cost_unit, deadline, flow_price)
        else:
            found = self._solve_whole(box, columns, deadline, flow_price)
        if found is None:
            return None
        x, taken, duals, basic = found
        if not np.isfinite(duals.sum() + x.sum()):
            return None
        rows, weight = self._rows, np.zeros(len(columns.cost))
        binds = duals[rows.height :] > 0
        end = Start(np.append(duals[: rows.height], duals[rows.height :][binds]), basic, cutsets.only(binds))
        weight[taken] = np.maximum(x[rows.fixed_width :], 0)
        return Relaxed(
            multipliers=rows.multipliers(end.duals, end.cutsets),
            weight=totals(columns.corner, weight[: len(columns.corner)], len(corners)),
            chain_flow=rows.chain_flows(x),
            head=rows.heads(x),
            curve_cost=rows.curve_costs(columns, weight),
            start=end,
        )

    def _solve_whole(
        self, box: Box, columns: Columns, deadline: float, flow_price: FlowPrice | None
    ) -> _Answer | None:
        every = np.arange(len(columns.cost))
        program = self._rows.program(box, columns, every, flow_price)
        answer = matrix.solve(program, self._solver, time_limit=deadline - monotonic())
        self.work += 2e4 + 100 * len(every)
        if answer.x is None or answer.duals is None:
            return None
        return answer.x, every, answer.duals, every[:0]

    def _sift(
        self,
        box: Box,
        columns: Columns,
        start: Start | None,
        accuracy: float,
        deadline: float,
        flow_price: FlowPrice | None,
    ) -> _Answer | None:
        """Begin with the columns that suited the last box, and add the best of the rest until none pays."""
        count, choice, usage = len(columns.cost), columns.choice, columns.matrix.T
        taken: Ints = np.arange(count)
        if count > _FEW_COLUMNS and start is None:
            # The cheapest alone can lose so much head that HiGHS gives up.
            taken = np.union1d(_best(choice, columns.cost), _best(choice, -columns.cost))
        elif count > _FEW_COLUMNS and start is not None:
            reduced = columns.cost - usage @ start.duals
            taken = np.flatnonzero(np.isin(columns.name, start.basic, kind="table"))
            reduced[taken] = np.inf
            taken = np.union1d(taken, _best(choice, reduced))
        self._load(self._rows.program(box, columns, taken, flow_price), start, columns.name[taken])
        found = None
        for round_ in range(_ROUNDS):
            # Unlike the dual simplex, the primal one has poor duals until it ends.
            if not self._run(_PRIMAL if round_ or flow_price else _DUAL, deadline) or (
                round_ and monotonic() > deadline
            ):
                break
            solution = self._highs.getSolution()
            duals = np.array(solution.row_dual)
            found = np.array(solution.col_value), taken, duals, self._basic(columns.name[taken])
            if len(taken) == count or monotonic() > deadline:
                break
            reduced = columns.cost - usage @ duals
            reduced[taken] = 0
            paying = np.flatnonzero(reduced < -1e-7)
            added = paying[_best(choice[paying], reduced[paying])]
            if -reduced[added].sum() <= accuracy:
                break
            self._add(columns, added)
            taken = np.concatenate([taken, added])
        return found

    def _load(self, program: matrix.Program, start: Start | None, names: Ints) -> None:
        height = self._rows.height
        matrix.load(self._highs, program)
        if start is not None:
            names = np.concatenate([np.arange(height + self._rows.fixed_width), names])
            statuses = _STATUSES[np.isin(names, start.basic, assume_unique=True).astype(int)].tolist()
            basis = highspy.HighsBasis()
            supply = _STATUSES[(start.duals[height:] == 0).astype(int)].tolist()
            basis.row_status, basis.col_status = statuses[:height] + supply, statuses[height:]
            basis.alien = True  # HiGHS fills the places of the corners that are gone
            self._highs.setBasis(basis)

    def _add(self, columns: Columns, added: Ints) -> None:
        part, bounds = columns.matrix[:, added], (np.zeros(len(added)), np.full(len(added), np.inf))
        entries = part.nnz, part.indptr[:-1], part.indices, part.data
        self._highs.addCols(len(added), columns.cost[added], *bounds, *entries)

    def _run(self, strategy: int, deadline: float) -> bool:
        highs, height = self._highs, self._highs.getNumRow()
        for attempt in (strategy, _DUAL):  # what fails warm often succeeds cold
            highs.setOptionValue("simplex_strategy", attempt)
            highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - monotonic(), 0.01))
            highs.setOptionValue("simplex_iteration_limit", 1000 + 20 * height)
            run(highs)
            status, iterations = highs.getInfoValue("simplex_iteration_count")
            is_counted = status == highspy.HighsStatus.kOk  # after a failure the number is arbitrary
            self.work += (30 + is_counted * max(iterations, 0)) * (10 + 0.05 * height)
            if highs.getModelStatus() in _ANSWERED and highs.getInfoValue("dual_solution_status")[1]:
                return True
            highs.clearSolver()
        return False

    def _basic(self, names: Ints) -> Ints:
        basic = self._highs.getBasicVariables()[1]
        basic = basic[basic >= -self._rows.height]
        names = np.concatenate([self._rows.height + np.arange(self._rows.fixed_width), names])
        return np.where(basic < 0, -1 - basic, names[np.maximum(basic, 0)])


def _best(row: Ints, reduced: Floats) -> Ints:
    """Of each choice row, one column with the lowest reduced cost."""
    least = np.full(row.max(initial=0) + 1, np.inf)
    np.minimum.at(least, row, reduced)
    tied = np.flatnonzero(reduced <= least[row])
    return tied[np.unique(row[tied], return_index=True)[1]]
