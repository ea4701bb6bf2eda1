"""Looks for sets of junctions that the LP feeds by fractions of pipes. It need not find them all."""

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.bound.branches import USED
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.solvers.cutsets import LEAST_DEMAND, Cutsets
from epaopt.solvers.relaxation_data import Corners, Frame

_SHORT = 0.985  # a set that gets less than this share of its demand is worth a row
_SEEDS, _MOST_GROWTH = 48, 200
_WALKS, _WALK_STEPS, _TENURE = 200, 15, 8
_DIFFERENT = 0.1  # of a set's junctions, the share by which it must differ from the other new ones
_MOST_NEW = 150


class Separation:
    """`work` counts the effort so far, in units of about a microsecond."""

    def __init__(self, frame: Frame) -> None:
        self.work = 0.0
        self._frame, self._rng = frame, np.random.default_rng(0)
        self._is_free = np.isfinite(frame.power_slack)  # the looped junctions
        start, end, nodes = frame.start[frame.looped], frame.end[frame.looped], len(frame.draw)
        self._neighbours = _ones(np.concatenate([start, end]), np.concatenate([end, start]), (nodes, nodes))
        self._draw = frame.draw.astype(np.float32)

    def violated(self, corners: Corners, weight: Floats, known: Cutsets) -> Cutsets:
        """Grow sets from single junctions; then vary those, and the known sets, a junction at a time."""
        frame, junctions = self._frame, np.flatnonzero(self._is_free)
        used = np.flatnonzero((weight > USED) & (frame.sign[corners.arc] != 0))
        if not len(junctions):
            return Cutsets.none(frame)
        feeds = _Feeds(frame, corners.only(used), weight[used])
        seeds = self._rng.permutation(junctions)[:_SEEDS, None] == np.arange(len(frame.draw))
        steps = min(int(0.7 * len(junctions)), _MOST_GROWTH) + 1
        score, flips = self._walk(feeds, seeds, steps, only_grows=True)
        # Large sets score highest, so each walk also gives one of its earlier ones.
        earlier = score * self._rng.random(score.shape) ** 3 / np.sqrt(1 + np.arange(steps))[:, None]
        found = [_at_best(seeds, flips, score, order) for order in (score, earlier)]
        starts = np.concatenate([found[0][0], found[1][0], self._rng.permutation(known.inside(frame))])[
            :_WALKS
        ]
        score, flips = self._walk(feeds, starts, _WALK_STEPS, only_grows=False)
        inside, score = map(np.concatenate, zip(*found, _at_best(starts, flips, score, score), strict=True))
        inside, seen = inside[np.argsort(-score)], {bits.tobytes() for bits in known.bits}
        is_new = np.array([bits.tobytes() not in seen for bits in Cutsets.of(inside).bits], bool)
        return Cutsets.of(_unlike(inside[is_new & (inside @ frame.draw >= LEAST_DEMAND)]))

    def _walk(self, feeds: "_Feeds", starts: Bools, steps: int, only_grows: bool) -> tuple[Floats, Ints]:
        """Per step and walk: the score of the set, and the node that then enters or leaves it, or -1."""
        inside, walks = starts.T.copy(), np.arange(len(starts))
        score, flips = np.zeros((steps, len(walks))), np.zeros((steps, len(walks)), int)
        free_from = np.where(self._is_free, 0, steps).astype(np.int16)[:, None].repeat(len(walks), axis=1)
        for step in range(steps):
            member = inside.astype(np.float32)
            demand = np.maximum(self._draw @ member, LEAST_DEMAND)
            supply, by_node, by_demand = feeds.supply(inside, demand)
            score[step] = (_SHORT - supply / demand).clip(0) * np.sqrt(demand) * (demand > LEAST_DEMAND)
            sign = 1 - 2 * member
            more = sign * self._draw[:, None]
            share = (supply + sign * by_node + by_demand * more) / np.maximum(demand + more, LEAST_DEMAND)
            is_barred = (self._neighbours @ member == 0) | (free_from > step) | (inside & only_grows)
            node = np.where(is_barred, np.inf, share).argmin(axis=0)
            flips[step] = np.where(is_barred[node, walks], -1, node)
            inside[node, walks] ^= flips[step] >= 0
            free_from[node, walks] = np.maximum(free_from[node, walks], step + _TENURE)
        self.work += steps * (100 + 0.015 * len(walks) * (len(inside) + len(feeds.flow)))
        return score, flips


class _Feeds:
    """The corners that the LP uses, each taken the way its water runs."""

    def __init__(self, frame: Frame, corners: Corners, weight: Floats) -> None:
        start, end, is_forward = frame.start[corners.arc], frame.end[corners.arc], corners.flow > 0
        self._upstream, self._downstream = np.where(is_forward, start, end), np.where(is_forward, end, start)
        self.flow, self._weight = (part.astype(np.float32)[:, None] for part in (abs(corners.flow), weight))
        self._leaving, self._entering = (
            _ones(side, np.arange(len(side)), (len(frame.draw), len(side)))
            for side in (self._upstream, self._downstream)
        )

    def supply(self, inside: Bools, demand: Floats) -> tuple[Floats, Floats, Floats]:
        """What counts towards each set; and what it gains if a node joins, and per unit of further demand."""
        counted = self._weight * np.minimum(self.flow, demand)
        ends_inside, starts_outside = inside[self._downstream], ~inside[self._upstream]
        crosses = ends_inside & starts_outside
        by_node = self._entering @ (counted * starts_outside) - self._leaving @ (counted * ends_inside)
        return (counted * crosses).sum(axis=0), by_node, self._weight[:, 0] @ (crosses & (self.flow > demand))


def _at_best(starts: Bools, flips: Ints, score: Floats, order: Floats) -> tuple[Bools, Floats]:
    """Of each walk that met a set worth a row, the set and its score where `order` is highest."""
    best, walks, inside = order.argmax(axis=0), np.arange(len(starts)), starts.copy()
    step, walk = np.nonzero((flips >= 0) & (np.arange(len(flips))[:, None] < best))
    np.logical_xor.at(inside, (walk, flips[step, walk]), True)
    kept = score[best, walks] > 0
    return inside[kept], score[best, walks][kept]


def _unlike(inside: Bools) -> Bools:
    """The first of each group of similar sets."""
    member = inside.astype(np.float32)
    size = member.sum(axis=1)
    is_like = size[:, None] + size - 2 * member @ member.T <= _DIFFERENT * size
    kept = np.ones(len(inside), bool)
    for first in range(len(inside)):
        if kept[first]:
            kept[first + 1 :] &= ~is_like[first, first + 1 :]
    return inside[kept][:_MOST_NEW]


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sp.csr_matrix:
    return sp.csr_matrix((np.ones(len(rows), np.float32), (rows, columns)), shape)
