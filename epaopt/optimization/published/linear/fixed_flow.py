"""The split-pipe LP at given flows."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear import lifts as lifting
from epaopt.optimization.published.linear.flows import least_transport
from epaopt.optimization.published.linear.plans import Plan, one_each
from epaopt.optimization.published.linear.points import Point, one_way, own_devices, still_point
from epaopt.optimization.published.linear.session import Session
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.decisions.head import HeadChoice
from epaopt.solvers.sizing_data import Case, LiftTerms, Question

LARGEST_LOSS = 3e3  # m in one pipe; greater coefficients spoil the solvers' arithmetic
_PRICE_ROUNDS = 12


def transport_points(
    session: Session, exponent: float = 2.0, given: dict[int, float] | None = None
) -> list[Point]:
    """Each loading at its flows of least transport work; `given` flows are kept in the first.

    The file's own pumps and valves pass what they pass today.
    """
    problem, points = session.problem, []
    for k, (snapshot, point) in enumerate(zip(session.snapshots, _points_today(session), strict=True)):
        flow, free = point.flow.copy(), ~(point.pinned | own_devices(problem))
        if given and not k:
            flow[list(given)], free[list(given)] = list(given.values()), False
        flow = least_transport(problem.network, snapshot.demand, flow, free, one_way(problem), exponent)
        points.append(point.moved_to(flow))
    return points


def _points_today(session: Session) -> list[Point]:
    problem = session.problem
    still = [still_point(problem, snapshot) for snapshot in session.snapshots]
    if not own_devices(problem).any():
        return still
    options, lifts = problem.options, lifting.first_guess(problem, session.demand)
    off = np.abs(options.diameter - problem.network.links.diameter[:, None]) + options.parallel_diameter
    for option in (off.argmin(axis=1), options.count - 1):
        if plan := session.simulate_shares(one_each(problem, option).astype(float), lifts, still):
            return plan.points
    return still


def question_at(
    session: Session, cases: list[Case], lifts: tuple[HeadChoice, ...], allowed: Bools
) -> Question:
    """An option that the flows rule out counts as a miss; forbidding it could leave the model no answer."""
    overrun = np.zeros(allowed.shape)
    for case, snapshot in zip(cases, session.snapshots, strict=True):
        (least, most), flow = case.window, np.abs(case.flow)[:, None]
        slow = np.where(snapshot.closed[:, None], 0, least - flow) / np.maximum(least, 1e-12)
        beyond = np.maximum.reduce([slow, flow / most - 1, np.abs(case.loss) / LARGEST_LOSS - 1])
        overrun += np.where(beyond > 1e-6, 1 + np.log1p(np.maximum(beyond, 0)), 0)
    # Where a pipe has a candidate that the flows allow, only a user's constraint can ask for another.
    if session.run.extra_constraints is None:
        alone = np.bincount(session.problem.options.group)[session.problem.options.group] == 1
        fitting = allowed & (overrun == 0)
        allowed = np.where((alone & fitting.any(axis=1))[:, None], fitting, allowed)
    return Question(
        cases=[replace(case, loss=np.clip(case.loss, -LARGEST_LOSS, LARGEST_LOSS)) for case in cases],
        lifts=lifting.tangent(session.problem, lifts),
        allowed=allowed,
        overrun=overrun * allowed,
    )


def at_flows(
    session: Session,
    points: list[Point],
    near: tuple[HeadChoice, ...] = (),
    *,
    allowed: Bools | None = None,
    losses: list[Floats] | None = None,
    headroom: float = 0.0,
) -> Plan | None:
    """The cheapest plan at these flows. `near` guesses the lifts, and `losses` replaces the loss tables."""
    problem = session.problem
    guess = lifting.first_guess(problem, session.demand)
    heads = [known.head or usual.head for known, usual in zip(near or guess, guess, strict=True)]
    lifts = lifting.lifts_at(problem, points, np.array(heads))
    cases = [session.case(k, point, lifts) for k, point in enumerate(points)]
    if losses is not None:
        cases = [replace(case, loss=loss) for case, loss in zip(cases, losses, strict=True)]
    question = question_at(session, cases, lifts, session.allowed if allowed is None else allowed)
    question = replace(question, headroom=headroom)
    best = _at_true_prices(session, points, question)
    for k in range(len(lifts)):
        if best is not None and lifting.is_lumpy(problem, k) and best.lifts[k].head > 0:
            highest = question.lifts.highest.copy()
            highest[k] = 0.0
            without = replace(question, lifts=replace(question.lifts, highest=highest))
            plan = _at_true_prices(session, points, without)
            if plan is not None and session.merit(plan) < session.merit(best):
                best, question = plan, without
    return best


def _at_true_prices(session: Session, points: list[Point], question: Question) -> Plan | None:
    """A price curve enters by its tangent, which moves to each answer until the two agree."""
    plans = []
    for attempt in range(_PRICE_ROUNDS):
        if (plan := answered(session, question, points)) is None:
            break
        plans.append(plan)
        assumed, true = question.lifts, lifting.tangent(session.problem, plan.lifts)
        if np.allclose(assumed.price, true.price, rtol=1e-6):
            break
        weight = 1.0 if attempt < 4 else 0.5 ** (attempt - 3)  # a price that steepens would swing for ever
        price = assumed.price + weight * (true.price - assumed.price)
        terms = LiftTerms(lowest=assumed.lowest, highest=assumed.highest, price=price, offset=true.offset)
        question = replace(question, lifts=terms)
    return min(reversed(plans), key=session.merit, default=None)


def answered(session: Session, question: Question, points: list[Point]) -> Plan | None:
    if (answer := session.ask(question)) is None:
        return None
    lifts = lifting.lifts_at(session.problem, points, answer.lift_heads)
    cost = session.cost(answer.shares, lifts)
    return Plan(
        shares=answer.shares, lifts=lifts, points=points, cost=cost, missed=answer.missed, answer=answer
    )


def at_true_flows(session: Session, plan: Plan) -> Plan | None:
    """The LP at the flows that this plan really carries. They balance every loop, whatever it assumed."""
    real = session.simulate_shares(plan.shares, plan.lifts, plan.points)
    return real and at_flows(session, real.points, plan.lifts)
