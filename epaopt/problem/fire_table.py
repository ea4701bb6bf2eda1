"""What each hydrant can deliver, in SI. Elements are named by the IDs of the simulated file."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class HydrantReading:
    """One hydrant in one case. Over a fire that lasts, each pressure but the static is the lowest."""

    node: str
    case: str  # that the fire comes on top of
    loading: str  # the name of the fire itself
    time: int  # at which the fire starts
    static: float | None  # None where no water arrives
    available: float
    limited_by: str | None  # None at the cap
    limited_by_kind: Literal["node", "pipe"] | None
    # At the needed flow; all None without one.
    needed: float | None = None
    residual: float | None = None
    critical_node: str | None = None  # has the least margin over its fire pressure
    critical_pressure: float | None = None
    margin: float | None = None
    passes: bool | None = None

    @property
    def rank(self) -> tuple[bool, float]:
        """A sort key that puts the worst first."""
        return self.passes is not False, self.available / (self.needed or 1.0)


@dataclass(frozen=True)
class FireTable:
    hydrants: tuple[HydrantReading, ...]  # in the order of the fires
    low_nodes: tuple[str, ...]  # below the fire pressure without a fire, so they limit no other hydrant
    cap: float  # on the available flow
    is_balanced: bool  # whether EPANET solved every case without its fire

    @cached_property
    def worst(self) -> dict[str, HydrantReading]:
        """By node, its worst case; the worst first."""
        found: dict[str, HydrantReading] = {}
        for hydrant in sorted(self.hydrants, key=lambda hydrant: hydrant.rank):
            found.setdefault(hydrant.node, hydrant)
        return found

    @property
    def failing(self) -> list[HydrantReading]:
        return [hydrant for hydrant in self.worst.values() if hydrant.passes is False]
