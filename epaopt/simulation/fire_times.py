"""When a fire is worst. A schedule can leave the network weaker at any hour than at the peak of demand."""

from collections.abc import Iterable

import numpy as np

from epaopt.problem.clock import HOUR
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.results import SimulationResults

_SAME_HEAD = 1e-4  # m


def hardest_steps(network: Network, steps: Iterable[Snapshot]) -> list[Snapshot]:
    """Less those for which another has links set alike, as much demand, and no source any higher."""
    sources = ~network.nodes.is_junction

    def is_as_hard(one: Snapshot, other: Snapshot) -> bool:
        return bool(
            one.demand.sum() >= other.demand.sum()
            and (one.head[sources] <= other.head[sources] + _SAME_HEAD).all()
        )

    alike: dict[bytes, list[Snapshot]] = {}
    for step in steps:
        kept = alike.setdefault(step.closed.tobytes() + step.setting.tobytes(), [])
        if not any(is_as_hard(one, step) for one in kept):
            kept[:] = [*(one for one in kept if not is_as_hard(step, one)), step]
    return [step for kept in alike.values() for step in kept]


def outbreaks(network: Network, peak: int) -> list[int]:
    """For a fire that lasts: the peak, and each hour of the run, or each hydraulic step if that is longer."""
    return list(dict.fromkeys([peak, *range(0, network.duration, max(network.clock.hydraulic_step, HOUR))]))


def standing(network: Network, loading: Loading, results: SimulationResults) -> tuple[bool, float]:
    """A sort key that puts the worst run of a fire first."""
    limits = loading.limits
    margin = results.lowest_head - network.nodes.elevation - limits.min_pressure
    return not results.is_broken, float(margin[limits.min_stated].min(initial=np.inf))
