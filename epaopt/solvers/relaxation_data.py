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
    """Points whose hull contains every state that an arc can take under an option in a box.

    An arc's flows are divided into pieces, and each state lies in the hull of the corners of its own piece.
    """

    key: Ints  # names the same corner in other boxes
    arc: Ints
    option: Ints
    flow: Floats
    loss: Floats
    power: Floats  # at most flow * loss; 0 in the branches
    span_low: Floats  # the least and the most flow of the pieces that it belongs to
    span_high: Floats
    is_inner: Bools  # it lies within its piece; any other ends one piece, and may begin the next

    def __len__(self) -> int:
        return len(self.key)

    def only(self, kept: Bools | Ints) -> "Corners":
        return Corners(*(column[kept] for column in vars(self).values()))


@dataclass(frozen=True)
class FlowPrice:
    """A price on one chain's flow, added to the LP's costs."""

    chain: int
    price: float
