"""The numbers that go into the sizing model, and those that come out. Free of Pyomo."""

from dataclasses import dataclass, field

from epaopt.problem.arrays import Bools, Floats, Ints

SHORTEST_PIECE = 1.0  # m, of a split pipe


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearisedLoading:
    """One loading at given flows. Arrays are per link unless marked."""

    flow: Floats
    loss: Floats  # (links, options)
    slope: Floats  # d(loss)/d(flow)
    gain: Floats  # of a chosen pump, per metre of its duty head
    may_drop: Bools  # may lose any head beyond `loss`: a shut link, a throttling valve
    may_rise: Bools
    least_change: Floats  # of the flow
    most_change: Floats
    window: tuple[Floats, Floats]  # (links, options): the least and most |flow| that the limits allow
    held_head: Floats  # per node; NaN where it is free
    margin: Floats  # per node, on top of the minimum pressure


@dataclass(frozen=True, eq=False, kw_only=True)
class HeadTerms:
    """Per head to choose: its bounds and the tangent to its price."""

    lowest: Floats
    highest: Floats
    price: Floats
    offset: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SizingInput:
    """One solve."""

    cases: list[LinearisedLoading]
    head_choices: HeadTerms
    allowed: Bools  # (links, options)
    overrun: Floats | None = None  # (links, options): counted as missed, by the share laid
    whole: Bools | None = None  # per link: takes one option only
    tidy: tuple[int, ...] = ()  # links to lay in at most two pieces, neither a sliver
    strict: bool = False  # no limit may be missed
    headroom: float = 0.0  # m kept from every pressure limit
    changes: tuple[Bools, int] | None = None  # at most this many links leave the marked options
    cutoff: float | None = None  # on the cost
    excluded: list[Ints] = field(default_factory=list)  # designs, as an option per link


@dataclass(frozen=True, eq=False, kw_only=True)
class SizingSolution:
    shares: Floats  # (links, options)
    chosen_heads: Floats
    heads: Floats  # (cases, nodes)
    missed: float  # the sum of all slack, mostly in metres
    loss_prices: Floats | None  # (cases, links): the cost of one more metre lost; None from an ILP
    head_prices: Floats | None  # (cases, nodes): the cost of one more metre of minimum pressure
