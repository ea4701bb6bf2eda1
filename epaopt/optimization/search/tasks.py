"""What passes between the search's coordinator and its workers."""

from dataclasses import dataclass
from typing import Literal

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design

TACTICS = {  # with the work that each takes, roughly
    "polish": 3,
    "ilp": 20,
    "kick": 2,
    "cross": 3,
    "open": 3,
    "cut": 3,
    "paths": 3,
    "open+lp": 10,
    "cut+lp": 10,
    "paths+lp": 10,
    "regraft": 10,
    "tabu": 15,
    "detour+tabu": 15,
}


@dataclass(frozen=True, eq=False)
class Candidate:
    choice: Ints
    cost: float
    shortfall: float  # 0 where it holds

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """Its report depends on nothing else, unless the deadline cuts it short."""

    number: int
    seed: int
    lineage: int
    kind: Literal["fresh", "relax", "improve"]  # from a new tree; from `parent` by LP; from `parent` as it is
    parent: Ints | None = None
    noise: float = 0.0  # on the pipe lengths behind a new tree
    regrafts: int = 0  # rounds of improving the tree before rounding
    mates: tuple[Ints, ...] = ()  # good designs to take parts from
    gains: tuple[tuple[Ints, Ints], ...] = ()  # (before, after): made elsewhere meanwhile, to carry over
    odds: Floats | None = None  # of each tactic
    work: int = 0
    split_ceiling: float = float("inf")
    deadline: float = float("inf")  # on the monotonic clock, which the processes of one machine share


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    best: Candidate
    split: tuple[Design, float] | None
    work: int
    simulations: int
    spent: Floats  # work per tactic
    gained: Floats  # per tactic, on a scale that flattens large gains
