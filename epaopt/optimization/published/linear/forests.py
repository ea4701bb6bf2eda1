"""Looks for the forests of pipes that are cheapest to size, by swapping one pipe at a time."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear.fixed_flow import at_flows
from epaopt.optimization.published.linear.flows import Loops
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import OperatingPoint, one_way, own_devices
from epaopt.problem.arrays import Bools

_LINKS_SIZED = 5000  # over all the forests of one run
_MOST_FORESTS = 60


def cheap_forests(job: MethodRun, points: list[OperatingPoint]) -> list[Plan]:
    """Cheapest first. Each is sized as if the pipes that close its loops were shut."""
    network = job.problem.network
    usable = ~(np.any([point.pinned for point in points], axis=0) | own_devices(job.problem))
    wanted = min(max(_LINKS_SIZED // len(usable), 1), _MOST_FORESTS)
    best = forest = Loops(network, usable, network.links.length)
    plans: list[Plan] = []
    seen: set[bytes] = set()
    for _ in range(4 * wanted if len(best.chords) else 0):
        if len(seen) >= wanted or job.has_spent(0.3):
            break
        if forest.chords.tobytes() not in seen:
            job.report("Trying forests", len(seen) / wanted)
            seen.add(forest.chords.tobytes())
            if (plan := _sized(job, forest, points)) is not None:
                plans = sorted([*plans, plan], key=job.merit)
                best = forest if plans[0] is plan else best
        forest = _swapped(job, best if job.random.random() < 0.7 else forest, usable)
    return plans


def _swapped(job: MethodRun, forest: Loops, usable: Bools) -> Loops:
    """Open one loop elsewhere, more likely near the link that closes it now."""
    loop = int(job.random.integers(len(forest.chords)))
    others = forest.round_of(int(forest.chords[loop]))[1:] or [(int(forest.chords[loop]), 1)]
    distance = np.zeros(len(usable))
    distance[np.delete(forest.chords, loop)] = 2
    distance[others[(job.random.geometric(0.35) - 1) % len(others)][0]] = 1
    return Loops(job.problem.network, usable, distance)


def _sized(job: MethodRun, forest: Loops, points: list[OperatingPoint]) -> Plan | None:
    is_chord, shut = np.isin(np.arange(len(points[0].flow)), forest.chords), []
    for point, snapshot in zip(points, job.snapshots, strict=True):
        flow = forest.balanced(np.where(is_chord, 0.0, point.flow), snapshot.demand)
        if (flow[one_way(job.problem)] < -1e-9).any():
            return None
        moved = point.moved_to(flow)
        shut.append(replace(moved, may_drop=point.may_drop | is_chord, may_rise=point.may_rise | is_chord))
    return at_flows(job, shut)
