"""What simulation made of a design. Elements are named by the IDs of the judged file."""

from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.catalog import Size

Limit = Literal[
    "min_pressure",
    "max_pressure",
    "suction",
    "pump_throttled",
    "inflow_throttled",
    "min_velocity",
    "max_velocity",
    "max_headloss",
    "pressure_class",
    "tank_drained",
    "tank_reserve",
    "pump_starts",
    "pump_dead_headed",
    "epanet_warning",
    "chatter",
    "too_little_inflow",
    "demand_not_delivered",
    "disconnected",
    "tank_empty",
    "inflow_trapped",
    "unbalanced",
    "tank_cut_off",
    "telescoping",
    "min_stretch",
    "max_sizes",
    "budget",
]
UNSIMULATED = ("tank_cut_off", "telescoping", "min_stretch", "max_sizes", "budget")  # of no case and no time


@dataclass(frozen=True, kw_only=True)
class Violation:
    """The worst miss of one limit, at one element, in one loading. Values are in m, m/s, m/m or m3/s."""

    limit: Limit
    element: str  # "" where the whole run failed
    element_kind: Literal["node", "link", "network"]
    loading: str
    time: int
    value: float
    required: float
    allowance: float = 0.0  # the margin or the surge that `required` takes in
    sizes: tuple[Size, ...] = ()  # max_sizes: those laid; telescoping: its own and the narrow pipe's
    narrow_pipe: str = ""

    @property
    def shortfall(self) -> float:
        return abs(self.value - self.required)


@dataclass(frozen=True, kw_only=True)
class PumpDuty:
    """In the base case; flow and head are averaged over the time that it runs."""

    pump: str
    flow: float
    head: float
    running_share: float
    mean_power: float  # kW drawn, averaged over the whole run
    peak_flow: float = 0.0  # the most in any ordinary loading, scaled to full speed
    peak_head: float = 0.0  # at that flow
    energy_cost: float = 0.0  # of a mean day, at the file's tariff
    demand_charge: float = 0.0  # its share of that, by what it draws at the peak
    starts: float = 0.0  # in a mean day, counted round the clock

    @property
    def daily_bill(self) -> float:
        return self.energy_cost + self.demand_charge


@dataclass(frozen=True, kw_only=True)
class TankUse:
    """In the base case; levels are above the tank's floor."""

    tank: str
    first_level: float
    lowest_level: float
    last_level: float
    first_inflow: float


@dataclass(frozen=True, kw_only=True)
class SourceFlow:
    """Of a reservoir or a tank, in the base case."""

    source: str
    mean_inflow: float  # net, m3/s, over the run; negative where it supplies the network


class When(NamedTuple):
    """Per node or link, the case and the time of a reading."""

    loading: Ints  # a position in Problem.loadings
    time: Ints

    def of(self, elements: Ints) -> "When":
        return When(self.loading[elements], self.time[elements])


@dataclass(frozen=True)
class Critical:
    """Where a loading comes nearest to a stated minimum pressure."""

    margin: float = inf
    node: str | None = None
    time: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Readings:
    """Arrays follow the problem's network. Split and parallel pipes give a total flow and a top velocity."""

    lowest_pressure: Floats  # per node, over every loading and time step
    lowest_at: When
    highest_pressure: Floats
    highest_at: When
    margin: Floats  # per node, the least of pressure - minimum; inf without a minimum
    governing_loading: Ints  # per node, where that margin is met: a position in Problem.loadings
    governing_time: Ints
    governing_pressure: Floats
    highest_velocity: Floats  # per link, over every loading and time step
    velocity_at: When
    highest_gradient: Floats
    gradient_at: When
    cases: tuple[Critical, ...]  # per loading
    critical_head: Floats  # per node, in the loading and at the time that govern the critical node
    critical_flow: Floats  # per link, likewise
    times: Ints  # of the base case, thinned to a few hundred steps at most
    heads: Floats  # (times, nodes), float32
    pumps: tuple[PumpDuty, ...] = ()
    tanks: tuple[TankUse, ...] = ()
    sources: tuple[SourceFlow, ...] = ()
    water_lost: float = 0.0  # m3 in a mean day of the base case, by emitters and leaking pipes


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    violations: tuple[Violation, ...]  # worst first
    epanet: Literal["2.2", "2.3"]
    simulator: str | None  # of the pressure-driven run; None where none ran
    delivered_fraction: float | None  # at the node that fares worst
    critical_node: str | None  # has the least margin among the stated minima
    margin: float | None
    loading: str
    time: int
    readings: Readings
    warnings: tuple[str, ...] = ()  # whole sentences, of what breaks no limit
    unmet: tuple[Violation, ...] = ()  # what a budget leaves, none of it worse than today
    leaves_demand: bool = False  # some is not supplied, as today, and that was accepted

    @property
    def holds(self) -> bool:
        return not self.violations
