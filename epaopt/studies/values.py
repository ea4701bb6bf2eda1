"""What the value of a varied key is: a quantity, a plain number, or neither."""

from collections.abc import Mapping
from typing import Any

from epaopt.config.names import valve_named
from epaopt.config.quantities import (
    DIAMETER,
    DURATION,
    FLOW,
    GRADIENT,
    LENGTH,
    PRESSURE,
    VELOCITY,
    Kind,
    to_si,
)
from epaopt.config.study import Study
from epaopt.problem.network import LinkKind, Network

_BY_ENDING = {
    "_pressure": PRESSURE,
    "_velocity": VELOCITY,
    "_headloss": GRADIENT,
    "_flow": FLOW,
    "_diameter": DIAMETER,
    "_head": LENGTH,
    "_rise": LENGTH,
    "_duration": DURATION,
    "_stretch": LENGTH,
    "margin": PRESSURE,
    "surge": PRESSURE,
}
_BY_TABLE = {"source_heads": LENGTH, "valve_settings": PRESSURE, "demands": FLOW}
_IN_FLOW_TESTS = {"static": PRESSURE, "residual": PRESSURE, "flow": FLOW, "elevation": LENGTH}
_SUFFIXES = {DURATION: "s", VELOCITY: "m_s", GRADIENT: "m_m", FLOW: "m3_s"}


def kind_of(key: str) -> Kind | None:
    *tables, last = key.split(".")
    if "demand_factors" in tables or "flow_tests" in tables:
        return _IN_FLOW_TESTS.get(last) if "flow_tests" in tables else None
    by_table = (_BY_TABLE[table] for table in tables if table in _BY_TABLE)
    by_ending = (kind for ending, kind in _BY_ENDING.items() if last.endswith(ending))
    return next(by_table, None) or next(by_ending, None)


def si_column(key: str) -> str | None:
    """The column that holds a quantity in SI, beside the one that holds it as typed."""
    kind = kind_of(key)
    return f"{key}_{_SUFFIXES.get(kind, 'm')}" if kind else None


def as_typed(study: Study, key: str) -> Any:
    """Fit for JSON. Text that the study takes for a plain number or a switch becomes one."""
    taken = _taken(study, key)
    return taken if isinstance(taken, int | float) and not kind_of(key) else _at(study.to_dict(), key)


def as_number(study: Study, key: str, network: Network) -> float | None:
    """In SI. Raises InputError for a quantity that cannot be read."""
    taken, kind = _taken(study, key), kind_of(key)
    if isinstance(taken, bool) or not isinstance(taken, str | int | float):
        return None
    if key.startswith("valve_settings."):
        valve = valve_named(key.partition(".")[2], network, "valve_settings")
        if network.links.kind[valve] in (LinkKind.FCV, LinkKind.TCV):  # its column is in metres
            return None
    if kind:
        return to_si(taken, kind, network, key)
    return None if isinstance(taken, str) else float(taken)


def _taken(study: Study, key: str) -> Any:
    return _at({**dict(study), **study.method_sections}, key)


def _at(holder: Any, key: str) -> Any:
    while key and holder is not None:
        if isinstance(holder, Mapping) and key in holder:  # an ID may have a point in it
            return holder[key]
        step, _, key = key.partition(".")
        if isinstance(holder, list | tuple):
            holder = holder[int(step)]
        else:
            holder = holder.get(step) if isinstance(holder, Mapping) else getattr(holder, step, None)
    return holder
