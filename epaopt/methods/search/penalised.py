"""The small LP or ILP at the heart of each step: cheapest changes that keep a few margins, to first order."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.methods.search.bench import Bench
from epaopt.models.matrix import Program
from epaopt.problem.arrays import Floats, Ints

_NEGLIGIBLE = 1e-6  # m


@dataclass(frozen=True, eq=False)
class Plan:
    amount: Floats  # of each change
    price: Floats  # of one more metre of each margin; zeros for an ILP
    value: float  # cost of the changes plus the penalty on what is missed
    missed: Floats


def cheapest_changes(
    bench: Bench,
    cost: Floats,
    effect: Floats,
    margin: Floats,
    bounds: tuple[Floats, Floats],
    penalty: float,
    *,
    exclusive: Ints | None = None,
    whole: int = 0,
) -> Plan | None:
    """Minimise cost·x + penalty·Σ missed, with margin + effect·x + missed >= 0; `effect` is (changes, rows).

    Changes with one `exclusive` label add up to 1 at most. With `whole`, so many at most are taken, whole.
    """
    changes, rows = effect.shape
    scale = float(np.abs(cost).mean()) or 1.0
    column, row = np.nonzero(np.abs(effect) > _NEGLIGIBLE)
    parts = [(row, column, effect[column, row]), (np.arange(rows), changes + np.arange(rows), np.ones(rows))]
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
    program = Program(
        cost=np.concatenate([cost, np.full(rows, penalty)]) / scale,
        matrix=sp.csc_matrix((value, (row, column)), shape=(rows + len(limits), changes + rows)),
        row_low=np.concatenate([-margin, np.full(len(limits), -np.inf)]),
        row_high=np.concatenate([np.full(rows, np.inf), limits]),
        low=np.concatenate([bounds[0], np.zeros(rows)]),
        high=np.concatenate([bounds[1], np.full(rows, np.inf)]),
        integer=np.arange(changes + rows) < changes if whole else None,
    )
    answer = bench.session.solve(program, time_limit=bench.time_left, node_limit=60 if whole else None)
    if answer.x is None:
        return None
    price = np.zeros(rows) if answer.duals is None else np.maximum(answer.duals[:rows], 0) * scale
    return Plan(answer.x[:changes], price, answer.objective * scale, answer.x[changes:])
