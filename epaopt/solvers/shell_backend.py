"""Hands a Pyomo model to CBC or GLPK as an LP file in a private folder.

Pyomo's own plugins for them share one stack of temporary files among all threads, and round CBC's answer
to eight digits.
"""

import re
import subprocess
import threading
from dataclasses import dataclass, field
from math import inf, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.lp_writer import LPWriter

from epaopt.solvers.backends import Request, Solution, Status
from epaopt.support.errors import InputError, SolverError

_GLPK_NODES_PER_SECOND = 50
_GLPK_MOST_SECONDS = 10.0  # that stand for a node limit
_GRACE_SECONDS = 3.0  # both programs look at the clock only now and then
_CONSTANT = "ONE_VAR_CONSTANT"  # the column that the LP writer adds for constant terms
_writing = threading.Lock()  # the writer switches the garbage collector off and on


@dataclass(frozen=True)
class _Answer:
    """What a program wrote, by the names in the LP file."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: dict[str, float] = field(default_factory=dict)
    duals: dict[str, float] = field(default_factory=dict)
    message: str = ""


def solve(model: Any, solver: str, request: Request) -> Solution:
    with TemporaryDirectory(prefix="epaopt-") as name:
        folder = Path(name)
        try:
            with _writing, (folder / "model.lp").open("w") as file:
                linear = {"allow_quadratic_objective": False, "allow_quadratic_constraint": False}
                symbols = LPWriter().write(model, file, **linear).symbol_map
            answer = (_run_cbc if solver == "cbc" else _run_glpk)(folder, request)
        except InfeasibleConstraintException:
            return Solution("infeasible")
        except subprocess.TimeoutExpired:
            return Solution("stopped")
        except OSError as error:
            raise SolverError(f"The solver {solver} could not be run: {error}.") from error
        except ValueError as error:
            raise InputError(f"The model must be linear. {error}") from error
    is_mip = False
    for column, value in answer.values.items():
        if column != _CONSTANT:
            variable = symbols.getObject(column)
            variable.set_value(value, skip_validation=True)
            is_mip |= variable.is_integer()
    duals: dict[Any, float] = {}
    if request.duals and answer.status == "optimal" and not is_mip:
        for row, dual in answer.duals.items():  # a range comes as two rows
            if _CONSTANT not in row:
                constraint = symbols.getObject(row)
                duals[constraint] = duals.get(constraint, 0.0) + dual
    bound = answer.objective if answer.status == "optimal" and not is_mip else answer.bound
    return Solution(answer.status, answer.objective, bound, duals, answer.message, is_mip)


def _log_of(command: list[str], folder: Path, seconds: float) -> str:
    timeout = 1.2 * seconds + _GRACE_SECONDS if isfinite(seconds) else None
    ended = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout, check=False
    )
    return ended.stdout.decode(errors="replace")


def _run_cbc(folder: Path, request: Request) -> _Answer:
    command = ["cbc", "-import", "model.lp", "-ratioGap", str(request.gap), "-printingOptions", "all"]
    if isfinite(request.time_limit):
        command += ["-timeMode", "elapsed", "-sec", str(request.time_limit)]
    if request.node_limit is not None:
        command += ["-maxNodes", str(request.node_limit)]
    command += ["-solve", "-solution", "names", "-saveSolution", "numbers"]
    log = _log_of(command, folder, request.time_limit)
    if not (folder / "numbers").exists():
        return _Answer("failed", message=log[-300:])
    header, *lines = (folder / "names").read_text().splitlines()
    if header.startswith(("Infeasible", "Integer infeasible")):
        return _Answer("infeasible")
    if not header.startswith(("Optimal", "Stopped")) or "difficulties" in header:
        return _Answer("failed", message=header)
    stated = re.search(r"^(?:Lower|Upper) bound:\s+(\S+)", log, re.MULTILINE)
    bound = float(stated[1]) if stated else None
    if header.startswith("Stopped") and ("no integer solution" in header or "Objective value:" not in log):
        return _Answer("stopped", bound=bound)
    # Two counts, the objective, then the rows' activities and duals and the columns' values.
    rows, columns = map(int, np.fromfile(folder / "numbers", np.int32, 2))
    numbers = np.fromfile(folder / "numbers", np.float64, offset=8).tolist()
    names = [line.split()[-3] for line in lines]
    objective = float(header.split()[-1])
    proved = header.startswith("Optimal")
    return _Answer(
        "optimal" if proved else "feasible",
        objective,
        objective if proved and bound is None else bound,
        dict(zip(names[rows:], numbers[1 + 2 * rows : 1 + 2 * rows + columns], strict=True)),
        dict(zip(names[:rows], numbers[1 + rows : 1 + 2 * rows], strict=True)),
    )


def _run_glpk(folder: Path, request: Request) -> _Answer:
    for_nodes = inf
    if request.node_limit is not None:
        for_nodes = min(1 + request.node_limit / _GLPK_NODES_PER_SECOND, _GLPK_MOST_SECONDS)
    is_mip = re.search(r"^(binary|general)$", (folder / "model.lp").read_text(), re.MULTILINE) is not None
    seconds = min(request.time_limit, for_nodes if is_mip else inf)
    command = ["glpsol", "--cpxlp", "model.lp", "--wglp", "names", "--write", "numbers"]
    command += ["--mipgap", str(request.gap), "--pcost"] if is_mip else []
    command += ["--tmlim", str(max(1, int(seconds)))] if isfinite(seconds) else []
    log = _log_of(command, folder, seconds)
    if re.search(r"HAS NO (PRIMAL |INTEGER )?FEASIBLE SOLUTION", log):
        return _Answer("infeasible")
    if not (folder / "numbers").exists():
        return _Answer("failed", message=log[-300:])
    lines = [line.split() for line in (folder / "numbers").read_text().splitlines()]
    summary = next(line for line in lines if line[0] == "s")
    if not (summary[4] in "of" if is_mip else summary[4:6] == ["f", "f"]):
        return _Answer("stopped") if "TIME LIMIT" in log else _Answer("failed", message=log[-300:])
    declared = [line.split() for line in (folder / "names").read_text().splitlines()]
    names = {(line[1], line[2]): line[3] for line in declared if line[0] == "n" and len(line) == 4}
    objective = float(summary[-1])
    return _Answer(
        "feasible" if "TIME LIMIT" in log else "optimal",
        objective,
        objective if summary[4] == "o" else None,
        {names["j", line[1]]: float(line[2 if is_mip else 3]) for line in lines if line[0] == "j"},
        {names["i", line[1]]: float(line[4]) for line in lines if line[0] == "i" and not is_mip},
    )
