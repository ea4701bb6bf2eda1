"""Todini's resilience index, as WNTR states it, with tanks and inflows counted as sources."""

import numpy as np

from epaopt.hydraulics.recording import Player, Record
from epaopt.hydraulics.steady import net_inflow
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem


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


def at_peak(player: Player, record: Record) -> float | None:
    """`record` is a run of the file's own loading."""
    if record.unbalanced_at is not None:
        return None
    peak = player.peak_time(player.problem.loadings[0]) if len(record.times) > 1 else 0
    step = min(int(np.searchsorted(record.times, peak)), len(record.times) - 1)
    return index(player.problem, record.head[step], record.flow[step])


def resilience_of(problem: Problem, design: Design) -> float | None:
    player = Player(problem)
    player.apply(design)
    return at_peak(player, player.play(problem.loadings[0]))
