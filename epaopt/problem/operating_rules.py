"""What the base case must keep to once pumps, tanks or valves are decided, so that its day can repeat."""

from dataclasses import dataclass, replace

from epaopt.problem.decisions.tank import TankChoice
from epaopt.problem.design import Design
from epaopt.problem.network import Network
from epaopt.problem.tank_shape import TankShape

LEVEL_TOLERANCE = 1e-3  # m that a tank may end low, and must stay above its lowest level
_STEPS_PER_STEP, _STEPS_PER_TANK = 4, 40  # the latter for each 24 hydraulic steps


@dataclass(frozen=True, kw_only=True)
class TankRule:
    node: int
    reserve: float = 0.0  # m3 above its lowest level
    least_gain: float | None = 0.0  # m over the run; None until today's run has told
    may_lose: float = 0.0  # m3 besides, whatever diameter it is given

    def gain(self, shape: TankShape) -> float:
        """The least that its level must rise over the run."""
        if not self.may_lose:
            return self.least_gain or 0.0
        last = shape.level_holding(shape.held_at(shape.first_level) - self.may_lose)
        return last - shape.first_level + (self.least_gain or 0.0)

    def lowest_level(self, shape: TankShape) -> float:
        """For a search to aim at: clear of empty, unless it begins so."""
        clear = min(shape.min_level + 2 * LEVEL_TOLERANCE, shape.first_level)
        return max(shape.level_holding(self.reserve), clear)

    def shape(self, network: Network, design: Design) -> TankShape | None:
        """As the design has it; None if it is left out."""
        for choice in design.choices:
            if isinstance(choice, TankChoice) and choice.index == self.node:
                shape = replace(network.tanks[self.node], diameter=choice.diameter)
                return None if choice.closed_links else shape
        links = network.links
        own = (links.start == self.node) | (links.end == self.node)
        is_shut_off = (links.closed & links.is_pipe & ~links.switched)[own].all()
        return None if is_shut_off else network.tanks[self.node]


@dataclass(frozen=True, kw_only=True)
class PumpRule:
    link: int
    max_starts: int | None = None  # in a mean day, counted round the clock
    is_operated: bool = False  # by the design, so it may not run against a shut main


@dataclass(frozen=True, kw_only=True)
class OperatingRules:
    tanks: tuple[TankRule, ...] = ()
    pumps: tuple[PumpRule, ...] = ()
    allows_warnings: bool = False  # from EPANET
    optional_tanks: frozenset[str] = frozenset()  # by ID

    def gain_of(self, node: int) -> float:
        return next(rule.least_gain or 0.0 for rule in self.tanks if rule.node == node)

    def with_gain(self, node: int, least_gain: float) -> "OperatingRules":
        tanks = (replace(rule, least_gain=least_gain) if rule.node == node else rule for rule in self.tanks)
        return replace(self, tanks=tuple(tanks))

    def moved(self, network: Network, other: Network) -> "OperatingRules":
        """For the tanks and pumps of the same IDs in another network."""
        nodes = [other.nodes.index.get(network.nodes.ids[rule.node], -1) for rule in self.tanks]
        links = [other.links.index.get(network.links.ids[rule.link], -1) for rule in self.pumps]
        return replace(
            self,
            tanks=tuple(
                replace(one, node=k) for one, k in zip(self.tanks, nodes, strict=True) if k in other.tanks
            ),
            optional_tanks=self.optional_tanks.intersection(other.nodes.ids),
            pumps=tuple(replace(one, link=k) for one, k in zip(self.pumps, links, strict=True) if k >= 0),
        )


def most_steps(network: Network) -> int:
    """With more hydraulic steps, links chatter at a full tank, and the bill depends on EPANET's version."""
    steps = 1 + network.duration // network.clock.hydraulic_step
    return int(_STEPS_PER_STEP * steps + _STEPS_PER_TANK * len(network.tanks) * max(steps / 24, 1))
