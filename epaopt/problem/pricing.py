"""Prices a design under the study's criterion."""

from collections.abc import Sequence

from epaopt.problem.design import Design
from epaopt.problem.economics import Breakdown, LiftDecision
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import PumpDuty

_LEAST_HEAD = 1.0  # m: a price with a fixed charge or an exponent below 1 has no finite slope at zero
_HEAD_STEP = 1e-3


def cost(problem: Problem, design: Design, pumps: Sequence[PumpDuty] = ()) -> float:
    return breakdown(problem, design, pumps).total


def breakdown(problem: Problem, design: Design, pumps: Sequence[PumpDuty] = ()) -> Breakdown:
    """`pumps` are simulated duties. They price the file's own pumps; a chosen one pays for its duty point."""
    economics, link_ids = problem.economics, problem.network.links.ids
    pipes = float(design.blend(problem.options.cost).sum()) / economics.pipe_weight
    stations = storage = energy = 0.0
    for decision, lift in zip(problem.lifts, design.lifts, strict=False):  # today's design has no lifts
        station, tower, running = _parts(decision, lift.head, lift.flow)
        stations, storage, energy = stations + station, storage + tower, energy + running
    decided = {link_ids[lift.index] for lift in design.lifts if lift.kind == "pump"}
    energy += economics.energy_weight * sum(duty.mean_power for duty in pumps if duty.pump not in decided)
    upkeep = economics.pipe_upkeep * (pipes + storage) + economics.pump_upkeep * stations
    return Breakdown(
        pipes=economics.capital_weight * pipes,
        pumps=economics.capital_weight * stations,
        storage=economics.capital_weight * storage,
        energy=energy,
        upkeep=economics.running_weight * upkeep,
    )


def needs_duties(problem: Problem) -> bool:
    """Whether the criterion counts the energy of pumps that stay as the file has them."""
    pumps = int((problem.network.links.kind == LinkKind.PUMP).sum())
    return problem.economics.energy_weight > 0 and pumps > sum(lift.kind == "pump" for lift in problem.lifts)


def lift_cost(problem: Problem, k: int, head: float, flow: float) -> float:
    """What lift k adds to the criterion."""
    station, tower, running = _parts(problem.lifts[k], head, flow)
    return problem.economics.pump_weight * station + problem.economics.pipe_weight * tower + running


def lift_slope(problem: Problem, k: int, head: float, flow: float) -> float:
    """What one more metre of lift k adds to the criterion, at this head and flow."""
    decision = problem.lifts[k]
    head = max(head, _LEAST_HEAD if decision.kind == "pump" else decision.lowest)
    return (lift_cost(problem, k, head + _HEAD_STEP, flow) - lift_cost(problem, k, head, flow)) / _HEAD_STEP


def _parts(decision: LiftDecision, head: float, flow: float) -> tuple[float, float, float]:
    """Capital in the pump, capital in storage, and the criterion's share for energy."""
    if decision.kind == "reservoir":
        return 0.0, decision.storage_price * max(head - decision.lowest, 0.0), 0.0
    duty = max(head, 0.0) * max(flow, 0.0)
    return decision.pump_price(decision.installed_power * duty), 0.0, decision.running_cost * duty
