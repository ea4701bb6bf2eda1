"""Opens, loads and runs HiGHS, whichever way the program was stated."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from epaopt.solvers.backends import Status

END = highspy.HighsModelStatus
LIMITS = END.kTimeLimit, END.kIterationLimit, END.kSolutionLimit, END.kInterrupt


def opened(options: Mapping[str, object]) -> Any:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def run(highs: Any) -> None:
    """A thread's first run fixes its number of solver threads, and that run may have been the caller's."""
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == END.kNotset:
        highs.setOptionValue("threads", 0)  # as many as there are already
        highs.setOptionValue("parallel", "off")
        highs.run()


def ending(highs: Any, is_mip: bool) -> tuple[Status, float | None]:
    """How the last run ended, and the bound of a branch and bound."""
    end, info = highs.getModelStatus(), highs.getInfo()
    if end not in (END.kOptimal, *LIMITS):
        return "infeasible" if end == END.kInfeasible else "failed", None
    bound = info.mip_dual_bound if is_mip and np.isfinite(info.mip_dual_bound) else None
    if end == END.kOptimal:
        return "optimal", bound if is_mip else info.objective_function_value
    has_solution = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return "feasible" if has_solution else "stopped", bound
