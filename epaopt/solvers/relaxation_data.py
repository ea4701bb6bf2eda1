"""The data of the lower bound's LP.

Each operating case has its own copy of the network. An arc is a link in one case, and a decision is a
link or a group. Contracted branches have neither: a curve gives their cost against the head at their
root. Heads are measured from the case's highest source.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Pieces:
    """The straight pieces of the branches' cost curves, by curve and then by rising head."""

    key: Ints  # names the same piece in other boxes
    curve: Ints
    node: Ints  # the curve's root
    low: Floats  # the heads there that it spans
    high: Floats
    cost: Floats  # at `low`
    rate: Floats  # per metre; 0 on a step

    @classmethod
    def none(cls) -> "Pieces":
        key, curve, node = np.zeros((3, 0), int)
        return cls(key, curve, node, *np.zeros((4, 0)))

    @cached_property
    def first(self) -> Ints:
        """Per curve."""
        return np.flatnonzero(np.diff(self.curve, prepend=-1))

    @cached_property
    def last(self) -> Ints:
        return np.flatnonzero(np.diff(self.curve, append=-1))

    @cached_property
    def roots(self) -> Ints:
        return self.node[self.first]

    @cached_property
    def cost_at_high(self) -> Floats:
        return self.cost + self.rate * (self.high - self.low)

    def within(self, head_low: Floats, head_high: Floats) -> "Pieces":
        """Cut to these ranges of the nodes' heads."""
        if not len(self.key):
            return self
        low, high = np.maximum(self.low, head_low[self.node]), np.minimum(self.high, head_high[self.node])
        kept, cost = low <= high, self.cost + self.rate * (low - self.low)
        labels = self.key[kept], self.curve[kept], self.node[kept]
        return Pieces(*labels, low[kept], high[kept], cost[kept], self.rate[kept])


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """What all boxes of a problem share."""

    cost: Floats  # (decisions, options)
    decision: Ints  # per arc
    start: Ints
    end: Ints
    chain: Ints  # flow = offset + sign * the chain's flow
    sign: Ints
    offset: Floats
    loss_slack: Floats  # how far EPANET's head drop may lie from our curve
    node_case: Ints  # per node
    draw: Floats  # what its demand and its branches take from the loops
    power_slack: Floats  # infinite at sources, and away from the loops
    balance: sp.csr_matrix  # balance_low <= balance · chain flows <= balance_high
    balance_low: Floats
    balance_high: Floats
    pieces: Pieces = field(default_factory=Pieces.none)
    constant_cost: float = 0.0  # of the branches that cost the same at any head

    @cached_property
    def looped(self) -> Ints:
        return np.flatnonzero(self.sign)

    @cached_property
    def is_shared(self) -> Bools:
        """Per decision, whether it governs more than one arc."""
        return np.bincount(self.decision) > 1

    @cached_property
    def balance_entries(self) -> tuple[Ints, Ints, Floats]:
        entries = self.balance.tocoo()
        return entries.row, entries.col, entries.data


@dataclass(frozen=True, eq=False, kw_only=True)
class Box:
    """The designs whose options, chain flows and heads lie in these ranges. Its arrays are never changed."""

    allowed: Bools  # (decisions, options)
    low: Floats  # per chain
    high: Floats
    head_low: Floats  # per node
    head_high: Floats


@dataclass(frozen=True, eq=False)
class Corners:
    """Points whose hull contains every state that an arc can take under an option in a box."""

    key: Ints  # names the same corner in other boxes
    arc: Ints
    option: Ints
    flow: Floats
    loss: Floats
    power: Floats  # at most flow * loss; 0 in the branches

    def __len__(self) -> int:
        return len(self.key)

    def only(self, kept: Bools | Ints) -> "Corners":
        return Corners(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True)
class FlowPrice:
    """A price on one chain's flow, added to the LP's costs."""

    chain: int
    price: float


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Prices of the rows that tie the arcs together. Any values at all give a true bound."""

    loss: Floats  # per arc
    flow: Floats  # per arc; 0 in the branches
    balance: Floats
    power: Floats  # per node; never negative


class Passage:
    """The power, flow times head, that corners take from the node upstream and bring to the one downstream.

    The head upstream lies between its own ceiling, and the floor downstream plus the loss. `taken` and
    `brought` have one row for each of these two extremes.
    """

    def __init__(self, frame: Frame, box: Box, corners: Corners) -> None:
        self._corners, arc, forward = corners, corners.arc, corners.flow >= 0
        start, end = frame.start[arc], frame.end[arc]
        self.upstream, self.downstream = np.where(forward, start, end), np.where(forward, end, start)
        flow = np.abs(corners.flow * frame.sign[arc])
        ceiling, floor = flow * box.head_high[self.upstream], flow * box.head_low[self.downstream]
        self.taken = ceiling, floor + corners.power
        self.brought = ceiling - corners.power, floor

    def prices(self, multipliers: Multipliers) -> tuple[Floats, Floats]:
        """What each corner adds to the tying rows, times their multipliers, at either extreme."""
        corners = self._corners
        common = multipliers.loss[corners.arc] * corners.loss + multipliers.flow[corners.arc] * corners.flow
        above, below = multipliers.power[self.upstream], multipliers.power[self.downstream]
        return (
            common + above * self.taken[0] - below * self.brought[0],
            common + above * self.taken[1] - below * self.brought[1],
        )
