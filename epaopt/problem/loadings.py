"""Operating cases, which the code calls loadings. Each differs from the base case in a few ways."""

from collections.abc import Hashable
from dataclasses import dataclass, field

from epaopt.problem.limits import Limits

BASE = "base"
# The demand factor of a static case. With no flow at all, EPANET may leave a valve or a pump shut,
# and then gives what lies behind it any head.
STATIC_FACTOR = 1e-3


@dataclass(frozen=True)
class Fire:
    """Drawn on top of the demand, from the time of its peak."""

    node: int
    flow: float
    duration: int = 0  # seconds; 0 is one steady run, with tanks and links as they stand at that time


@dataclass(frozen=True, eq=False, kw_only=True)
class Loading:
    name: str = BASE
    part_of: str = BASE  # of a fire or an outage: the case that it comes on top of
    limits: Limits  # one object is shared by cases with the same limits
    demand_factor: float = 1.0
    base_demands: dict[int, float] = field(default_factory=dict)  # replace all the node's categories
    demand_factors: dict[int, float] = field(default_factory=dict)  # by node, on top of both
    fire: Fire | None = None
    fire_at_any_time: bool = False  # so its worst time counts, and not the peak of demand
    outage: int | None = None  # a closed pipe; limits lapse where water can no longer arrive
    closes_parallel: bool = False  # the outage is of the pipe that a design lays beside that one, if any

    @property
    def demands(self) -> Hashable:
        """Equal for loadings that draw the same, apart from their fires."""
        return self.demand_factor, tuple(self.base_demands.items()), tuple(self.demand_factors.items())

    @property
    def is_emergency(self) -> bool:
        return self.fire is not None or self.outage is not None

    @property
    def is_static(self) -> bool:
        """No demand to speak of, so that pressures are at their highest."""
        return self.demand_factor <= STATIC_FACTOR and not self.is_emergency
