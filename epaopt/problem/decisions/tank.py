"""A tank's diameter and the level of its floor, and whether to build it at all."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain, Duties
from epaopt.problem.network import Network
from epaopt.problem.tank_shape import TankShape


@dataclass(frozen=True, kw_only=True)
class TankChoice(Choice):
    diameter: float
    elevation: float  # of its floor; its levels stay as drawn
    is_new: bool = True
    closed_links: tuple[int, ...] = ()  # its pipes, if it is left out
    opened_links: tuple[int, ...] = ()  # its pipes, if it is built and the file has it shut off


@dataclass(frozen=True, kw_only=True)
class TankDecision(Decision[TankChoice]):
    """A value is a place in `offered`, which runs from none at all to the highest and largest."""

    offered: tuple[TankChoice, ...]
    shape: TankShape  # as drawn
    price_curve: tuple[tuple[float, float], ...]  # (capacity, price)
    price_per_m: float
    lowest: float  # elevation, from which that is paid
    in_file: TankChoice

    @property
    def name(self) -> str:
        return f"the size of tank {self.id}"

    @property
    def domain(self) -> Domain:
        return Domain.of_lists(len(self.offered), ordered=False)

    @property
    def present(self) -> Floats:
        drawn = self.in_file

        def distance(one: TankChoice) -> tuple[bool, float, float, bool]:
            apart = abs(one.elevation - drawn.elevation), abs(one.diameter - drawn.diameter)
            return one.closed_links != drawn.closed_links, *apart, one.is_new

        return self.value(min(self.offered, key=distance))

    @property
    def safest(self) -> Floats:
        return self.domain.high

    def choice(self, value: Floats) -> TankChoice:
        return self.offered[round(value[0])]

    def value(self, choice: TankChoice) -> Floats:
        return np.array([float(self.offered.index(choice))])

    def offers(self, choice: TankChoice) -> bool:
        return choice in self.offered

    def neighbours(self, value: Floats) -> Iterator[Floats]:
        """The next diameter and the next floor, and today's tank or none."""
        sizes = np.array([(one.diameter, one.elevation) for one in self.offered])
        ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in sizes.T])
        is_near = np.abs(ranks - ranks[round(value[0])]).max(axis=1) <= 1
        for place, one in enumerate(self.offered):
            if place != value[0] and (is_near[place] or not (one.is_new and self.choice(value).is_new)):
                yield np.array([float(place)])

    def capacity(self, choice: TankChoice) -> float:
        return 0.0 if choice.closed_links else replace(self.shape, diameter=choice.diameter).capacity

    def costs(self, choice: TankChoice) -> Costs:
        if not choice.is_new:
            return Costs()
        price = np.interp(self.capacity(choice), *np.array(self.price_curve or [(0, 0)]).T)
        return Costs(storage=float(price) + self.price_per_m * max(choice.elevation - self.lowest, 0.0))

    def shown(self, network: Network, duties: Duties) -> TankChoice:
        return self.in_file

    def since(self, original: "TankDecision") -> "TankDecision":
        now, was = self.in_file, original.in_file
        is_changed = not (now.closed_links or is_same_size(now, was))
        return replace(self, in_file=replace(now, is_new=now.is_new or is_changed))

    def described(self, choice: TankChoice) -> Description:
        is_built = not choice.closed_links
        wording = (
            f"{'new' if choice.is_new else 'kept'}, {{diameter}} across, floor at {{elevation}}, {{volume}}"
        )
        return Description(
            "tank",
            wording if is_built else "left out",
            {
                "diameter": (choice.diameter if is_built else None, "length"),
                "elevation": (choice.elevation if is_built else None, "length"),
                "volume": (self.capacity(choice), "volume"),
            },
            {"built": is_built, "new": choice.is_new},
        )

    def warnings(self, choice: TankChoice) -> Iterator[str]:
        if choice.is_new and self.price_curve and self.capacity(choice) > 1.01 * self.price_curve[-1][0]:
            yield (
                f"Tank {self.id} holds {self.capacity(choice):,.0f} m3, beyond the end of its price_curve, "
                "and is priced as that last point. Extend the curve."
            )


def elevations(network: Network, choices: Iterable[Choice]) -> Floats:
    """Of the nodes, with the floors of chosen tanks."""
    found = network.nodes.elevation
    for tank in (choice for choice in choices if isinstance(choice, TankChoice)):
        found = np.where(np.arange(len(found)) == tank.index, tank.elevation, found)
    return found


def closed_with_tanks(choices: Iterable[Choice]) -> list[int]:
    """The pipes of those that are left out."""
    return [link for choice in choices if isinstance(choice, TankChoice) for link in choice.closed_links]


def is_same_size(one: TankChoice, other: TankChoice) -> bool:
    return abs(one.diameter - other.diameter) + abs(one.elevation - other.elevation) < 1e-3
