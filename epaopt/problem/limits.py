"""What a design must keep to."""

from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import Network

TOLERANCE = 1e-3  # m, m/s or m/km, at EPANET's accuracy 1e-5
TOLERANCE_AT_FILE_ACCURACY = 5e-3
SUPPLY_FAULTS = ("disconnected", "tank_empty", "inflow_trapped")  # violations that no value measures


@dataclass(frozen=True, eq=False, kw_only=True)
class Limits:
    """Pressures are head above the node's elevation. An absent limit is infinite (min_velocity: 0)."""

    min_pressure: Floats  # per node
    max_pressure: Floats
    min_stated: Bools  # by the user; the others are automatic, against negative pressure
    max_stated: Bools  # by the user; the others are automatic, at pump outlets and inflows
    min_velocity: Floats  # per link; for open pipes, each piece and each parallel pipe
    max_velocity: Floats
    max_gradient: Floats  # m/m, minor loss included
    may_be_cut_off: frozenset[int] = frozenset()  # nodes where today's supply faults are accepted

    @classmethod
    def none(cls, network: Network) -> "Limits":
        nodes, links = len(network.nodes), len(network.links)
        return cls(
            min_pressure=np.full(nodes, -np.inf),
            max_pressure=np.full(nodes, np.inf),
            min_stated=np.zeros(nodes, bool),
            max_stated=np.zeros(nodes, bool),
            min_velocity=np.zeros(links),
            max_velocity=np.full(links, np.inf),
            max_gradient=np.full(links, np.inf),
        )


class SharedLimits:
    """Gives one object for equal limits and for equal arrays, so that many fires take the memory of few."""

    def __init__(self) -> None:
        self._by_content: dict[tuple[str, bytes], NDArray[Any]] = {}
        self._kept: set[int] = set()  # the ids of those arrays
        self._limits: dict[tuple[object, ...], Limits] = {}

    def __call__(self, limits: Limits) -> Limits:
        columns: dict[str, Any] = {
            name: self._array(value) if isinstance(value, np.ndarray) else value
            for name, value in vars(limits).items()
        }
        key = tuple(id(value) if isinstance(value, np.ndarray) else value for value in columns.values())
        if key not in self._limits:
            self._limits[key] = replace(limits, **columns)
        return self._limits[key]

    def _array(self, values: NDArray[Any]) -> NDArray[Any]:
        if id(values) not in self._kept:
            values = self._by_content.setdefault(
                (values.dtype.str, blake2b(values.tobytes()).digest()), values
            )
            self._kept.add(id(values))
        return values


@dataclass(frozen=True, kw_only=True)
class TankFloor:
    """Keeps a design from living off a tank, or starving a reservoir, in the base case."""

    node: int
    last_head: float = -np.inf  # over a period: the least head at its end
    inflow: float = -np.inf  # the least net inflow, m3/s, as a mean over the run
