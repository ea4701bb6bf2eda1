"""`moshnin`: continuous economic diameters with balanced loops, rounded to the catalogue.

Sarbu only cites Moshnin's model. This is built from his Eq. 40, and may differ from the original.
"""

import numpy as np

from epaopt.optimization.published.linear import candidates
from epaopt.optimization.published.linear.by_rule import nearest_options, refuse_hook, repair, simulated
from epaopt.optimization.published.linear.figures import add_figures
from epaopt.optimization.published.linear.fixed_flow import transport_points
from epaopt.optimization.published.linear.method_run import MethodRun, unfit
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.arrays import Floats
from epaopt.problem.lp_settings import MoshninSettings
from epaopt.problem.options import chosen
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.simulation.laws import flow_exponent

__all__ = ["solve", "unfit"]

_WIDER = 1.04  # the diameters of one factor E over those of the one before
_VELOCITIES = 8.0, 0.05  # m/s in a pipe that carries all the water, at the first and the last factor
_BALANCING_ROUNDS = 15
_PATIENCE = 8  # factors tried after the last that gave a cheaper design


def solve(problem: Problem, run: Run) -> Outcome:
    refuse_hook(run, "moshnin")
    job, settings = MethodRun(problem, run), run.setting(MoshninSettings)
    alpha = settings.price_exponent or candidates.price_exponent(problem)
    outcome = job.outcome(lambda: _design(job, settings.economic_factor, alpha))
    add_figures(job, alpha)
    return outcome


def _design(job: MethodRun, given: float | None, alpha: float) -> None:
    """Raise E until the limits are met; without a given E, go on while the design gets cheaper."""
    network = job.problem.network
    r = candidates.DIAMETER_EXPONENT[network.law]
    # Eq. 40 makes each loss L Q^n. Such losses balance where the transport work L Q^(n + 1) is least.
    points = transport_points(job, max(1 + flow_exponent(network.law) - 2 * r / (alpha + r), 1.05))
    factors, failures, found_at, last = _factors(job, given, alpha + r), [], 0, None
    for attempt, factor in enumerate(factors):
        if job.best is not None and (given or attempt > found_at + _PATIENCE):
            return
        job.report("Sizing by the economic factor", attempt / len(factors))
        diameter = _balanced_diameters(job, factor, alpha, points)
        option = nearest_options(job.problem, diameter)
        if last is not None and np.array_equal(option, last):
            continue
        plan, last = simulated(job, option, points), option
        if plan is None or not job.offer(plan):
            failures.append(plan)
        elif plan is job.best:
            found_at, sized = attempt, np.flatnonzero(job.problem.options.count > 1).tolist()
            job.details.update(
                economic_factor=factor,
                price_exponent=alpha,
                continuous_diameters_m={network.links.ids[link]: float(diameter[link]) for link in sized},
            )
    if job.best is None:
        repair(job, failures)


def _factors(job: MethodRun, given: float | None, power: float) -> list[float]:
    first, last = ((4 * job.demand / (np.pi * v)) ** (power / 2) / job.demand**3 for v in _VELOCITIES)
    first = given or first
    count = max(int(np.log(last / first) / (power * np.log(_WIDER))), 1)
    return [float(first * _WIDER ** (power * k)) for k in range(count)]


def _balanced_diameters(job: MethodRun, factor: float, alpha: float, points: list[OperatingPoint]) -> Floats:
    """Fixed pipes, the catalogue's ends and unequal sources upset the balance; EPANET restores it."""
    problem, flow = job.problem, candidates.design_flow(points)
    bore = candidates.bore(problem.options)
    for _ in range(_BALANCING_ROUNDS):
        diameter = candidates.economic_diameter(problem, factor, alpha, job.demand, flow)
        diameter = np.clip(diameter, bore.min(axis=1), bore.max(axis=1))
        if problem.heads:  # the heads of the sources are still to be chosen
            break
        roughness = chosen(problem.options.roughness, nearest_options(problem, diameter))
        states = job.simulate_pipes([(diameter, roughness)] * len(points), ())
        before, flow = flow, np.max([np.abs(state.flow) for state in states], axis=0)
        if np.abs(flow - before).max() < 1e-3 * job.demand:
            break
    return diameter
