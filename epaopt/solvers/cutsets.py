"""Sets of junctions whose demand must come in through the arcs around them.

The LP can feed a district by a twentieth of a trunk main, at a twentieth of its price. No design can. So an
arc counts towards a set's demand by the share of it that it brings in, and never by more than the whole:

    sum over the arcs around the set of min(flow inwards / demand, 1) >= 1

Every design keeps this row, if the set has a demand and no source. A mean of corners need not.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.solvers.relaxation_data import Corners, Frame

WHOLE = 1 - 1e-9  # the right-hand side, less what rounding can take
LEAST_DEMAND = 1e-6  # m3/s


@dataclass(frozen=True, eq=False)
class Cutsets:
    """Each holds looped junctions only, and draws at least `LEAST_DEMAND` from the loops."""

    bits: np.ndarray  # a row for each set, and a bit for each node: every open box keeps its own

    @classmethod
    def of(cls, inside: Bools) -> "Cutsets":
        return cls(np.packbits(inside, axis=1))

    @classmethod
    def none(cls, frame: Frame) -> "Cutsets":
        return cls.of(np.zeros((0, len(frame.draw)), bool))

    def __len__(self) -> int:
        return len(self.bits)

    def only(self, kept: Bools) -> "Cutsets":
        return Cutsets(self.bits[kept])

    def inside(self, frame: Frame) -> Bools:
        return np.unpackbits(self.bits, axis=1, count=len(frame.draw)).view(bool)

    def shares(self, frame: Frame, corners: Corners) -> sp.csr_matrix:
        """Per set and corner. Mixed as for a true state of an arc, they give at least its share."""
        inside, looped = self.inside(frame), frame.looped
        drawn = inside @ frame.draw
        if inside[:, np.isinf(frame.power_slack)].any() or (drawn < LEAST_DEMAND / 2).any():
            raise ValueError("a cutset must hold looped junctions only, and have a demand")
        at_start, at_end = inside[:, frame.start[looped]], inside[:, frame.end[looped]]
        cutset, place = np.nonzero(at_start != at_end)
        wanted = 2 * looped[place] + at_start[cutset, place]  # an arc and the direction that leads inwards

        forward, backward = np.flatnonzero(corners.span_high > 0), np.flatnonzero(corners.span_low < 0)
        way = np.concatenate([2 * corners.arc[forward], 2 * corners.arc[backward] + 1])
        order = np.argsort(way, kind="stable")
        corner = np.concatenate([forward, backward])[order]
        flow, low, high = (
            np.concatenate([ahead[forward], -back[backward]])[order].clip(0)
            for ahead, back in (
                (corners.flow, corners.flow),
                (corners.span_low, corners.span_high),
                (corners.span_high, corners.span_low),
            )
        )

        counts = np.bincount(way, minlength=2 * len(frame.start))
        count, entry = counts[wanted], _runs((np.cumsum(counts) - counts)[wanted], counts[wanted])
        demand = np.repeat(drawn[cutset], count)
        share = np.minimum(flow[entry] / demand, 1)
        near = np.flatnonzero((low[entry] < demand) & (demand < high[entry]))
        at = entry[near]
        share[near] = _over_the_kink(flow[at], low[at], high[at], corners.is_inner[corner[at]], demand[near])
        ends = np.cumsum(np.bincount(cutset, count, len(self)), dtype=int)
        return sp.csr_matrix((share, corner[entry], np.append(0, ends)), (len(self), len(corners)))


def _over_the_kink(flow: Floats, low: Floats, high: Floats, is_inner: Bools, demand: Floats) -> Floats:
    """The corners of the piece in which the share reaches 1 lie on one line through that point.

    Any slope from 0 to 1 keeps the line above the share. This one keeps it nearest at both ends.
    """
    low = np.where(is_inner | (demand <= flow), low, flow)
    high = np.where(is_inner | (demand > flow), high, flow)
    return 1 + (demand - low) / (high - low) * (flow / demand - 1)


def _runs(first: Ints, count: Ints) -> Ints:
    """Runs of consecutive numbers, end to end."""
    return np.arange(count.sum()) + np.repeat(first - (np.cumsum(count) - count), count)
