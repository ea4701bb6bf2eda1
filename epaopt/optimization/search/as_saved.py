"""Mends a design that holds, but seems to fail at the file's own accuracy, which is what the user sees.

A run that stops early leaves centimetres of error in the heads of a large network, and metres per second
in a small pipe that is nearly still.
"""

import numpy as np

from epaopt.optimization.search.bench import SLACK_AS_SAVED, Bench, Point
from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.tasks import Candidate
from epaopt.optimization.search.widening import enlarged
from epaopt.optimization.search.workshop import Workshop
from epaopt.problem.arrays import Floats, Ints

_ROUNDS = 5


def offered(workshop: Workshop, descent: Descent, point: Point) -> tuple[Point, Candidate]:
    """The point as a candidate; mended first, if it fails only at the file's own accuracy."""
    candidate = workshop.candidate(point)
    if not (point.holds and candidate.shortfall):
        return point, candidate
    mended = _mended_as_saved(workshop.bench, descent, point)
    return (mended, workshop.candidate(mended)) if mended else (point, candidate)


def _mended_as_saved(bench: Bench, descent: Descent, point: Point) -> Point | None:
    """A design near this one that holds at both accuracies. What it took stays in `bench.spare`."""
    spare = bench.spare.copy()
    for rounds_left in range(_ROUNDS, -1, -1):
        miss = -bench.margin_as_saved(point.choice) - SLACK_AS_SAVED
        if not (miss > 0).any():
            return point
        rows = np.flatnonzero(miss > 0)
        if not (rounds_left and (mended := _mended(bench, descent, point, rows, miss[rows]))):
            break
        point = mended
    bench.spare = spare
    return None


def _mended(bench: Bench, descent: Descent, point: Point, rows: Ints, miss: Floats) -> Point | None:
    """A pipe that seems too fast is enlarged, since its error does not follow its true flow."""
    choice, grows = enlarged(bench, point, rows)
    bench.spare[rows[~grows]] += (point.margin[rows] + miss + SLACK_AS_SAVED)[~grows]
    held, point = np.flatnonzero(choice != point.choice), bench.evaluate(choice)
    return point if point.holds else descent.settle(point, held=held, patience=4, most_gains=1)
