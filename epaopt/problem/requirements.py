"""What a design must meet as a whole, beside the limits at its nodes and pipes."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.network import Network
from epaopt.problem.options import Options


@dataclass(frozen=True)
class LeastResilience:
    """Todini's index, in the base case at this time."""

    index: float
    time: int


@dataclass(frozen=True, eq=False)
class Unlike:
    """At least this share of the length that is open to choice is laid otherwise than in a design."""

    design: Design
    share: float

    def table(self, network: Network, options: Options) -> Floats:
        """Per link and option, the share that it adds."""
        length, columns = (
            np.where(options.count > 1, network.links.length, 0.0),
            np.arange(options.cost.shape[1]),
        )
        differs = columns != self.design.option[:, None]
        for link, split in self.design.splits.items():
            differs[link, split.option] = False
        return differs * length[:, None] / (length.sum() or 1.0)


Requirement = LeastResilience | Unlike
