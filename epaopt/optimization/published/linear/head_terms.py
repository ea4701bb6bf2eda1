"""Pump heads and reservoir heads as terms of a linear model.

A chosen pump has EPANET's one-point curve, H = P (4/3 - (Q / Q0)^2 / 3), through its duty point (Q0, P).
Q0 is the largest flow that any loading sends through it, so that every loading is on the curve.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.head import LEAST_DUTY, HeadChoice
from epaopt.problem.problem import Problem
from epaopt.simulation.steady import State
from epaopt.solvers.sizing_data import HeadTerms

_ROUNDING = 0.05  # m; a pump further than this from its curve is not running on it
_LEAST_PUMP_HEAD = 1e-6  # m


def head_choices_at(
    problem: Problem, points: Sequence[OperatingPoint], heads: Floats
) -> tuple[HeadChoice, ...]:
    head_choices = []
    for decision, head in zip(problem.heads, heads.tolist(), strict=True):
        head = min(max(head, decision.lowest), decision.highest)
        choice = HeadChoice(kind=decision.kind, index=decision.index, head=head)
        if decision.kind == "pump":
            duty = max(LEAST_DUTY, *(float(point.flow[decision.index]) for point in points))
            choice = replace(choice, head=head if head > _LEAST_PUMP_HEAD else 0.0, flow=duty)
        head_choices.append(choice)
    return tuple(head_choices)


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
    problem: Problem, head_choices: tuple[HeadChoice, ...], states: Sequence[State]
) -> tuple[HeadChoice, ...]:
    """Move each pump's duty point along its curve to where it runs with the most flow."""
    moved = []
    for decision, choice in zip(problem.heads, head_choices, strict=True):
        flow = max(float(state.flow[choice.index]) for state in states) if choice.kind == "pump" else 0.0
        if choice.head > 0 and LEAST_DUTY < flow < 1.9 * choice.flow and abs(flow / choice.flow - 1) > 1e-6:
            head = choice.head * (4 - (flow / choice.flow) ** 2) / 3
            choice = replace(choice, flow=flow, head=min(max(head, decision.lowest), decision.highest))
        moved.append(choice)
    return tuple(moved)


def has_nonlinear_price(problem: Problem, k: int) -> bool:
    """Whether pump k may be left out, and no tangent to its price shows what that saves."""
    decision = problem.heads[k]
    return decision.kind == "pump" and decision.lowest <= 0 and not decision.pump_price.is_linear


def heads_of(head_choices: Sequence[HeadChoice]) -> Floats:
    return np.array([choice.head for choice in head_choices])


def cost_of_heads(problem: Problem, head_choices: tuple[HeadChoice, ...]) -> float:
    return sum(
        objective.head_cost(problem, k, choice.head, choice.flow) for k, choice in enumerate(head_choices)
    )


def tangent(problem: Problem, head_choices: tuple[HeadChoice, ...]) -> HeadTerms:
    """The price of the chosen heads, to first order about these.

    No pump stands where no water runs forward, and a nonlinearly priced one that is left out stays out.
    """
    price = np.array(
        [objective.head_slope(problem, k, choice.head, choice.flow) for k, choice in enumerate(head_choices)]
    )
    lowest = np.array([decision.lowest for decision in problem.heads])
    idle = [
        choice.kind == "pump"
        and (choice.flow <= LEAST_DUTY or (choice.head == 0 and has_nonlinear_price(problem, k)))
        for k, choice in enumerate(head_choices)
    ]
    return HeadTerms(
        lowest=lowest,
        highest=np.where(idle, lowest, [decision.highest for decision in problem.heads]),
        price=price,
        offset=cost_of_heads(problem, head_choices) - float(price @ heads_of(head_choices)),
    )


def curve_terms(flow: Floats, head_choices: Sequence[HeadChoice]) -> tuple[Floats, Floats]:
    """Per link at these flows: a chosen pump's gain per metre of duty head, and the slope of its loss."""
    gain, slope = np.ones(len(flow)), np.zeros(len(flow))
    for choice in head_choices:
        if choice.kind == "pump":
            ratio = np.clip(flow[choice.index] / choice.flow, 0, 2)
            gain[choice.index], slope[choice.index] = (
                (4 - ratio**2) / 3,
                2 / 3 * choice.head * ratio / choice.flow,
            )
    return gain, slope


def off_curve(problem: Problem, point: OperatingPoint, head_choices: Sequence[HeadChoice]) -> OperatingPoint:
    """The point with the millimetres by which EPANET's chosen pumps miss their curves."""
    links, drop, gain = problem.network.links, point.drop.copy(), curve_terms(point.flow, head_choices)[0]
    for choice in head_choices:
        if choice.kind == "pump":
            link = choice.index
            off = point.head[links.start[link]] - point.head[links.end[link]] + gain[link] * choice.head
            drop[link] = off if abs(off) < _ROUNDING else 0.0
    return replace(point, drop=drop)


def duty_price(problem: Problem, head_choices: tuple[HeadChoice, ...], k: int) -> float:
    """The derivative of the cost in the duty flow of pump k, at its present head."""
    head, flow = head_choices[k].head, head_choices[k].flow
    more, less = (objective.head_cost(problem, k, head, flow * (1 + step)) for step in (1e-4, -1e-4))
    return (more - less) / (2e-4 * flow)
