"""Hands a Pyomo model to HiGHS as a matrix.

Pyomo's own interface redirects the whole process's output while it solves, which swallows the progress
bar and is unsafe beside other threads.
"""

import threading
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins import standard_form

from epaopt.solvers.backends import Request, Solution
from epaopt.solvers.highs import END, LIMITS, ending, opened, run
from epaopt.support.errors import InputError

_MIXED_ROWS: dict[str, Any] = (
    {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}
    if hasattr(standard_form, "StandardFormFormat")
    else {"mixed_form": True}  # before Pyomo 6.11
)
_compiling = threading.Lock()  # the compiler switches the garbage collector off and on
_last_basis: WeakKeyDictionary[Any, tuple[tuple[int, int], Any]] = WeakKeyDictionary()


def solve(model: Any, solver: str, request: Request) -> Solution:
    try:
        with _compiling:
            form = standard_form.LinearStandardFormCompiler().write(model, set_sense=None, **_MIXED_ROWS)
    except InfeasibleConstraintException:
        return Solution("infeasible")
    except ValueError as error:
        raise InputError(f"The model must be linear. {error}") from error
    if not form.columns:
        return Solution("optimal", float(form.c_offset[0]), float(form.c_offset[0]))
    whole = [variable.is_integer() for variable in form.columns]
    highs = _loaded(form, whole, request)
    if any(whole):
        _run_interruptibly(highs)
    else:
        _run_from_last_basis(highs, model, form.A.shape)
    return _solution(highs, form, any(whole), request.duals)


def _loaded(form: Any, whole: list[bool], request: Request) -> Any:
    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = form.A.shape
    program.col_cost_, program.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    if form.objectives[0].sense == pyo.maximize:
        program.sense_ = highspy.ObjSense.kMaximize
    bounds = [variable.bounds for variable in form.columns]
    program.col_lower_ = [-inf if low is None else low for low, _ in bounds]
    program.col_upper_ = [inf if high is None else high for _, high in bounds]
    side, bound = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    program.row_lower_, program.row_upper_ = np.where(side > 0, -inf, bound), np.where(side < 0, inf, bound)
    columns, matrix = form.A.tocsc(), program.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = columns.indptr, columns.indices, columns.data
    if any(whole):
        kinds = highspy.HighsVarType
        program.integrality_ = [kinds.kInteger if is_whole else kinds.kContinuous for is_whole in whole]
    highs = opened({"time_limit": float(request.time_limit), "mip_rel_gap": float(request.gap)})
    if request.node_limit is not None:
        highs.setOptionValue("mip_max_nodes", request.node_limit)
    highs.passModel(program)
    return highs


def _run_from_last_basis(highs: Any, model: Any, shape: tuple[int, int]) -> None:
    last_shape, basis = _last_basis.get(model, (None, None))
    if last_shape == shape:
        highs.setBasis(basis)
    run(highs)
    if highs.getModelStatus() not in (END.kOptimal, *LIMITS):
        # Presolve can call a badly scaled LP infeasible, and an old basis can be singular.
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        run(highs)
    if highs.getModelStatus() == END.kOptimal:
        _last_basis[model] = shape, highs.getBasis()


def _run_interruptibly(highs: Any) -> None:
    """Python sees Ctrl-C only while it is outside HiGHS, so a branch and bound runs in its own thread."""
    cancelled, finished = threading.Event(), threading.Event()

    def work() -> None:
        try:
            run(highs)
        finally:
            finished.set()

    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(cancelled.is_set()))
    worker = threading.Thread(target=work)
    worker.start()
    try:
        while not finished.wait(0.1):
            pass
    finally:
        cancelled.set()
        worker.join()


def _solution(highs: Any, form: Any, is_mip: bool, wants_duals: bool) -> Solution:
    status, bound = ending(highs, is_mip)
    if status not in ("optimal", "feasible"):
        return Solution(status, bound=bound, message=highs.modelStatusToString(highs.getModelStatus()))
    values, objective = highs.getSolution(), highs.getInfo().objective_function_value
    for variable, value in zip(form.columns, values.col_value, strict=True):
        variable.set_value(value, skip_validation=True)
    duals: dict[Any, float] = {}
    if wants_duals and status == "optimal" and not is_mip:
        for row, dual in zip(form.rows, values.row_dual, strict=True):  # a range comes as two rows
            duals[row.constraint] = duals.get(row.constraint, 0.0) + dual
    return Solution(status, objective, bound, duals, is_mip=is_mip)
