"""Beam search for sets of moves whose predicted effects together keep every margin."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.steady import SLACK

_KEPT_PER_DEPTH = 3
_IDLE_DEPTHS = 4  # in a row, with neither a better rank nor a set that passes, end the search
_TOKENS = np.random.default_rng(0).integers(1 << 56, size=4096)  # their sum tells one set from another


@dataclass(frozen=True, eq=False)
class Guide:
    """A set is ranked by its cost, less `credit` per metre of each margin, plus `fine` per metre missed."""

    credit: Floats
    fine: Floats
    bias: Floats  # added to each move's cost in the ranking alone


@dataclass(frozen=True, eq=False)
class Found:
    passing: list[Ints]  # predicted to pass under the ceiling, cheapest first
    best_ranked: Ints


def beam_search(
    cost: Floats,
    effect: Floats,
    margin: Floats,
    clashes: Bools,
    guide: Guide,
    ceiling: float,
    width: int,
    depth: int,
) -> Found:
    """`effect` is (moves, rows); a set has no two moves that clash."""
    count, token = len(cost), _TOKENS[: len(cost)]
    by_row = np.ascontiguousarray(effect.T, np.float32)
    weights = np.stack([guide.fine + guide.credit, np.ones(len(margin))]).astype(np.float32)
    rank_cost = cost - effect @ guide.credit + guide.bias
    bars = np.where(clashes, np.inf, 0.0)
    # One column or row per set in the beam: its margins, cost, token, moves, and the rank of each extension.
    margins, spent, tokens = margin.astype(np.float32)[:, None], np.zeros(1), np.zeros(1, int)
    sets, ranks = np.zeros((1, 0), int), rank_cost[None]
    best_rank, best_ranked = float(-weights[0] @ np.minimum(margins[:, 0], 0)), sets[0]
    passing: list[tuple[float, Ints]] = []
    idle = 0
    for _ in range(depth):
        after = margins[:, :, None] + by_row[:, None, :]
        fined, missed = weights @ np.minimum(after, 0, out=after).reshape(len(margin), ranks.size)
        rank, total, keys = (
            ranks.ravel() - fined,
            (spent[:, None] + cost).ravel(),
            (tokens[:, None] + token).ravel(),
        )
        good = _least(
            total,
            np.flatnonzero((missed > -SLACK) & (total < ceiling) & (rank < np.inf)),
            keys,
            _KEPT_PER_DEPTH,
        )
        passing += [(total[k], np.append(sets[k // count], k % count)) for k in good]
        few = np.argpartition(rank, 3 * width)[: 3 * width] if len(rank) > 3 * width else np.arange(len(rank))
        top = _least(rank, few[rank[few] < np.inf], keys, width)
        if not len(top):
            break
        parent, move = np.divmod(top, count)
        margins, spent, tokens = margins[:, parent] + by_row[:, move], total[top], keys[top]
        sets, ranks = (
            np.concatenate([sets[parent], move[:, None]], axis=1),
            ranks[parent] + rank_cost[move, None] + bars[move],
        )
        idle = 0 if len(good) or rank[top[0]] < best_rank else idle + 1
        if rank[top[0]] < best_rank:
            best_rank, best_ranked = rank[top[0]], sets[0]
        if idle == _IDLE_DEPTHS:
            break
    return Found([taken for _, taken in sorted(passing, key=lambda entry: entry[0])], best_ranked)


def _least(value: Floats, among: Ints, keys: Ints, most: int) -> Ints:
    """Those of least value, one for each key."""
    among = among[np.argsort(value[among])[: 4 * most]]
    return np.array(list(dict(zip(keys[among].tolist(), among.tolist(), strict=True)).values())[:most], int)
