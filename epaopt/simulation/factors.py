"""A sparse factorisation that can be contracted to the few unknowns that a question is about."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from epaopt.problem.arrays import Floats, Ints


class Factors:
    """Of a matrix whose order keeps the fill low. One more place, the last, stands for nowhere."""

    def __init__(self, matrix: sp.csc_matrix) -> None:
        self.size = matrix.shape[0]
        self._lu = splu(matrix, "NATURAL", 0.0, 1, 1, {"SymmetricMode": True}) if self.size else None

    def solved(self, right: Floats, transpose: str) -> Floats:
        """Overwrites the right-hand side."""
        if self._lu is not None:
            right[:-1] = self._lu.solve(right[:-1], transpose)
        right[-1] = 0
        return right

    def contracted(self, rows: Ints, columns: Ints) -> tuple["Factors", Ints, Ints]:
        """Smaller factors whose inverse agrees with this one in these rows and columns; and their places.

        An unknown depends only on those eliminated after it, so all others drop out without error:
        branches, chains, and every district that holds none of the wanted ones.
        """
        assert self._lu is not None
        rows, columns = np.append(self._lu.perm_r, -1)[rows], np.append(self._lu.perm_c, -1)[columns]
        wanted, (lower, upper, later) = np.union1d(rows, columns), self._triangles
        kept = np.flatnonzero(dijkstra(later, indices=wanted[wanted >= 0], min_only=True) < np.inf)
        place = np.full(self.size + 1, len(kept))
        place[kept] = np.arange(len(kept))
        lower, upper = lower[:, kept], upper[kept]
        shape = len(kept), len(kept)
        lower = sp.csc_matrix((lower.data, place[lower.indices], lower.indptr), shape)
        upper = sp.csr_matrix((upper.data, place[upper.indices], upper.indptr), shape)
        return Factors(sp.csc_matrix(lower @ upper)), place[rows], place[columns]

    @cached_property
    def _triangles(self) -> tuple[sp.csc_matrix, sp.csr_matrix, sp.csr_matrix]:
        """L, U, and the graph from each unknown to the later ones that it touches."""
        assert self._lu is not None
        lower, upper = self._lu.L, self._lu.U.tocsr()
        return lower, upper, abs(lower.T) + abs(upper)
