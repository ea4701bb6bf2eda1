"""An answer to a problem."""

from dataclasses import dataclass, field

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.base import Choice
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.options import Options, chosen


@dataclass(frozen=True)
class Split:
    """The last `share` of a new pipe, at its end node, is laid in `option`, which is also Action.NEW.

    The pieces divide the minor loss coefficient by length, so head loss is linear in the share.
    """

    option: int
    share: float


@dataclass(frozen=True, eq=False)
class Design:
    option: Ints  # per link, a column of Options
    splits: dict[int, Split] = field(default_factory=dict)  # by link
    choices: tuple[Choice, ...] = ()  # in the order of Problem.decisions; none leaves the file as it is

    @property
    def heads(self) -> tuple[HeadChoice, ...]:
        return tuple(choice for choice in self.choices if isinstance(choice, HeadChoice))

    def sizes(self, options: Options) -> tuple[Floats, ...]:
        """Per link: its diameter and roughness, and those of its parallel pipe."""
        tables = options.diameter, options.roughness, options.parallel_diameter, options.parallel_roughness
        return tuple(chosen(table, self.option) for table in tables)

    def blend(self, table: Floats) -> Floats:
        """Per link, the design's entry in a table of Options; for a split pipe, weighted by length."""
        values = chosen(table, self.option).astype(float)
        for link, split in self.splits.items():
            values[link] += split.share * (table[link, split.option] - values[link])
        return values
