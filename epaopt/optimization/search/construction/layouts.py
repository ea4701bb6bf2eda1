"""From a relaxed design, in which every optional pipe is laid, to a layout."""

import numpy as np

from epaopt.optimization.search.construction.routes import OMITTED
from epaopt.optimization.search.construction.rules import Rules
from epaopt.optimization.search.relaxation import Relaxation
from epaopt.optimization.search.starts import Forests
from epaopt.problem.arrays import Bools

_STILL = 1e-6  # m3/s
_SHARES = 1.0, 1.0, 0.7  # of the idle pipes are left out


def idle_routes(rules: Rules, forests: Forests, relaxed: Relaxation, rng: np.random.Generator) -> Bools:
    """Per variable: the optional pipes that only close a loop in a small size, or most of them."""
    flow = relaxed.evaluation.highest_flow + 1e-12
    tree = forests.lightest(np.where(rules.tables.is_optional, 1 / flow, 1e-9))
    is_idle = (rules.tables.pipes.members @ (tree & (flow > _STILL)) == 0) & (relaxed.position < 1)
    return np.asarray(rules.routes.optional & is_idle & (rng.random(len(is_idle)) < rng.choice(_SHARES)))


def options_without(rules: Rules, unwanted: Bools, was_omitted: Bools) -> Bools:
    """Per variable and option, whether it suits a layout without those of these that can be spared."""
    routes = rules.routes
    omitted = routes.omitted(routes.joined(np.where(unwanted, OMITTED, OMITTED + 1)))
    if routes.fails_in_an_outage(omitted):
        omitted &= was_omitted
    return rules.tables.pipes.allowed & routes.options_of(omitted)
