"""What a method is given beside the problem, and what it hands back."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal, TypeVar

from epaopt.problem.design import Design

Solver = Literal["highs", "cbc", "glpk"]
OPTIMAL_GAP = 1e-4
_Settings = TypeVar("_Settings")


@dataclass(frozen=True, kw_only=True)
class Progress:
    """Where a run stands."""

    stage: str
    fraction: float | None = None  # of this stage
    cost: float | None = None  # of the best design so far
    lower_bound: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    solver: Solver = "highs"
    seed: int = 0
    workers: int = 0  # child processes; 0 works in this process
    time_limit: float | None = None  # without one, methods end after a set number of steps
    time_to_a_design: float = inf  # seconds, after which a search that has none gives up
    began: float = field(default_factory=time.monotonic)
    starts: tuple[Design, ...] = ()  # worth trying first; they need not meet the limits
    accepts: Callable[[Design], bool] | None = None  # must pass each design that would become the best
    report: Callable[[Progress], None] = lambda progress: None
    extra_constraints: Callable[..., None] | None = None  # the user's hook on the Pyomo model
    settings: tuple[object, ...] = ()  # frozen dataclasses that single methods understand

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def time_left(self) -> float:
        return inf if self.time_limit is None else self.time_limit - self.elapsed

    def setting(self, kind: type[_Settings]) -> _Settings:
        """The user's settings of this kind, or its defaults."""
        return next((given for given in self.settings if isinstance(given, kind)), None) or kind()


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """A method's answer, not yet validated. On Ctrl-C a method returns what it has."""

    design: Design | None
    runners_up: tuple[Design, ...] = ()  # others that it believes to meet the limits, cheapest first
    nearest: Design | None = None  # without a design: the one that failed by least
    lower_bound: float | None = None  # proved, for the whole problem
    infeasible: bool = False  # proved
    simulations: int = 0
    history: tuple[tuple[float, float], ...] = ()  # (seconds, cost) at each improvement
    details: dict[str, Any] = field(default_factory=dict)  # the method's own figures: SI, fit for JSON
    warnings: tuple[str, ...] = ()
    interrupted: bool = False
