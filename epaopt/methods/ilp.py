"""`ilp`: one binary for each pipe and size, after Ogunleye, Waheed and Odewole."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epaopt.methods.linear.finish import lay_split
from epaopt.methods.linear.fixed_flow import at_flows, at_true_flows, transport_points
from epaopt.methods.linear.flow_search import improved, made_feasible
from epaopt.methods.linear.flows import Loops
from epaopt.methods.linear.plans import Plan, shares_of
from epaopt.methods.linear.points import Point, one_way, own_devices
from epaopt.methods.linear.session import Session, unfit
from epaopt.methods.linear.whole import WholeSizes
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run

__all__ = ["solve", "unfit"]

_MOST_FORESTS = 6
_LINKS_PER_RUN = 400  # forests times links: large networks get fewer starts
_FLOW_ROUNDS = 15
_POLISH_ROUNDS = 15


def solve(problem: Problem, run: Run) -> Outcome:
    session = Session(problem, run)
    sizes = WholeSizes(session)
    outcome = session.outcome(lambda: _design(session, sizes))
    session.details["integer_programs"] = sizes.programs
    return outcome


def _design(session: Session, sizes: WholeSizes) -> None:
    for start in session.run.starts:
        if len(start.lifts) == len(session.problem.lifts) and not start.splits:
            sizes.judged(shares_of(session.problem, start), start.lifts)
    plans: list[Plan] = []
    for plan in _starting_plans(session):
        session.wind_up = partial(sizes.settle, min([plan, *plans], key=session.merit))
        plan = improved(session, made_feasible(session, plan), _FLOW_ROUNDS)
        if not any(np.isclose(session.merit(plan), session.merit(other), rtol=1e-3) for other in plans):
            plans.append(plan)
        if session.has_spent(0.3):
            break
    plans.sort(key=session.merit)
    for rank, plan in enumerate(plans):
        if rank and session.best is not None and session.merit(plan) >= session.best.cost:
            break
        if (whole := sizes.settle(plan)) is not None:
            sizes.polish(whole, _POLISH_ROUNDS)
    if session.problem.split and session.best is not None:
        lay_split(session, session.best)


def _starting_plans(session: Session) -> Iterator[Plan]:
    """At the flows of least transport work, then at those of forests: cheap designs are nearly trees."""
    session.report("Solving the LP")
    network, points = session.problem.network, transport_points(session)
    if (first := at_flows(session, points)) is None:
        return
    yield first
    usable = ~(np.any([point.pinned for point in points], axis=0) | own_devices(session.problem))
    seen: set[bytes] = set()
    wanted = int(np.clip(_LINKS_PER_RUN // len(usable), 1, _MOST_FORESTS))
    for attempt in range(5 * wanted):
        stretch = session.random.lognormal(0, 0.7 * bool(attempt), len(usable))
        forest = Loops(network, usable, network.links.length * stretch)
        if len(seen) < wanted and len(forest.chords) and (key := forest.chords.tobytes()) not in seen:
            seen.add(key)
            if (plan := _plan_on(session, forest, points)) is not None:
                yield plan


def _plan_on(session: Session, forest: Loops, points: list[Point]) -> Plan | None:
    """Size the forest as if the other pipes were shut, and then let them carry what they will."""
    is_chord, shut = np.isin(np.arange(len(points[0].flow)), forest.chords), []
    for point, snapshot in zip(points, session.snapshots, strict=True):
        flow = forest.balanced(np.where(is_chord, 0.0, point.flow), snapshot.demand)
        if (flow[one_way(session.problem)] < -1e-9).any():
            return None
        moved = point.moved_to(flow)
        shut.append(replace(moved, may_drop=point.may_drop | is_chord, may_rise=point.may_rise | is_chord))
    plan = at_flows(session, shut)
    return plan and at_true_flows(session, plan)
