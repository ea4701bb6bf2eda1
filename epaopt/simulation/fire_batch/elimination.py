"""Gaussian elimination of a network's matrix, for many sets of conductances at once.

Column j of the matrix has -w[i, j] in the row of each neighbour i, and their sum on the diagonal. All fixed
heads are one neighbour, the ground. Eliminating k adds w[i, k] w[k, j] / (sum of column k) to w[i, j], so
nothing is ever subtracted, and a shut link beside an open valve costs no accuracy. Nodes that are not
neighbours are eliminated together, as one level. Tables have a column for each set of conductances.
"""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Floats, Ints

_LEAST_PIVOT = 1e-14  # a zone behind a valve that holds a head may have no way to the ground
_SPARE_DEGREE = 2  # over the least: a little more fill, for far fewer levels


def summing(rows: Ints, count: int) -> sp.csr_matrix:
    """Adds row k of a table into row `rows[k]` of `count`."""
    return sp.csr_matrix((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=(count, len(rows)))


@dataclass(frozen=True, eq=False)
class _Level:
    """An entry joins a pivot to a neighbour that is eliminated later."""

    pivots: slice
    entries: slice
    pivot: Ints  # per entry, within the level
    neighbour: Ints
    by_pivot: sp.csr_matrix
    neighbours: Ints  # each once
    by_neighbour: sp.csr_matrix
    pairs: Ints  # (2, pairs) of the entries of one pivot, within the level
    filled: Ints  # the entries that join such a pair's neighbours, each once
    by_filled: sp.csr_matrix


class Elimination:
    """The order and the fill for nodes 0 to `size` - 1. Node `size` is the ground, and stays last."""

    def __init__(self, size: int, start: Ints, end: Ints) -> None:
        self.size = size
        levels = _levels(size, start, end)
        self.place = np.empty(size + 1, int)  # per node, in the order of elimination
        self.place[[*(node for level in levels for node in level), size]] = np.arange(size + 1)
        place = self.place.tolist()
        later = [sorted(place[other] for other in around) for level in levels for around in level.values()]
        degree = np.array([len(around) for around in later], int)
        self._first = np.concatenate([[0], np.cumsum(degree)])
        self._pivot = np.repeat(np.arange(size), degree)
        self._neighbour = np.array([other for around in later for other in around], int)
        self._keys = self._pivot * (size + 1) + self._neighbour
        ends = np.cumsum([0, *map(len, levels)]).tolist()
        self.levels = [self._level(low, high) for low, high in pairwise(ends)]

    @property
    def entries(self) -> int:
        return len(self._keys)

    def assembly(self, start: Ints, end: Ints) -> sp.csr_matrix:
        """Adds the conductances of edges between these places into their entries."""
        edges = np.flatnonzero(start != end)
        rows = self._entry(np.minimum(start, end)[edges], np.maximum(start, end)[edges])
        return sp.csr_matrix((np.ones(len(edges)), (rows, edges)), shape=(self.entries, len(start)))

    def _entry(self, earlier: Ints, later: Ints) -> Ints:
        return np.searchsorted(self._keys, earlier * (self.size + 1) + later)

    def _level(self, low: int, high: int) -> _Level:
        first = self._first[low : high + 1] - self._first[low]
        entries = slice(self._first[low], self._first[high])
        pivot, neighbour = self._pivot[entries] - low, self._neighbour[entries]
        partners = first[pivot + 1] - np.arange(len(pivot)) - 1
        one = np.repeat(np.arange(len(pivot)), partners)
        other = one + 1 + np.arange(len(one)) - np.repeat(np.cumsum(partners) - partners, partners)
        filled, to_filled = np.unique(self._entry(neighbour[one], neighbour[other]), return_inverse=True)
        neighbours, to_neighbour = np.unique(neighbour, return_inverse=True)
        return _Level(
            pivots=slice(low, high),
            entries=entries,
            pivot=pivot,
            neighbour=neighbour,
            by_pivot=summing(pivot, high - low),
            neighbours=neighbours,
            by_neighbour=summing(to_neighbour, len(neighbours)),
            pairs=np.stack([one, other]),
            filled=filled,
            by_filled=summing(to_filled, len(filled)),
        )


def _levels(size: int, start: Ints, end: Ints) -> list[dict[int, set[int]]]:
    """Multiple minimum degree. Per level, its nodes with the neighbours that they have by then."""
    around: dict[int, set[int]] = {node: set() for node in range(size + 1)}
    for one, other in zip(start.tolist(), end.tolist(), strict=True):
        if one != other:
            around[one].add(other)
            around[other].add(one)
    levels = []
    while len(around) > 1:
        ranked = sorted((len(others), node) for node, others in around.items() if node != size)
        level, touched = {}, set[int]()
        for degree, node in ranked:
            if degree > ranked[0][0] + _SPARE_DEGREE:
                break
            if node not in touched:
                level[node] = others = around.pop(node)
                touched |= others
                for other in others:
                    around[other].remove(node)
                for one, other in combinations(others, 2):
                    around[one].add(other)
                    around[other].add(one)
        levels.append(level)
    return levels


class Factorisation:
    """Per entry, `lower` is w[neighbour, pivot] and `upper` is w[pivot, neighbour]. Both are overwritten."""

    def __init__(self, elimination: Elimination, lower: Floats, upper: Floats | None = None) -> None:
        """Without `upper`, the matrix is symmetric."""
        self._levels = elimination.levels
        self._lower, self._upper = lower, lower if upper is None else upper
        self._inverse = np.empty((elimination.size, lower.shape[1]))  # of each pivot
        for level in self._levels:
            below, (one, other) = lower[level.entries], level.pairs
            self._inverse[level.pivots] = inverse = 1 / (level.by_pivot @ below + _LEAST_PIVOT)
            scale = inverse[level.pivot]
            right = self._upper[level.entries][one]
            below *= scale
            if len(one):
                lower[level.filled] += level.by_filled @ (below[other] * right)
            if upper is not None:
                beside = upper[level.entries]
                if len(one):
                    upper[level.filled] += level.by_filled @ (below[one] * beside[other])
                beside *= scale

    def solved(self, right: Floats, transposed: bool = False) -> Floats:
        """Overwrites the right-hand side, which has a last row for the ground."""
        lower, upper = (self._upper, self._lower) if transposed else (self._lower, self._upper)
        for level in self._levels:
            passed = right[level.pivots][level.pivot]
            passed *= lower[level.entries]
            right[level.neighbours] += level.by_neighbour @ passed
        right[:-1] *= self._inverse
        right[-1] = 0
        for level in reversed(self._levels):
            known = right[level.neighbour]
            known *= upper[level.entries]
            right[level.pivots] += level.by_pivot @ known
        return right
