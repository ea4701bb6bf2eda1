"""Turns a failed verdict into a stricter problem, so that the next search keeps clear of the miss."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from epaopt.problem.arrays import Bools
from epaopt.problem.limits import TOLERANCE, Limits, TankFloor
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict, Violation
from epaopt.validation.checks import PER_KILOMETRE
from epaopt.validation.delivery import REQUIRED_PRESSURE

_OVERSHOOT = 1.5  # the search saw some margin where the verdict saw none
_NUDGE = 0.1  # m, where a miss has no size: it only has to move the search off this design
_COLUMNS = {
    "min_pressure": ("min_pressure", 1),
    "suction": ("min_pressure", 1),
    "demand_not_delivered": ("min_pressure", 1),
    "disconnected": ("min_pressure", 1),
    "tank_empty": ("min_pressure", 1),
    "inflow_trapped": ("min_pressure", 1),
    "unbalanced": ("min_pressure", 1),
    "max_pressure": ("max_pressure", -1),
    "pump_throttled": ("max_pressure", -1),
    "inflow_throttled": ("max_pressure", -1),
    "min_velocity": ("min_velocity", 1),
    "max_velocity": ("max_velocity", -1),
    "max_headloss": ("max_gradient", -1),
}


def tightened(problem: Problem, verdict: Verdict) -> Problem:
    """Each missed limit moves in by more than its miss. Judge the next design by the first problem."""
    by_loading, rules = defaultdict(list), problem.operating_rules
    rating, floors = problem.options.pressure_class, {floor.node: floor for floor in problem.tank_floors}
    for violation in verdict.violations:
        if violation.limit == "pressure_class":
            rating = rating - _step(violation) * _elements(problem, violation)[:, None]
        elif violation.limit in ("tank_drained", "too_little_inflow"):
            node = problem.network.nodes.index[violation.element]
            if node in floors:
                floors[node] = _raised(problem, floors[node], violation)
            elif rules:
                rules = rules.with_gain(node, rules.gain_of(node) + _step(violation))
        elif violation.limit in _COLUMNS:
            by_loading[violation.loading].append(violation)
    return replace(
        problem,
        options=replace(problem.options, pressure_class=rating),
        loadings=tuple(
            replace(case, limits=_moved(problem, case.limits, by_loading[case.name]))
            if case.name in by_loading
            else case
            for case in problem.loadings
        ),
        tank_floors=tuple(floors.values()),
        operating_rules=rules,
    )


def _moved(problem: Problem, limits: Limits, violations: list[Violation]) -> Limits:
    columns = {name: getattr(limits, name).copy() for name, _ in _COLUMNS.values()}
    for violation in violations:
        name, sign = _COLUMNS[violation.limit]
        columns[name][_elements(problem, violation)] += sign * _step(violation)
    for name in ("max_velocity", "max_gradient"):
        columns[name] = np.maximum(columns[name], getattr(limits, name) / 2)
    changed = {name: new for name, new in columns.items() if not np.array_equal(new, getattr(limits, name))}
    return replace(limits, **changed)


def _raised(problem: Problem, floor: TankFloor, violation: Violation) -> TankFloor:
    by = _OVERSHOOT * violation.shortfall
    if violation.limit == "tank_drained" and problem.network.duration:
        return replace(floor, last_head=floor.last_head + by)
    return replace(floor, inflow=floor.inflow + by)


def _step(violation: Violation) -> float:
    if violation.limit in ("unbalanced", "disconnected", "tank_empty", "inflow_trapped"):
        return _NUDGE
    miss = violation.shortfall
    if violation.limit == "demand_not_delivered":
        miss = REQUIRED_PRESSURE * (1 - (violation.value / violation.required) ** 2)
    return _OVERSHOOT * miss + 2 * TOLERANCE * (PER_KILOMETRE if violation.limit == "max_headloss" else 1)


def _elements(problem: Problem, violation: Violation) -> Bools:
    network, options = problem.network, problem.options
    elements = network.links if violation.element_kind == "link" else network.nodes
    if violation.element in elements.index and violation.limit != "tank_empty":
        return np.asarray(np.arange(len(elements)) == elements.index[violation.element])
    if violation.element_kind == "link":  # a parallel pipe or a piece, which only the written file names
        return options.may_be_doubled | (options.may_be_split & problem.split)
    return network.nodes.is_junction
