"""Internal. A method takes a problem and returns a design; it knows nothing of files, units or terminals."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

from epaopt.support.workers import standing_by, usable_cores

if TYPE_CHECKING:
    from epaopt.problem.problem import Problem
    from epaopt.problem.run import Outcome, Run

NAMES = ("auto", "lp", "lpg", "ilp", "ohgl", "annual-cost", "velocity", "moshnin", "sogh")


class Method(Protocol):
    """What each method's module offers."""

    def unfit(self, problem: "Problem") -> str | None:
        """Why the method does not apply, as a clause such as "the network has loops"; None if it does."""

    def solve(self, problem: "Problem", run: "Run") -> "Outcome": ...


def method_named(name: str) -> Method:
    module = name if name == "auto" else f"published.{name.replace('-', '_')}"
    return cast(Method, import_module(f"{__name__}.{module}"))


def workers_standing_by(method: str, workers: int | None) -> AbstractContextManager[None]:
    """Those that the method will need start now, and import it meanwhile."""
    return standing_by((workers or usable_cores()) if method == "auto" else 0, f"{__name__}.auto")
