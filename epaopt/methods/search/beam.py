"""Beam search for sets of moves whose predicted effects together keep every margin."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Floats, Ints

_HOPE = 0.002  # m: a set predicted to miss by less than this is still worth simulating
_KEPT_PER_DEPTH = 3


@dataclass(frozen=True, eq=False)
class Guide:
    """A set is ranked by its cost, less `credit` per metre of each margin, plus `fine` per metre missed."""

    credit: Floats
    fine: Floats
    bias: Floats  # added to each move's cost in the ranking alone


@dataclass(frozen=True, eq=False)
class Found:
    holding: list[Ints]  # predicted to hold under the ceiling, cheapest first
    best_ranked: Ints


def beam_search(
    cost: Floats,
    effect: Floats,
    margin: Floats,
    label: Ints,
    guide: Guide,
    ceiling: float,
    width: int,
    depth: int,
) -> Found:
    """`effect` is (moves, rows); a set holds at most one move of each `label`."""
    count = len(cost)
    by_row = np.ascontiguousarray(effect.T, np.float32)
    rank_cost = cost - effect @ guide.credit + guide.bias
    weights = np.stack([guide.fine + guide.credit, np.ones(len(margin))]).astype(np.float32)
    rivals, token = label[:, None] == label, np.random.default_rng(0).integers(1 << 56, size=count)
    margins, barred = (margin + 0.0).astype(np.float32)[:, None], np.zeros((1, count), bool)
    spent, ranked, tokens, sets = np.zeros(1), np.zeros(1), np.zeros(1, int), np.zeros((1, 0), int)
    best_rank, best_ranked = float(-weights[0] @ np.minimum(margins[:, 0], 0)), sets[0]
    holding: list[tuple[float, Ints]] = []
    for _ in range(depth):
        after = margins[:, :, None] + by_row[:, None, :]
        fined, missed = weights @ np.minimum(after, 0, out=after).reshape(len(margin), barred.size)
        total = (spent[:, None] + cost).ravel()
        rank = np.where(barred, np.inf, ranked[:, None] + rank_cost).ravel() - fined
        good = np.flatnonzero((missed > -_HOPE) & (total < ceiling) & (rank < np.inf))
        good = good[np.unique(tokens[good // count] + token[good % count], return_index=True)[1]]
        for k in good[np.argsort(total[good])[:_KEPT_PER_DEPTH]]:
            holding.append((total[k], np.append(sets[k // count], k % count)))
        top = np.argpartition(rank, 3 * width)[: 3 * width] if len(rank) > 3 * width else np.arange(len(rank))
        top = top[np.unique(tokens[top // count] + token[top % count], return_index=True)[1]]
        top = top[np.argsort(rank[top])[:width]]
        top = top[rank[top] < np.inf]
        if not len(top):
            break
        parent, move = np.divmod(top, count)
        margins, barred = margins[:, parent] + by_row[:, move], barred[parent] | rivals[move]
        spent, ranked, tokens = total[top], ranked[parent] + rank_cost[move], tokens[parent] + token[move]
        sets = np.column_stack([sets[parent], move])
        if rank[top[0]] < best_rank:
            best_rank, best_ranked = rank[top[0]], sets[0]
    return Found([taken for _, taken in sorted(holding, key=lambda entry: entry[0])], best_ranked)
