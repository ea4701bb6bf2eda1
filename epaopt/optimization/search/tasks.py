"""What passes between the search's coordinator and its workers."""

from dataclasses import dataclass
from typing import Literal

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design


@dataclass(frozen=True, eq=False)
class Candidate:
    choice: Ints
    values: Floats
    design: Design
    cost: float
    shortfall: float  # 0 where it meets the limits in every loading

    @classmethod
    def of(cls, evaluation: Evaluation, shortfall: float) -> "Candidate":
        return cls(evaluation.choice, evaluation.values, evaluation.design, evaluation.cost, shortfall)

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost

    def distance(self, other: "Candidate") -> int:
        return int((self.choice != other.choice).sum() + (abs(self.values - other.values) > 0.5).sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """Its report depends on nothing else, unless the deadline cuts it short."""

    number: int
    seed: int
    trajectory: int
    kind: Literal["fresh", "relax", "improve"]  # from a new tree; from `parent` by LP; from `parent` as it is
    parent: Candidate | None = None
    noise: float = 0.0  # on the pipe lengths behind a new tree
    exchanges: int = 0  # rounds of improving the tree before rounding
    steps: int = 0  # of the first relaxation; 0 for the usual number
    mates: tuple[Ints, ...] = ()  # good designs to take parts from
    gains: tuple[tuple[Ints, Ints], ...] = ()  # (before, after): made elsewhere meanwhile, to carry over
    odds: Floats | None = None  # of each operator
    work: float = 0
    active: frozenset[int] = frozenset()  # loadings
    best_cost: float = float("inf")  # of the whole search
    deadline: float = float("inf")  # on the monotonic clock, which the processes of one machine share


@dataclass(frozen=True, eq=False, kw_only=True)
class Report:
    best: Candidate
    split: tuple[Design, float] | None
    active: frozenset[int]
    size: int  # of one simulation
    work: int
    simulations: int
    spent: Floats  # work per operator
    gained: Floats  # per operator, on a scale that flattens large gains
