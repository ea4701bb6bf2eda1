"""Designs read off the relaxation, and what EPANET makes of them."""

from collections.abc import Iterator
from enum import Enum, auto

import numpy as np

from epaopt.hydraulics.audit import Auditor
from epaopt.methods.bound.statement import Statement
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design, Split
from epaopt.problem.limits import TOLERANCE

USED = 1e-6  # the least weight that counts
_SAFE, _BEYOND = 0.9 * TOLERANCE, 1.05 * TOLERANCE  # the verdict's run may differ by 0.04 mm
_NUDGES = 1e-4, 1e-3, 1e-2


class Finding(Enum):
    HOLDS = auto()
    FAILS = auto()
    DOUBTFUL = auto()  # at the edge of the tolerance, or unsolved: neither offered nor ruled out


def judge(auditor: Auditor, design: Design) -> Finding:
    finding = Finding.HOLDS
    for check in auditor.checks(design):
        if any(check.misses(_SAFE)):
            if check.record.unbalanced_at is None and any(check.misses(_BEYOND)):
                return Finding.FAILS
            finding = Finding.DOUBTFUL
    return finding


def roundings(statement: Statement, weights: Floats) -> Iterator[Design]:
    """Designs near the options' weights, cheapest first."""
    used, every = weights > USED, np.arange(len(weights))
    smallest, largest = used.argmax(axis=1), used.shape[1] - 1 - used[:, ::-1].argmax(axis=1)
    option = largest[statement.link_decision]
    mixed = (smallest < largest) & statement.may_mix[every, smallest] & statement.may_mix[every, largest]
    if mixed.any():
        links = np.flatnonzero(mixed[statement.link_decision])
        pieces = list(zip(links.tolist(), statement.link_decision[links], strict=True))
        for nudge in _NUDGES:  # the relaxation leans on the whole tolerance, and a design may not
            share = weights[every, smallest] * (1 - nudge)
            yield Design(option, {link: Split(int(smallest[k]), float(share[k])) for link, k in pieces})
    yield Design(option)
