"""Operating cases. Each differs from the file's own case in a few ways."""

from dataclasses import dataclass, field

from epaopt.problem.limits import Limits

BASE = "base"


@dataclass(frozen=True)
class Fire:
    """Drawn on top of the peak demand, in one steady run at the time of that peak."""

    node: int
    flow: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Loading:
    name: str = BASE
    limits: Limits  # one object is shared by cases with the same limits
    demand_factor: float = 1.0
    base_demands: dict[int, float] = field(default_factory=dict)  # replace all the node's categories
    fire: Fire | None = None
    outage: int | None = None  # a closed pipe; limits lapse where water can no longer arrive

    @property
    def is_emergency(self) -> bool:
        return self.fire is not None or self.outage is not None
