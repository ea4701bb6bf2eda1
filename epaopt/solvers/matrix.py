"""Linear programs as sparse matrices, for loops in which building a Pyomo model would take most of the time.

HiGHS takes the matrix as it is. For CBC and GLPK it is stated in Pyomo, row by row.
"""

from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.run import Solver
from epaopt.solvers import backends
from epaopt.solvers.highs import ending, opened, run

_BARE_OPTIONS: dict[str, object] = {
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    """Minimise cost·x, with row_low <= matrix·x <= row_high and low <= x <= high."""

    cost: Floats
    matrix: sp.csc_matrix
    row_low: Floats
    row_high: Floats
    low: Floats
    high: Floats
    integer: Bools | None = None

    @property
    def is_mip(self) -> bool:
        return self.integer is not None and bool(self.integer.any())


@dataclass(frozen=True, eq=False)
class Answer:
    """`x` is None without a solution. Statuses are those of backends.Solution."""

    status: backends.Status
    x: Floats | None = None
    objective: float = inf
    bound: float | None = None
    duals: Floats | None = None  # of an optimal LP: objective per unit of each row's bound


class Basis(NamedTuple):
    """A guess at the columns and rows that end between their bounds. A poor one only costs time."""

    columns: Bools
    rows: Bools


def solve(
    program: Program,
    solver: Solver = "highs",
    *,
    time_limit: float = inf,
    gap: float = 1e-6,
    node_limit: int | None = None,
) -> Answer:
    return MatrixSolver(solver).solve(program, time_limit=time_limit, gap=gap, node_limit=node_limit)


class MatrixSolver:
    """Solves one program after another.

    `bare` suits small, well-scaled programs, on which presolve and scaling take three quarters of the time.
    """

    def __init__(self, solver: Solver = "highs", bare: bool = False) -> None:
        self.solver, self._options = solver, _BARE_OPTIONS if bare else {}
        self._highs: Any = None

    def solve(
        self,
        program: Program,
        *,
        time_limit: float = inf,
        gap: float = 1e-6,
        node_limit: int | None = None,
        start: Basis | None = None,
    ) -> Answer:
        if time_limit <= 0:
            return Answer("stopped")
        if self.solver != "highs":
            return solve_in_pyomo(program, self.solver, time_limit, gap, node_limit)
        # HiGHS counts an LP's time from its own first run, and a MIP's from the start of that solve.
        if self._highs is None or (program.is_mip and time_limit < inf):
            self._highs = opened(self._options)
        highs, began = self._highs, monotonic()
        load(highs, program)
        highs.setOptionValue("time_limit", float(time_limit + highs.getRunTime()))
        highs.setOptionValue("mip_rel_gap", gap)
        highs.setOptionValue("mip_max_nodes", node_limit or highspy.kHighsIInf)
        if start is not None:
            highs.setBasis(_highs_basis(start))
        run(highs)
        share = (monotonic() - began) / time_limit
        status, bound = backends.credited("highs", *ending(highs, program.is_mip), program.is_mip, share)
        if status not in ("optimal", "feasible"):
            return Answer(status, bound=bound)
        solution = highs.getSolution()
        duals = np.array(solution.row_dual) if status == "optimal" and not program.is_mip else None
        return Answer(status, np.array(solution.col_value), highs.getObjectiveValue(), bound, duals)


def load(highs: Any, program: Program) -> None:
    matrix = sp.csc_matrix(program.matrix)
    rows, columns = matrix.shape
    integer = np.zeros(columns, np.int32) if program.integer is None else program.integer.astype(np.int32)
    bounds = program.cost, program.low, program.high, program.row_low, program.row_high
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data.astype(float)
    form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
    highs.passModel(columns, rows, matrix.nnz, *form, *bounds, *entries, integer)


def _highs_basis(guess: Basis) -> Any:
    basis, status = (
        highspy.HighsBasis(),
        (highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic),
    )
    basis.col_status, basis.row_status = ([status[basic] for basic in part.tolist()] for part in guess)
    basis.alien = True  # HiGHS then mends a guess that is singular or of the wrong size
    return basis


def solve_in_pyomo(
    program: Program,
    solver: Solver,
    time_limit: float = inf,
    gap: float = 1e-6,
    node_limit: int | None = None,
) -> Answer:
    matrix = sp.csr_matrix(program.matrix)
    matrix.eliminate_zeros()
    is_empty = np.diff(matrix.indptr) == 0
    if np.any(is_empty & ((program.row_low > 1e-9) | (program.row_high < -1e-9))):
        return Answer("infeasible")
    stated = np.flatnonzero(~is_empty & (np.isfinite(program.row_low) | np.isfinite(program.row_high)))
    model = _pyomo_model(program, matrix, stated.tolist())
    is_lp = not program.is_mip
    solution = backends.solve(
        model, solver, time_limit=time_limit, duals=is_lp, gap=gap, node_limit=node_limit
    )
    if not solution.found:
        return Answer(solution.status, bound=solution.bound)
    x, duals = np.array([variable.value for variable in model.x.values()], float), None
    if is_lp and solution.status == "optimal":
        duals = np.zeros(matrix.shape[0])
        duals[stated] = [solution.duals.get(row, 0.0) for row in model.rows.values()]
    return Answer(solution.status, x, float(program.cost @ x), solution.bound, duals)


def _pyomo_model(program: Program, matrix: sp.csr_matrix, stated: list[int]) -> Any:
    import pyomo.environ as pyo
    from pyomo.core.expr import LinearExpression

    def finite(bound: float) -> float | None:
        return float(bound) if np.isfinite(bound) else None

    def total(columns: Any, weights: Any) -> Any:
        return LinearExpression(linear_coefs=weights.tolist(), linear_vars=[x[j] for j in columns.tolist()])

    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(matrix.shape[1]))
    for j, variable in x.items():
        variable.bounds = finite(program.low[j]), finite(program.high[j])
        variable.set_value(float(np.clip(0, program.low[j], program.high[j])), skip_validation=True)
        if program.integer is not None and program.integer[j]:
            variable.domain = pyo.Integers
    model.rows = pyo.ConstraintList()
    for i in stated:
        span = slice(matrix.indptr[i], matrix.indptr[i + 1])
        body, low, high = (
            total(matrix.indices[span], matrix.data[span]),
            program.row_low[i],
            program.row_high[i],
        )
        model.rows.add(body == float(low) if low == high else (finite(low), body, finite(high)))
    priced = np.flatnonzero(program.cost)
    model.cost = pyo.Objective(expr=total(priced, program.cost[priced]))
    return model
