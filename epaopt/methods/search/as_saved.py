"""Mends a design that holds, but seems to fail at the file's own accuracy, which is what the user sees.

A run that stops early leaves centimetres of error in the heads of a large network, and metres per second
in a small pipe that is nearly still.
"""

import numpy as np

from epaopt.methods.search.bench import SLACK_AS_SAVED, Bench, Point
from epaopt.methods.search.descent import Descent
from epaopt.methods.search.margins import FLOW
from epaopt.problem.arrays import Floats, Ints

_ROUNDS = 5


def mended_as_saved(bench: Bench, descent: Descent, point: Point) -> Point | None:
    """A design near this one that holds at both accuracies. What it took stays in `bench.spare`."""
    spare = bench.spare.copy()
    for _ in range(_ROUNDS):
        miss = -bench.margin_as_saved(point.choice) - SLACK_AS_SAVED
        if not (miss > 0).any():
            return point
        if not (mended := _mended(bench, descent, point, np.flatnonzero(miss > 0), miss[miss > 0])):
            break
        point = mended
    bench.spare = spare
    return None


def _mended(bench: Bench, descent: Descent, point: Point, rows: Ints, miss: Floats) -> Point | None:
    """A pipe that seems too fast is enlarged, since its error does not follow its true flow."""
    decisions, margins, choice = bench.decisions, bench.margins, point.choice.copy()
    owner = decisions.of_link[margins.link[rows]]
    larger = decisions.neighbours[owner, choice[owner], 1]
    grows = (margins.reads[rows] == FLOW) & (point.weight[rows] < 0) & (owner >= 0) & (larger >= 0)
    choice[owner[grows]] = larger[grows]
    bench.spare[rows[~grows]] += (point.margin[rows] + miss + SLACK_AS_SAVED)[~grows]
    point = bench.evaluate(choice)
    return point if point.holds else descent.settle(point, held=owner[grows], patience=4, most_gains=1)
