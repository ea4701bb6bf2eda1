"""The split-pipe LP at given flows."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear import head_terms
from epaopt.optimization.published.linear.flows import least_transport
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import Plan, one_each
from epaopt.optimization.published.linear.points import OperatingPoint, one_way, own_devices, still_point
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.decisions.head import HeadChoice
from epaopt.solvers.sizing_data import HeadTerms, LinearisedLoading, SizingInput

LARGEST_LOSS = 3e3  # m in one pipe; greater coefficients spoil the solvers' arithmetic
_PRICE_ROUNDS = 12


def transport_points(
    job: MethodRun, exponent: float = 2.0, given: dict[int, float] | None = None
) -> list[OperatingPoint]:
    """Each loading at its flows of least transport work; `given` flows are kept in the first.

    The existing pumps and valves pass what they pass today.
    """
    problem, points = job.problem, []
    for k, (snapshot, point) in enumerate(zip(job.snapshots, _points_today(job), strict=True)):
        flow, free = point.flow.copy(), ~(point.pinned | own_devices(problem))
        if given and not k:
            flow[list(given)], free[list(given)] = list(given.values()), False
        flow = least_transport(problem.network, snapshot.demand, flow, free, one_way(problem), exponent)
        points.append(point.moved_to(flow))
    return points


def _points_today(job: MethodRun) -> list[OperatingPoint]:
    problem = job.problem
    still = [still_point(problem, snapshot) for snapshot in job.snapshots]
    if not own_devices(problem).any():
        return still
    options, head_choices = problem.options, head_terms.first_guess(problem, job.demand)
    off = np.abs(options.diameter - problem.network.links.diameter[:, None]) + options.parallel_diameter
    for option in (off.argmin(axis=1), options.count - 1):
        if plan := job.simulate_shares(one_each(problem, option).astype(float), head_choices, still):
            return plan.points
    return still


def inputs_at(
    job: MethodRun, cases: list[LinearisedLoading], head_choices: tuple[HeadChoice, ...], allowed: Bools
) -> SizingInput:
    """An option that the flows rule out counts as a miss; forbidding it could leave the model no answer."""
    overrun = np.zeros(allowed.shape)
    for case, snapshot in zip(cases, job.snapshots, strict=True):
        (least, most), flow = case.window, np.abs(case.flow)[:, None]
        slow = np.where(snapshot.closed[:, None], 0, least - flow) / np.maximum(least, 1e-12)
        beyond = np.maximum.reduce([slow, flow / most - 1, np.abs(case.loss) / LARGEST_LOSS - 1])
        overrun += np.where(beyond > 1e-6, 1 + np.log1p(np.maximum(beyond, 0)), 0)
    # Where a pipe has a candidate that the flows allow, only a user's constraint can ask for another.
    if job.run.extra_constraints is None:
        alone = np.bincount(job.problem.options.group)[job.problem.options.group] == 1
        fitting = allowed & (overrun == 0)
        allowed = np.where((alone & fitting.any(axis=1))[:, None], fitting, allowed)
    return SizingInput(
        cases=[replace(case, loss=np.clip(case.loss, -LARGEST_LOSS, LARGEST_LOSS)) for case in cases],
        head_choices=head_terms.tangent(job.problem, head_choices),
        allowed=allowed,
        overrun=overrun * allowed,
    )


def at_flows(
    job: MethodRun,
    points: list[OperatingPoint],
    near: tuple[HeadChoice, ...] = (),
    *,
    allowed: Bools | None = None,
    losses: list[Floats] | None = None,
    headroom: float = 0.0,
) -> Plan | None:
    """The cheapest plan at these flows. `near` guesses the heads, and `losses` replaces the loss tables."""
    problem = job.problem
    guess = head_terms.first_guess(problem, job.demand)
    heads = [known.head or usual.head for known, usual in zip(near or guess, guess, strict=True)]
    head_choices = head_terms.head_choices_at(problem, points, np.array(heads))
    cases = [job.case(k, point, head_choices) for k, point in enumerate(points)]
    if losses is not None:
        cases = [replace(case, loss=loss) for case, loss in zip(cases, losses, strict=True)]
    inputs = inputs_at(job, cases, head_choices, job.allowed if allowed is None else allowed)
    inputs = replace(inputs, headroom=headroom)
    best = _at_true_prices(job, points, inputs)
    for k in range(len(head_choices)):
        if best is not None and head_terms.has_nonlinear_price(problem, k) and best.head_choices[k].head > 0:
            highest = inputs.head_choices.highest.copy()
            highest[k] = 0.0
            without = replace(inputs, head_choices=replace(inputs.head_choices, highest=highest))
            plan = _at_true_prices(job, points, without)
            if plan is not None and job.merit(plan) < job.merit(best):
                best, inputs = plan, without
    return best


def _at_true_prices(job: MethodRun, points: list[OperatingPoint], inputs: SizingInput) -> Plan | None:
    """A price curve enters by its tangent, which moves to each answer until the two agree."""
    plans = []
    for attempt in range(_PRICE_ROUNDS):
        if (plan := answered(job, inputs, points)) is None:
            break
        plans.append(plan)
        assumed, true = inputs.head_choices, head_terms.tangent(job.problem, plan.head_choices)
        if np.allclose(assumed.price, true.price, rtol=1e-6):
            break
        weight = 1.0 if attempt < 4 else 0.5 ** (attempt - 3)  # a price that steepens would swing for ever
        price = assumed.price + weight * (true.price - assumed.price)
        terms = HeadTerms(lowest=assumed.lowest, highest=assumed.highest, price=price, offset=true.offset)
        inputs = replace(inputs, head_choices=terms)
    return min(reversed(plans), key=job.merit, default=None)


def answered(job: MethodRun, inputs: SizingInput, points: list[OperatingPoint]) -> Plan | None:
    if (answer := job.ask(inputs)) is None:
        return None
    head_choices = head_terms.head_choices_at(job.problem, points, answer.chosen_heads)
    cost = job.cost(answer.shares, head_choices)
    return Plan(
        shares=answer.shares,
        head_choices=head_choices,
        points=points,
        cost=cost,
        missed=answer.missed,
        answer=answer,
    )


def at_true_flows(job: MethodRun, plan: Plan) -> Plan | None:
    """The LP at the flows that this plan really carries. They balance every loop, whatever it assumed."""
    real = job.simulate_shares(plan.shares, plan.head_choices, plan.points)
    return real and at_flows(job, real.points, plan.head_choices)
