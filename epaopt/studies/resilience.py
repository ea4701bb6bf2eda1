"""Todini's resilience index, as WNTR states it, with tanks and inflows counted as sources."""

import numpy as np

from epaopt.problem.arrays import Floats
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
    nodes, links, least = problem.network.nodes, problem.network.links, problem.limits.min_pressure
    drawn, pumps = net_inflow(problem.network, flow), links.kind == LinkKind.PUMP
    users = nodes.draws_water & nodes.is_junction & (drawn > 0)
    needed = drawn[users] @ (nodes.elevation + np.where(np.isfinite(least), least, 0.0))[users]
    gain = np.abs(head[links.end[pumps]] - head[links.start[pumps]])
    spare = flow[pumps] @ gain - drawn[~users] @ head[~users] - needed
    return float((drawn[users] @ head[users] - needed) / spare) if users.any() and spare > 0 else None


def at_peak(simulator: Simulator, results: SimulationResults) -> float | None:
    """`record` is a run of the file's own loading."""
    if results.unbalanced_at is not None:
        return None
    peak = simulator.peak_time(simulator.problem.loadings[0]) if len(results.times) > 1 else 0
    step = min(int(np.searchsorted(results.times, peak)), len(results.times) - 1)
    return index(simulator.problem, results.head[step], results.flow[step])


def resilience_of(problem: Problem, design: Design) -> float | None:
    simulator = Simulator(problem)
    simulator.apply(design)
    return at_peak(simulator, simulator.run(problem.loadings[0]))
