"""Least-cost pipe sizing for EPANET networks, checked by simulation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epaopt.support.errors import EpaoptError, InputError, NoDesignError, SimulationError, SolverError
from epaopt.support.version import __version__ as __version__

if TYPE_CHECKING:
    from epaopt.api import check, fire_flow, optimize
    from epaopt.api.studies import Evaluator, alternatives, compare, sweep, trade_off
    from epaopt.problem.run import Progress
    from epaopt.result import Result

__all__ = [
    "EpaoptError",
    "Evaluator",
    "InputError",
    "NoDesignError",
    "Progress",
    "Result",
    "SimulationError",
    "SolverError",
    "alternatives",
    "check",
    "compare",
    "fire_flow",
    "optimize",
    "sweep",
    "trade_off",
]

# Imported on first use, so that `epaopt --help` answers at once.
_HOMES = {
    "Progress": "epaopt.problem.run",
    "Result": "epaopt.result",
    "check": "epaopt.api",
    "fire_flow": "epaopt.api",
    "optimize": "epaopt.api",
    **dict.fromkeys(("Evaluator", "alternatives", "compare", "sweep", "trade_off"), "epaopt.api.studies"),
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epaopt' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
