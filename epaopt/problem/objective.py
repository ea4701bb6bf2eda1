"""Prices a design under the study's criterion."""

from collections.abc import Sequence

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.base import Choice, Costs, Decision
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.economics import Breakdown
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import PumpDuty

_LEAST_HEAD = 1.0  # m: a price with a fixed charge or an exponent below 1 has no finite slope at zero
_HEAD_STEP = 1e-3


def cost(problem: Problem, design: Design, pumps: Sequence[PumpDuty] = (), water_lost: float = 0.0) -> float:
    return breakdown(problem, design, pumps, water_lost).total


def breakdown(
    problem: Problem, design: Design, pumps: Sequence[PumpDuty] = (), water_lost: float = 0.0
) -> Breakdown:
    """`pumps` are simulated duties. They price the existing pumps; a chosen one pays for its duty point."""
    economics = problem.economics
    pipes = float(design.blend(problem.options.cost).sum()) / (economics.pipe_weight or 1.0)
    parts = [
        decision.costs(choice) for decision, choice in zip(problem.decisions, design.choices, strict=False)
    ]
    other = Costs(*map(sum, zip(*parts, strict=True)))
    prices = price_of_power(problem, [duty.pump for duty in pumps], bool(design.choices)) if pumps else ()
    metered = float(sum(price * duty.mean_power for price, duty in zip(prices, pumps, strict=True)))
    metered += economics.bill_weight * sum(duty.daily_bill for duty in pumps)
    upkeep = (
        economics.pipe_upkeep * (pipes + other.storage + other.valves) + economics.pump_upkeep * other.pumps
    )
    return Breakdown(
        pipes=economics.capital_weight * pipes,
        pumps=economics.capital_weight * other.pumps,
        storage=economics.capital_weight * other.storage,
        energy=other.energy + metered,
        upkeep=economics.running_weight * upkeep,
        valves=economics.capital_weight * other.valves,
        water=economics.water_weight * water_lost,
    )


def price_of_power(problem: Problem, pumps: Sequence[str], has_choices: bool = True) -> Floats:
    """Per pump, the criterion for each kW of its mean power."""
    prepaid = _paying_at_duty_point(problem) if has_choices else set()
    return problem.economics.energy_weight * np.array([pump not in prepaid for pump in pumps], float)


def needs_duties(problem: Problem) -> bool:
    """Whether the criterion counts the energy of pumps that stay as the file has them."""
    pumps = int((problem.network.links.kind == LinkKind.PUMP).sum())
    economics = problem.economics
    return economics.energy_weight + economics.bill_weight > 0 and pumps > len(_paying_at_duty_point(problem))


def least_running_cost(problem: Problem) -> float:
    """What no design's energy and lost water can add less than."""
    return -np.inf if problem.economics.bill_weight and problem.network.tariff.pays_back else 0.0


def choice_cost(problem: Problem, decision: Decision, choice: Choice) -> float:
    """What one choice adds to the criterion, apart from any simulated energy."""
    economics, costs = problem.economics, decision.costs(choice)
    capital = economics.pump_weight * costs.pumps + economics.pipe_weight * (costs.storage + costs.valves)
    return capital + costs.energy


def head_cost(problem: Problem, k: int, head: float, flow: float) -> float:
    """What the k-th chosen head adds to the criterion."""
    decision = problem.heads[k]
    return choice_cost(
        problem, decision, HeadChoice(kind=decision.kind, index=decision.index, head=head, flow=flow)
    )


def head_slope(problem: Problem, k: int, head: float, flow: float) -> float:
    """What one more metre of it adds, at this head and flow."""
    decision = problem.heads[k]
    head = max(head, _LEAST_HEAD if decision.kind == "pump" else decision.lowest)
    return (head_cost(problem, k, head + _HEAD_STEP, flow) - head_cost(problem, k, head, flow)) / _HEAD_STEP


def _paying_at_duty_point(problem: Problem) -> set[str]:
    return {decision.id for decision in problem.heads if decision.kind == "pump" and not decision.is_metered}
