"""Designs read off the relaxation. They leave the contracted branches open."""

from collections.abc import Iterator

import numpy as np

from epaopt.optimization.bound.branches import USED
from epaopt.optimization.bound.certificate import Certificate
from epaopt.optimization.bound.statement import Statement
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Split
from epaopt.solvers.relaxation_data import Box

Choice = tuple[Ints, dict[int, Split]]  # an option for each decision, and the splits by link
_NUDGES = 1e-4, 1e-3, 1e-2


def roundings(statement: Statement, weights: Floats) -> Iterator[Choice]:
    """Designs near the options' weights, cheapest first."""
    used, every = weights > USED, np.arange(len(weights))
    smallest, largest = used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
    mixed = (smallest < largest) & statement.may_mix[every, smallest] & statement.may_mix[every, largest]
    if mixed.any():
        kept = mixed[statement.link_decision]
        pieces = list(zip(statement.links[kept].tolist(), statement.link_decision[kept], strict=True))
        for nudge in _NUDGES:  # the relaxation leans on the whole tolerance, and a design may not
            share = weights[every, smallest] * (1 - nudge)
            yield largest, {link: Split(int(smallest[k]), float(share[k])) for link, k in pieces}
    yield largest, {}


def survivors(
    statement: Statement, box: Box, certificate: Certificate, target: float, most: int
) -> Ints | None:
    """A row of options for each design in the box that the certificate leaves a cost under the target.

    None if there are more than `most`, or a pipe may still be split.
    """
    if ((box.allowed & statement.may_mix).sum(axis=1) > 1).any():
        return None
    room, excess = target - certificate.bound, np.where(box.allowed, certificate.option_excess, np.inf)
    alternatives = (excess <= room).sum(axis=1) - 1
    if alternatives.sum() >= most:
        return None
    choices, spent = excess.argmin(axis=1)[None], np.zeros(1)
    for decision in np.flatnonzero(alternatives > 0):
        row, option = np.nonzero(spent[:, None] + excess[decision] <= room)
        if len(row) > most:
            return None
        choices, spent = choices[row], spent[row] + excess[decision, option]
        choices[:, decision] = option
    return choices
