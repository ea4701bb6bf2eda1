"""Runs a linear Pyomo model on HiGHS, CBC or GLPK. Prints nothing, and may be called from several threads."""

import shutil
from dataclasses import dataclass, field, replace
from importlib import import_module
from importlib.util import find_spec
from math import inf
from time import monotonic
from typing import Any, Literal

from epaopt.problem.run import Solver
from epaopt.support.errors import InputError

Status = Literal["optimal", "feasible", "infeasible", "stopped", "failed"]

# Past this share of its time limit a solver may have cut a step short. CBC counts its presolve twice.
_NEAR_THE_LIMIT = {"highs": 0.9, "glpk": 0.9, "cbc": 0.5}
_PROGRAMS = {
    "cbc": ("cbc", "`apt-get install coinor-cbc`, `brew install cbc` or `conda install coin-or-cbc`"),
    "glpk": ("glpsol", "`apt-get install glpk-utils`, `brew install glpk` or `conda install glpk`"),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    time_limit: float  # seconds; inf for none
    duals: bool
    gap: float
    node_limit: int | None


@dataclass(frozen=True, eq=False)
class Solution:
    """How a solve ended. Where there is a solution, it is in the model's variables.

    `feasible` and `stopped` both met a time or node limit, the first with a solution. `failed` covers a
    crash, numerical trouble and an unbounded model. `infeasible` is the solver's word, given in good time.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None  # on the objective, from the solver; None where it gave none
    duals: dict[Any, float] = field(default_factory=dict)  # by constraint: objective per unit of its bound
    message: str = ""
    is_mip: bool = False  # known where there is a solution

    @property
    def found(self) -> bool:
        return self.status in ("optimal", "feasible")


def credited(
    solver: str, status: Status, bound: float | None, is_mip: bool, share_of_time: float
) -> tuple[Status, float | None]:
    """The status and bound that can be believed of a solve that took this share of its time limit.

    A solver that runs out of time in presolve or in a node's LP may take that for infeasibility. It then
    calls the model infeasible, or prunes the node and calls a dearer solution optimal.
    """
    if share_of_time < _NEAR_THE_LIMIT[solver] or (status == "optimal" and not is_mip):
        return status, bound
    if status in ("infeasible", "failed"):
        return "stopped", None
    if status == "optimal":
        return "feasible", None
    return status, bound if solver == "highs" else None


def require(solver: str) -> None:
    """Refuse a solver that is unknown or not installed, saying how to get it."""
    if solver == "highs":
        if find_spec("highspy") is None:
            raise InputError("The solver highs is not installed. Install it with `pip install highspy`.")
    elif solver not in _PROGRAMS:
        raise InputError(f"There is no solver {solver!r}. Choose highs, cbc or glpk.")
    elif shutil.which(_PROGRAMS[solver][0]) is None:
        program, commands = _PROGRAMS[solver]
        raise InputError(
            f"The solver {solver} is not installed: there is no `{program}` on the PATH. "
            f"Install it with {commands}, or use the solver highs."
        )


def solve(
    model: Any,
    solver: Solver,
    *,
    time_limit: float | None = None,
    duals: bool = False,
    gap: float = 1e-6,
    node_limit: int | None = None,
) -> Solution:
    """Solve an LP or MILP. A variable that appears in no row and not in the objective keeps its value.

    `duals` are for an optimal LP: when minimising, that of a binding `>=` row is positive. `gap` is
    relative. `node_limit` ends a branch and bound after a set number of nodes, so that the answer does not
    depend on the machine; GLPK cannot count nodes, and gets a time that stands for them.
    """
    require(solver)
    seconds = inf if time_limit is None else time_limit
    if seconds <= 0:
        return Solution("stopped")
    backend = import_module("epaopt.solvers." + ("highs_backend" if solver == "highs" else "shell_backend"))
    request, began = Request(time_limit=seconds, duals=duals, gap=gap, node_limit=node_limit), monotonic()
    solution: Solution = backend.solve(model, solver, request)
    share = (monotonic() - began) / seconds
    status, bound = credited(solver, solution.status, solution.bound, solution.is_mip, share)
    return replace(solution, status=status, bound=bound)
