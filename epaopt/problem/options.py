"""What may be done to each link: one option out of a list."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epaopt.problem.arrays import Bools, Floats, Ints

# m. A pipe that is left out is simulated at this size: it carries next to nothing, yet has a sensitivity.
OMITTED_DIAMETER = 1e-3


class Action(IntEnum):
    KEEP = 0
    NEW = 1  # laid or replaced in a catalogue size
    PARALLEL = 2  # kept, with a parallel pipe in a catalogue size
    CLEAN = 3
    OMIT = 4  # a candidate route that is left out, and written as closed


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Tables of shape (links, most options), least conveyance first.

    A row is padded by repeating its last option. Fixed pipes, pumps and valves have the single option
    KEEP. The links of a group have equally long rows, and all take the same column. A parallel pipe has the
    length and ends of its pipe, shares its status, check valve and controls, and has no minor loss.
    """

    count: Ints  # (links,)
    group: Ints  # (links,) the first link of its group; itself where it stands alone
    action: Ints
    size: Ints  # position in the catalogue; -1 where nothing is laid
    diameter: Floats  # of the link itself
    roughness: Floats
    parallel_diameter: Floats  # 0 without a parallel pipe
    parallel_roughness: Floats
    pressure_class: Floats  # of what is laid, less any surge; holds at the link's junctions and tanks
    price: Floats  # capital, for the whole length
    cost: Floats  # its share of the study's criterion

    @cached_property
    def offered(self) -> Bools:
        """False in the padding."""
        return np.arange(self.cost.shape[1]) < self.count[:, None]

    @cached_property
    def may_be_doubled(self) -> Bools:
        return np.asarray((self.parallel_diameter > 0).any(axis=1))

    @cached_property
    def may_be_split(self) -> Bools:
        """Ungrouped pipes with two or more new sizes to choose from."""
        alone = np.bincount(self.group, minlength=len(self.group))[self.group] == 1
        return alone & (((self.action == Action.NEW) & self.offered).sum(axis=1) > 1)


def chosen(table: NDArray[Any], option: Ints) -> NDArray[Any]:
    """Each link's entry in one of the tables."""
    return table[np.arange(len(option)), option]
