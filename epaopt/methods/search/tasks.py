"""What passes between the search's coordinator and its workers."""

from dataclasses import dataclass
from typing import Literal

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design

TACTICS = ("polish", "ilp", "kick", "cross", "open", "cut", "paths", "open+lp", "cut+lp", "paths+lp")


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
    mates: tuple[Ints, ...] = ()  # good designs to take parts from
    grafts: tuple[
        tuple[Ints, Ints], ...
    ] = ()  # (before, after): gains made elsewhere meanwhile, to carry over
    shares: Floats | None = None  # of the work, per tactic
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
    gained: Floats  # cost per tactic
