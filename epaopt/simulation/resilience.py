"""Todini's resilience index, as WNTR states it, with tanks and inflows counted as sources."""

import numpy as np

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.simulation.simulator import SimulationResults, Simulator
from epaopt.simulation.steady import net_inflow


def index(problem: Problem, head: Floats, flow: Floats) -> float | None:
    """The share of the spare power that reaches the users; None where there is none to spare.

        sum of q (h - h*)  /  (sum of Q H + sum of Q dH - sum of q h*)

    A junction draws q at head h and needs h*. Reservoirs, tanks and inflows give Q at head H; pumps add dH.
    """
    surplus, spare, users = _powers(problem, head, flow)[:3]
    return surplus / spare if users.any() and spare > 0 else None


def gradient(problem: Problem, head: Floats, flow: Floats) -> tuple[Floats, Floats]:
    """Of the index, by the heads and by the flows, where the users' demands are fixed."""
    links, (surplus, spare, users, drawn) = problem.network.links, _powers(problem, head, flow)
    if spare <= 0:
        return 0 * head, 0 * flow
    is_pump, at_sources = links.kind == LinkKind.PUMP, head * ~users
    spare_by_head = net_inflow(problem.network, flow * is_pump) - drawn * ~users
    spare_by_flow = (
        (head[links.end] - head[links.start]) * is_pump + at_sources[links.start] - at_sources[links.end]
    )
    return (drawn * users - surplus / spare * spare_by_head) / spare, -surplus / spare**2 * spare_by_flow


def _powers(problem: Problem, head: Floats, flow: Floats) -> tuple[float, float, Bools, Floats]:
    """The numerator and the denominator; the users; and each node's net inflow."""
    nodes, links, least = problem.network.nodes, problem.network.links, problem.limits.min_pressure
    drawn, pumps = net_inflow(problem.network, flow), links.kind == LinkKind.PUMP
    users = nodes.draws_water & nodes.is_junction & (drawn > 0)
    needed = drawn[users] @ (nodes.elevation + np.where(np.isfinite(least), least, 0.0))[users]
    gain = np.abs(head[links.end[pumps]] - head[links.start[pumps]])
    spare = flow[pumps] @ gain - drawn[~users] @ head[~users] - needed
    return float(drawn[users] @ head[users] - needed), float(spare), users, drawn


def at_peak(simulator: Simulator, results: SimulationResults) -> float | None:
    """`results` are those of the base case."""
    if results.unbalanced_at is not None:
        return None
    peak = simulator.peak_time(simulator.problem.loadings[0]) if len(results.times) > 1 else 0
    step = results.step_at(peak)
    return index(simulator.problem, results.head[step], results.flow[step])


def resilience_of(problem: Problem, design: Design) -> float | None:
    simulator = Simulator(problem)
    simulator.apply(design)
    return at_peak(simulator, simulator.run(problem.loadings[0]))
