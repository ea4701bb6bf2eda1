"""The choice of moves as a linear program."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.solvers.matrix import MatrixSolver, Program

_FAINT = 2e-3  # an effect below this share of its row's largest, and of its margin, stays out of the LP
_LEAST_ROOM = 0.05  # m


@dataclass(frozen=True, eq=False, kw_only=True)
class Knapsack:
    """Minimise cost·x + penalty * sum(max(0, -(margin + rows·x))).

    Each decision makes at most one move, and weight·x stays within the budget.
    """

    decision: Ints
    cost: Floats
    allowed: Bools
    weight: Floats
    budget: float
    rows: Floats
    margin: Floats
    penalty: float


def shares(sack: Knapsack, last: Floats, session: MatrixSolver, seconds: float) -> tuple[Floats, Floats]:
    """The share of each move, and its cost at the LP's prices. Faint effects count as they did at `last`."""
    size, count = np.abs(sack.rows), len(sack.margin)
    least = _FAINT * np.minimum(size.max(axis=1, initial=0), np.maximum(np.abs(sack.margin), _LEAST_ROOM))
    row, move = np.nonzero(size > least[:, None])
    effect = sack.rows[row, move].astype(float)
    is_used = sack.allowed & ((sack.cost < 0) | (np.bincount(move, effect > 0, len(last)) > 0))
    used, kept = np.flatnonzero(is_used), is_used[move]
    if not len(used):
        return np.zeros(len(last)), sack.cost
    row, move, effect = row[kept], move[kept], effect[kept]
    margin = sack.margin + sack.rows @ last.astype(np.float32) - np.bincount(row, effect * last[move], count)
    # The rows: margins, the budget, and the decisions that have several moves. A slack follows each margin.
    has_rivals = np.bincount(sack.decision[used])[sack.decision[used]] > 1
    contested, rival_row = np.unique(sack.decision[used][has_rivals], return_inverse=True)
    slack, every = np.arange(count), np.arange(len(used))
    entries = (
        (effect, row, np.cumsum(is_used)[move] - 1),
        (np.ones(count), slack, len(used) + slack),
        (sack.weight[used], np.full(len(used), count), every),
        (np.ones(len(rival_row)), count + 1 + rival_row, every[has_rivals]),
    )
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    unit = np.abs(sack.cost[used]).mean() or 1.0
    program = Program(
        cost=np.append(sack.cost[used], np.full(count, sack.penalty)) / unit,
        matrix=sp.csc_matrix(
            (values, (rows, columns)), shape=(count + 1 + len(contested), len(used) + count)
        ),
        row_low=np.append(-margin, np.full(1 + len(contested), -np.inf)),
        row_high=np.concatenate([np.full(count, np.inf), [sack.budget], np.ones(len(contested))]),
        low=np.zeros(len(used) + count),
        high=np.append(np.ones(len(used)), np.full(count, np.inf)),
    )
    answer = session.solve(program, time_limit=seconds)
    if answer.x is None or answer.duals is None:
        return last, sack.cost
    taken = np.zeros(len(last))
    taken[used] = np.clip(answer.x[: len(used)], 0, 1)
    charged = answer.duals[:count].astype(np.float32) @ sack.rows + answer.duals[count] * sack.weight
    return taken, sack.cost - unit * charged
