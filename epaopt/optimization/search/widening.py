"""Meets velocity and head-loss limits the plain way, by enlarging the pipes that miss them.

A descent mends one region at a time, and gives up where such misses lie all over a network.
"""

import numpy as np

from epaopt.optimization.search.bench import Bench, Point
from epaopt.optimization.search.margins import FLOW
from epaopt.problem.arrays import Bools, Ints
from epaopt.simulation.steady import SLACK

_ROUNDS = 40  # each enlargement draws flow, so that other pipes may then miss


def widened(bench: Bench, point: Point) -> Point:
    """With no pipe too fast that has a larger size, if the rounds suffice. Pressures may still fail."""
    for _ in range(_ROUNDS):
        choice, grew = enlarged(bench, point, np.flatnonzero(point.margin < -SLACK))
        if not (point.balanced and grew.any()) or bench.out_of_time:
            break
        point = bench.evaluate(choice)
    return point


def enlarged(bench: Bench, point: Point, rows: Ints) -> tuple[Ints, Bools]:
    """The choice with one size more where one of these rows caps a pipe's flow; and which rows those are."""
    decisions, margins, choice = bench.decisions, bench.margins, point.choice.copy()
    owner = decisions.of_link[margins.link[rows]]
    larger = decisions.neighbours[owner, choice[owner], 1]
    grows = (margins.reads[rows] == FLOW) & (point.weight[rows] < 0) & (owner >= 0) & (larger >= 0)
    choice[owner[grows]] = larger[grows]
    return choice, grows
