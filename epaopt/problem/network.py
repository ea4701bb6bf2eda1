"""A network as arrays, in SI. Nodes and links are known by their position."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from functools import cached_property

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.clock import Clock
from epaopt.problem.tank_shape import TankShape
from epaopt.problem.tariff import Tariff
from epaopt.problem.units import Units

WATER_VISCOSITY = 1.1e-5 * 0.3048**2  # m2/s, as in EPANET


class NodeKind(IntEnum):
    """The values are EPANET's."""

    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkKind(IntEnum):
    """The values are EPANET's."""

    CHECK_VALVE_PIPE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9


class Law(Enum):
    HAZEN_WILLIAMS = "H-W"
    DARCY_WEISBACH = "D-W"
    CHEZY_MANNING = "C-M"


@dataclass(frozen=True, eq=False, kw_only=True)
class Nodes:
    """Junctions come first, then reservoirs and tanks, as in EPANET."""

    ids: tuple[str, ...]
    kind: Ints
    elevation: Floats  # of a reservoir: its head; of a tank: its floor
    base_demand: Floats  # all categories, before patterns and the demand multiplier
    draws_water: Bools  # by any positive demand, or an emitter
    emitter: Floats  # outflow = emitter * (head - elevation) ** Network.emitter_exponent
    switches: Bools  # read by a control or a rule
    is_joint: Bools  # joins the two pieces of a split pipe; no pressure limit applies there
    tags: tuple[str, ...]
    coordinates: Floats  # (nodes, 2) in map units; NaN where the file has none

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    @cached_property
    def is_junction(self) -> Bools:
        return self.kind == NodeKind.JUNCTION

    @cached_property
    def tests_pressure_class(self) -> Bools:
        """Where the pressure must be within the class of the pipes that end there."""
        return (self.kind != NodeKind.RESERVOIR) & ~self.is_joint

    @cached_property
    def junction_count(self) -> int:
        return int(self.is_junction.sum())


@dataclass(frozen=True, eq=False, kw_only=True)
class Links:
    """Flow is positive from `start` to `end`."""

    ids: tuple[str, ...]
    kind: Ints
    start: Ints
    end: Ints
    length: Floats  # 0 for pumps and valves
    diameter: Floats  # 0 for pumps
    roughness: Floats  # C, n, or under Darcy-Weisbach metres; 0 for pumps and valves
    minor_loss: Floats
    closed: Bools  # at the start of the run
    switched: Bools  # set by a control or a rule
    tags: tuple[str, ...]
    vertices: dict[int, Floats]  # (points, 2), for the links that have any

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.ids)}

    @cached_property
    def is_pipe(self) -> Bools:
        return self.kind <= LinkKind.PIPE

    def into(self, nodes: Ints) -> Floats:
        """(links, nodes): times the flows, it gives the net inflow of each of these nodes."""
        return (self.end[:, None] == nodes) * 1.0 - (self.start[:, None] == nodes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """`model` is a normalised ASCII .inp with all that the arrays leave out: patterns, curves, controls.

    It keeps the file's units and options, and calls node i `N{i}` and link k `L{k}`, in EPANET's own
    order. It opens in EPANET 2.3 and, unless `needs_epanet23`, in 2.2.
    """

    name: str
    title: str
    nodes: Nodes
    links: Links
    model: bytes
    units: Units
    law: Law
    viscosity: float = WATER_VISCOSITY
    specific_gravity: float = 1.0
    emitter_exponent: float = 0.5
    duration: int = 0  # seconds
    clock: Clock = field(default_factory=Clock)
    tariff: Tariff = field(default_factory=Tariff)
    tanks: dict[int, TankShape] = field(default_factory=dict)  # by node
    setting_head: float = 1.0  # m in one unit of a pressure valve's setting
    pressure_driven: bool = False
    has_controls: bool = False  # or rules
    has_leakage: bool = False
    has_constant_power: bool = False  # in any pump
    needs_epanet23: bool = False
    engines_agree: bool = True  # False where 2.2 and 2.3 read a number of `model` differently

    @property
    def roughness_unit(self) -> float:
        """Turns the file's roughness into ours."""
        return 1e-3 * self.units.length if self.law is Law.DARCY_WEISBACH else 1.0

    def setting_unit(self, valve: int) -> float:
        """Turns the file's setting of this link into ours."""
        if self.links.kind[valve] in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
            return self.setting_head
        return self.units.flow if self.links.kind[valve] == LinkKind.FCV else 1.0

    @property
    def has_fixed_demands(self) -> bool:
        return not (self.pressure_driven or self.has_leakage or np.any(self.nodes.emitter > 0))
