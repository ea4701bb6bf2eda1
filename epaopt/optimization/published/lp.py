"""`lp`: one split-pipe LP at the flows of least transport work, after Sarbu."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear import candidates
from epaopt.optimization.published.linear.figures import add_figures
from epaopt.optimization.published.linear.finish import finish, lay_split
from epaopt.optimization.published.linear.fixed_flow import at_flows, transport_points
from epaopt.optimization.published.linear.flow_search import made_feasible
from epaopt.optimization.published.linear.method_run import MethodRun, OutOfTime, unfit
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.optimization.published.linear.spread import Spread
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.lp_settings import LpSettings
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run, Solver
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.laws import area

__all__ = ["head_prices", "room_for_fires", "solve", "unfit"]

# Every report asks for head prices, so they must be quick.
_MOST_PRICED_COLUMNS = 30_000  # options times loadings
_SECONDS_FOR_PRICES = 20.0


def solve(problem: Problem, run: Run) -> Outcome:
    job, settings = MethodRun(problem, run), run.setting(LpSettings)
    outcome = job.outcome(lambda: _design(job, settings))
    add_figures(job, settings.price_exponent)
    return outcome


def _design(job: MethodRun, settings: LpSettings) -> None:
    job.report("Solving the LP")
    points = transport_points(job, settings.transport_exponent)
    ids = job.problem.network.links.ids
    job.details["transport_flows_m3s"] = dict(zip(ids, points[0].flow.tolist(), strict=True))
    _narrow_candidates(job, settings, points)
    losses = _spread_losses(job, settings, points)
    if (plan := at_flows(job, points, losses=losses)) is None:
        return
    job.details["lp_cost"] = plan.cost if plan.is_feasible else None
    if not plan.is_feasible:
        job.warnings.append(
            "The LP finds no sizes that meet the limits at the flows of least transport work, "
            "so the flows were moved."
        )
        plan, losses = made_feasible(job, plan), None
    job.wind_up = lambda: finish(job, plan, losses)
    finish(job, plan, losses)
    if job.spread and job.problem.split and job.best:
        lay_split(job, job.best)  # Theta takes a pipe for one size; the subdivided copy knows better


def _narrow_candidates(job: MethodRun, settings: LpSettings, points: list[OperatingPoint]) -> None:
    problem, flow = job.problem, candidates.design_flow(points)[:, None]
    bore = candidates.bore(problem.options)
    if settings.economic_velocity:
        slowest, fastest = settings.economic_velocity
        job.narrow(candidates.within(problem, area(bore), flow / fastest, flow / slowest))
    elif settings.economic_factor:
        alpha = settings.price_exponent or candidates.price_exponent(problem)
        least, most = (
            candidates.economic_diameter(problem, factor, alpha, job.demand, flow)
            for factor in settings.economic_factor
        )
        job.narrow(candidates.within(problem, bore, least, most))


def _spread_losses(job: MethodRun, settings: LpSettings, points: list[OperatingPoint]) -> list[Floats] | None:
    if not settings.spread_outflow:
        return None
    job.spread = Spread(job, settings.spread_outflow, settings.pressure_recovery)
    job.details["confirmed_by_simulation"] = not settings.pressure_recovery
    if settings.pressure_recovery:
        job.warnings.append(
            "The design counts on pressure recovery along the pipes, which EPANET does not model. It meets "
            "the limits with the outflow drawn at the nodes; with the outflow spread it is not confirmed by "
            "simulation."
        )
    return job.spread.losses(points)


def room_for_fires(problem: Problem) -> int:
    """How many `head_prices` can take; below 0 if the problem is too large without any."""
    loadings = sum(not loading.is_emergency for loading in problem.loadings)
    return _MOST_PRICED_COLUMNS // int(problem.options.count.sum()) - loadings


def head_prices(
    problem: Problem, design: Design, solver: Solver = "highs", fires: Sequence[Snapshot] = ()
) -> Floats:
    """Per node, an estimate of what one more metre of minimum pressure there would add to the cost.

    These are the duals of the split-pipe LP at the design's own flows, summed over `fires` and the ordinary
    loadings, each at its peak. They are 0 where the limit does not bind, and NaN if the LP has no answer, is
    too large or takes too long.
    """
    unknown = np.full(len(problem.network.nodes), np.nan)
    if len(fires) > room_for_fires(problem):
        return unknown
    job = MethodRun(replace(problem, split=True), Run(solver=solver, time_limit=_SECONDS_FOR_PRICES), fires)
    try:
        real = job.simulate(design)
        plan = real and at_flows(job, real.points, real.head_choices)
    except OutOfTime:
        return unknown
    if plan is None or plan.answer is None or plan.answer.head_prices is None or plan.missed > 1e-2:
        return unknown
    return np.maximum(plan.answer.head_prices.sum(axis=0), 0.0)
