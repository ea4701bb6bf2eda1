"""The small LP or ILP at the heart of each step: cheapest changes that keep a few margins, to first order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.bench import Bench
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.solvers.matrix import Basis, Program

_NEGLIGIBLE = 1e-6  # m


class Effects(NamedTuple):
    """The entries of a sparse table: what one unit of a change does to the margin of a row."""

    change: Ints
    row: Ints
    value: Floats

    @classmethod
    def of(cls, table: Floats, least: Floats | float = 0.0) -> "Effects":
        """From a dense (changes, rows) table, without the entries of at most `least`."""
        change, row = np.nonzero(np.abs(table) > np.maximum(least, _NEGLIGIBLE))
        return cls(change, row, table[change, row])

    @classmethod
    def joined(cls, parts: Sequence["Effects"]) -> "Effects":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def among(self, wanted: Bools) -> "Effects":
        kept = wanted[self.change]
        return Effects((np.cumsum(wanted) - 1)[self.change[kept]], self.row[kept], self.value[kept])


@dataclass(frozen=True, eq=False)
class Plan:
    amount: Floats  # of each change
    price: Floats  # of one more metre of each margin; zeros for an ILP
    value: float  # cost of the changes plus the penalty on what is missed
    missed: Floats


def cheapest_changes(
    bench: Bench,
    cost: Floats,
    effect: Effects,
    margin: Floats,
    bounds: tuple[Floats, Floats],
    penalty: float,
    *,
    exclusive: Ints | None = None,
    whole: int = 0,
    basis: tuple[Bools, Bools] | None = None,
) -> Plan | None:
    """Minimise cost·x + penalty·Σ missed, with margin + effect·x + missed >= 0.

    Changes with one `exclusive` label add up to 1 at most. With `whole`, so many at most are taken, whole.
    `basis` guesses the changes that end between their bounds and the rows that bind, to start the LP from.
    """
    changes, rows = len(cost), len(margin)
    scale = float(np.abs(cost).mean()) or 1.0
    parts = [
        (effect.row, effect.change, effect.value),
        (np.arange(rows), changes + np.arange(rows), np.ones(rows)),
    ]
    limits = np.zeros(0)
    if exclusive is not None:
        shared = np.flatnonzero(np.bincount(exclusive)[exclusive] > 1)
        labels, place = np.unique(exclusive[shared], return_inverse=True)
        parts.append((rows + place, shared, np.ones(len(shared))))
        limits = np.ones(len(labels))
    if whole:
        parts.append((np.full(changes, rows + len(limits)), np.arange(changes), np.ones(changes)))
        limits = np.append(limits, whole)
    row, column, value = (np.concatenate(part) for part in zip(*parts, strict=True))
    order = np.argsort(column, kind="stable")
    starts = np.searchsorted(column[order], np.arange(changes + rows + 1))
    program = Program(
        cost=np.concatenate([cost, np.full(rows, penalty)]) / scale,
        matrix=sp.csc_matrix((value[order], row[order], starts), shape=(rows + len(limits), changes + rows)),
        row_low=np.concatenate([-margin, np.full(len(limits), -np.inf)]),
        row_high=np.concatenate([np.full(rows, np.inf), limits]),
        low=np.concatenate([bounds[0], np.zeros(rows)]),
        high=np.concatenate([bounds[1], np.full(rows, np.inf)]),
        integer=np.arange(changes + rows) < changes if whole else None,
    )
    start = basis and Basis(np.append(basis[0], np.zeros(rows, bool)), np.append(~basis[1], limits > 0))
    answer = bench.session.solve(
        program, time_limit=bench.time_left, node_limit=60 if whole else None, start=start
    )
    if answer.x is None:
        return None
    price = np.zeros(rows) if answer.duals is None else np.maximum(answer.duals[:rows], 0) * scale
    return Plan(answer.x[:changes], price, answer.objective * scale, answer.x[changes:])
