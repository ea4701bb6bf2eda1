"""Internal. A method takes a problem and returns a design; it knows nothing of files, units or terminals."""

from importlib import import_module
from typing import TYPE_CHECKING, Protocol, cast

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
