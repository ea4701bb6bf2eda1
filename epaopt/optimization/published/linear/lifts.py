"""Pump heads and reservoir heads as terms of a linear model.

A chosen pump has EPANET's one-point curve, H = P (4/3 - (Q / Q0)^2 / 3), through its duty point (Q0, P).
Q0 is the largest flow that any loading sends through it, so that every loading is on the curve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.points import Point
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.problem import Problem
from epaopt.simulation.steady import State
from epaopt.solvers.sizing_data import LiftTerms

_LEAST_DUTY = 1e-7  # m3/s
_ROUNDING = 0.05  # m; a pump further than this from its curve is not running on it
_LEAST_PUMP_HEAD = 1e-6  # m


def lifts_at(problem: Problem, points: Sequence[Point], heads: Floats) -> tuple[HeadChoice, ...]:
    lifts = []
    for decision, head in zip(problem.heads, heads.tolist(), strict=True):
        head = min(max(head, decision.lowest), decision.highest)
        lift = HeadChoice(kind=decision.kind, index=decision.index, head=head)
        if decision.kind == "pump":
            duty = max(_LEAST_DUTY, *(float(point.flow[decision.index]) for point in points))
            lift = replace(lift, head=head if head > _LEAST_PUMP_HEAD else 0.0, flow=duty)
        lifts.append(lift)
    return tuple(lifts)


def first_guess(problem: Problem, flow: float) -> tuple[HeadChoice, ...]:
    """A head well inside each range, where a price curve has an ordinary slope."""
    return tuple(
        HeadChoice(
            kind=decision.kind,
            index=decision.index,
            head=decision.lowest + min((decision.highest - decision.lowest) / 2, 30.0),
            flow=flow if decision.kind == "pump" else 0.0,
        )
        for decision in problem.heads
    )


def at_true_duty(
    problem: Problem, lifts: tuple[HeadChoice, ...], states: Sequence[State]
) -> tuple[HeadChoice, ...]:
    """Move each pump's duty point along its curve to where it runs with the most flow."""
    moved = []
    for decision, lift in zip(problem.heads, lifts, strict=True):
        flow = max(float(state.flow[lift.index]) for state in states) if lift.kind == "pump" else 0.0
        if lift.head > 0 and _LEAST_DUTY < flow < 1.9 * lift.flow and abs(flow / lift.flow - 1) > 1e-6:
            head = lift.head * (4 - (flow / lift.flow) ** 2) / 3
            lift = replace(lift, flow=flow, head=min(max(head, decision.lowest), decision.highest))
        moved.append(lift)
    return tuple(moved)


def is_lumpy(problem: Problem, k: int) -> bool:
    """Whether pump k may be left out, and no tangent to its price shows what that saves."""
    decision = problem.heads[k]
    return decision.kind == "pump" and decision.lowest <= 0 and not decision.pump_price.is_linear


def heads_of(lifts: Sequence[HeadChoice]) -> Floats:
    return np.array([lift.head for lift in lifts])


def lift_cost(problem: Problem, lifts: tuple[HeadChoice, ...]) -> float:
    return sum(objective.head_cost(problem, k, lift.head, lift.flow) for k, lift in enumerate(lifts))


def tangent(problem: Problem, lifts: tuple[HeadChoice, ...]) -> LiftTerms:
    """The price of the lifts, to first order about these.

    No pump stands where no water runs forward, and a lumpy one that is left out stays out.
    """
    price = np.array([objective.head_slope(problem, k, lift.head, lift.flow) for k, lift in enumerate(lifts)])
    lowest = np.array([decision.lowest for decision in problem.heads])
    idle = [
        lift.kind == "pump" and (lift.flow <= _LEAST_DUTY or (lift.head == 0 and is_lumpy(problem, k)))
        for k, lift in enumerate(lifts)
    ]
    return LiftTerms(
        lowest=lowest,
        highest=np.where(idle, lowest, [decision.highest for decision in problem.heads]),
        price=price,
        offset=lift_cost(problem, lifts) - float(price @ heads_of(lifts)),
    )


def curve_terms(flow: Floats, lifts: Sequence[HeadChoice]) -> tuple[Floats, Floats]:
    """Per link at these flows: a chosen pump's gain per metre of duty head, and the slope of its loss."""
    gain, slope = np.ones(len(flow)), np.zeros(len(flow))
    for lift in lifts:
        if lift.kind == "pump":
            ratio = np.clip(flow[lift.index] / lift.flow, 0, 2)
            gain[lift.index], slope[lift.index] = (4 - ratio**2) / 3, 2 / 3 * lift.head * ratio / lift.flow
    return gain, slope


def off_curve(problem: Problem, point: Point, lifts: Sequence[HeadChoice]) -> Point:
    """The point with the millimetres by which EPANET's chosen pumps miss their curves."""
    links, drop, gain = problem.network.links, point.drop.copy(), curve_terms(point.flow, lifts)[0]
    for lift in lifts:
        if lift.kind == "pump":
            link = lift.index
            off = point.head[links.start[link]] - point.head[links.end[link]] + gain[link] * lift.head
            drop[link] = off if abs(off) < _ROUNDING else 0.0
    return replace(point, drop=drop)


def duty_price(problem: Problem, lifts: tuple[HeadChoice, ...], k: int) -> float:
    """The derivative of the cost in the duty flow of pump k, at its present head."""
    head, flow = lifts[k].head, lifts[k].flow
    more, less = (objective.head_cost(problem, k, head, flow * (1 + step)) for step in (1e-4, -1e-4))
    return (more - less) / (2e-4 * flow)
