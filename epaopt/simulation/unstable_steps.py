"""Steps at which EPANET runs out of trials while a link still opens and shuts in turn.

Its last act may be to shut that link. The flows and heads are then those with the link open, and yet it calls
the step balanced.
"""

import ctypes

import numpy as np

from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.problem.units import FOOT, Units

SHUT_CONDUCTANCE = 1e-8 * FOOT**2  # m3/s per m, through a closed link
_ITERATIONS = 0  # a statistic of the toolkit
_FLOW_NOISE, _SHARE_NOISE = 1e-5, 1e-3  # m3/s, and as a share of the flows at a node


def trials_taken(project: Project) -> float:
    """By the step just solved. EPANET gives one warning a step, and any other hides that of too many."""
    return project.real("getstatistic", _ITERATIONS)


def passes_water_through_shut_link(project: Project, units: Units) -> bool:
    """Whether the flows of the step just solved miss continuity at an end of a shut link."""
    flow, is_shut = project.link_values(LinkValue.FLOW), project.link_values(LinkValue.STATUS) == 0
    if not is_shut.any():
        return False
    demand, head = project.node_values(NodeValue.DEMAND), project.node_values(NodeValue.HEAD)
    ends = np.array([_ends(project, link) for link in range(1, len(flow) + 1)]) - 1
    # The trickle that EPANET always passes is for `SupplyCheck` to judge.
    trickle = is_shut * np.ptp(head[ends], axis=1) * units.length * SHUT_CONDUCTANCE / units.flow
    inflow = np.bincount(ends.ravel(), np.outer(flow, (-1, 1)).ravel(), len(head))
    noise = np.bincount(ends.ravel(), np.repeat(2 * trickle + _SHARE_NOISE * np.abs(flow), 2), len(head))
    return bool((np.abs(inflow - demand) > noise + _FLOW_NOISE / units.flow)[ends[is_shut]].any())


def _ends(project: Project, link: int) -> tuple[int, int]:
    start, end = ctypes.c_int(), ctypes.c_int()
    project.library.EN_getlinknodes(project.handle, link, ctypes.byref(start), ctypes.byref(end))
    return start.value, end.value
