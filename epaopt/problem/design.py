"""An answer to a problem."""

from dataclasses import dataclass, field
from typing import Literal

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.options import chosen


@dataclass(frozen=True)
class Split:
    """The last `share` of a new pipe, at its end node, is laid in `option`, which is also Action.NEW.

    The pieces divide the minor loss coefficient by length, so head loss is linear in the share.
    """

    option: int
    share: float


@dataclass(frozen=True, kw_only=True)
class Lift:
    """A chosen pump head or reservoir head."""

    kind: Literal["pump", "reservoir"]
    index: int  # the pump's link, or the reservoir's node
    head: float  # of a pump: its gain at the duty point, 0 for no pump (an open bypass)
    flow: float = 0.0  # of a pump: the duty point's flow, on a one-point curve


@dataclass(frozen=True, eq=False)
class Design:
    option: Ints  # per link, a column of Options
    splits: dict[int, Split] = field(default_factory=dict)  # by link
    lifts: tuple[Lift, ...] = ()  # in the order of Problem.lifts

    def blend(self, table: Floats) -> Floats:
        """Per link, the design's entry in a table of Options; for a split pipe, weighted by length."""
        values = chosen(table, self.option).astype(float)
        for link, split in self.splits.items():
            values[link] += split.share * (table[link, split.option] - values[link])
        return values
