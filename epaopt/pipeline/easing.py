"""Which of the stated limits were eased, and to what."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.problem.limits import Limits, SharedLimits
from epaopt.problem.problem import Problem

_COLUMNS = {  # with the sign of a stricter value
    "min_pressure": ("min_pressure", 1),
    "max_pressure": ("max_pressure", -1),
    "min_velocity": ("min_velocity", 1),
    "max_velocity": ("max_velocity", -1),
    "max_headloss": ("max_gradient", -1),
}


@dataclass(frozen=True, kw_only=True)
class EasedLimit:
    """In the case where it was eased most. "disconnected" is the need for a supply, and has no values."""

    limit: str
    element: str
    loading: str
    stated: float | None = None
    eased_to: float | None = None

    @property
    def by(self) -> float:
        return abs((self.stated or 0.0) - (self.eased_to or 0.0))


def eased_limits(stated: Problem, eased: Problem) -> list[EasedLimit]:
    """The largest easing first."""
    network, found = stated.network, dict[tuple[str, str], EasedLimit]()
    cases = {
        (one.limits, other.limits): one.name
        for one, other in zip(stated.loadings, eased.loadings, strict=False)
    }
    for (asked, kept), case in cases.items():
        for limit, (column, sign) in _COLUMNS.items():
            ids = (network.nodes if "pressure" in limit else network.links).ids
            before, after = getattr(asked, column), getattr(kept, column)
            for at in np.flatnonzero(sign * after < sign * before).tolist():
                one = EasedLimit(
                    limit=limit,
                    element=ids[at],
                    loading=case,
                    stated=float(before[at]),
                    eased_to=float(after[at]),
                )
                found[limit, ids[at]] = max(found.get((limit, ids[at]), one), one, key=lambda one: one.by)
        for name in (network.nodes.ids[node] for node in sorted(kept.may_be_cut_off)):
            found.setdefault(
                ("disconnected", name), EasedLimit(limit="disconnected", element=name, loading=case)
            )
    return sorted(found.values(), key=lambda one: -one.by)


def not_eased(stated: Problem, eased: Problem) -> Problem:
    """With the automatic limits of `eased`, and the others as they were stated."""
    restored: dict[tuple[Limits, Limits], Limits] = {}
    shared, loadings = SharedLimits(), []
    for one, other in zip(stated.loadings, eased.loadings, strict=False):
        asked, kept = pair = one.limits, other.limits
        if pair not in restored:
            restored[pair] = shared(
                replace(
                    asked,
                    min_pressure=np.where(asked.min_stated, asked.min_pressure, kept.min_pressure),
                    max_pressure=np.where(asked.max_stated, asked.max_pressure, kept.max_pressure),
                )
            )
        loadings.append(replace(other, limits=restored[pair]))
    return replace(eased, loadings=(*loadings, *eased.loadings[len(loadings) :]))
