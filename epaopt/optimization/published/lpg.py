"""`lpg`: the LP gradient method of Alperovits and Shamir, as Kumar, Rao and Bandyopadhyay apply it."""

import numpy as np

from epaopt.optimization.published.linear import candidates
from epaopt.optimization.published.linear.finish import finish
from epaopt.optimization.published.linear.fixed_flow import at_flows, at_true_flows, transport_points
from epaopt.optimization.published.linear.flow_search import made_feasible
from epaopt.optimization.published.linear.flows import Loops
from epaopt.optimization.published.linear.gradient import common_descent, loop_gradient, loops_of
from epaopt.optimization.published.linear.method_run import MethodRun, unfit
from epaopt.optimization.published.linear.plans import Plan
from epaopt.optimization.published.linear.points import OperatingPoint, one_way, own_devices
from epaopt.problem.arrays import Floats
from epaopt.problem.lp_settings import LpgSettings
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.simulation.steady import net_inflow
from epaopt.support.errors import InputError

__all__ = ["solve", "unfit"]

_FIRST_STEP = 0.02  # of the demand
_LEAST_STEP = 5e-3  # of the first
_REMEMBERED_GRADIENTS = 6
_STALLS = 3  # rises in a row at the least step end the search


def solve(problem: Problem, run: Run) -> Outcome:
    job = MethodRun(problem, run)
    return job.outcome(lambda: _design(job, run.setting(LpgSettings)))


def _design(job: MethodRun, settings: LpgSettings) -> None:
    job.report("Solving the LP")
    points = starting_points(job, settings)
    _narrow_candidates(job, settings, points)
    if (plan := at_flows(job, points)) is None:
        return
    job.details["iterations"] = []
    _record(job, plan, 0.0, plan.is_feasible)
    if not plan.is_feasible:
        job.warnings.append(
            "The LP finds no sizes that meet the limits at the starting flows, so they were moved first."
        )
        plan = made_feasible(job, plan)
        _record(job, plan, 0.0, True)
    plan = _descend(job, settings, plan)
    ids = job.problem.network.links.ids
    job.details["lp_cost"] = plan.cost if plan.is_feasible else None
    job.details["flows_m3s"] = dict(zip(ids, plan.points[0].flow.tolist(), strict=True))
    finish(job, plan)


def starting_points(job: MethodRun, settings: LpgSettings) -> list[OperatingPoint]:
    """The given flows, and those of least transport work in every other link and loading."""
    network, points = job.problem.network, transport_points(job, given=settings.flows)
    if not settings.flows:
        return points
    demand = job.snapshots[0].demand
    off = np.abs(net_inflow(network, points[0].flow) - demand) * network.nodes.is_junction
    if off.max() > 1e-3 * job.demand:
        node, units = int(off.argmax()), network.units
        raise InputError(
            f"[lpg] flows: the starting flows miss the demand near node {network.nodes.ids[node]} by "
            f"{off[node] / units.flow:.4g} {units.flow_name}. A flow is positive from a pipe's first node "
            "to its second. Give one flow per loop, and the rest follow."
        )
    loops = Loops(network, ~points[0].pinned, network.links.length)  # takes up the user's rounding
    return [points[0].moved_to(loops.balanced(points[0].flow, demand)), *points[1:]]


def _narrow_candidates(job: MethodRun, settings: LpgSettings, points: list[OperatingPoint]) -> None:
    problem, allowed = job.problem, job.allowed.copy()
    if settings.gradient_range:
        loss = job.hydraulics.table(candidates.design_flow(points))[0]
        gradient = loss / np.maximum(problem.network.links.length, 1e-9)[:, None]
        allowed = candidates.within(problem, gradient, *settings.gradient_range)
    options = problem.options
    for link, sizes in settings.candidates.items():
        listed = options.offered[link] & np.isin(options.size[link], (-1, *sizes))
        if not listed.any():
            raise InputError(
                f"[lpg] candidates: pipe {problem.network.links.ids[link]} may take none of the sizes listed "
                "for it. List one that the study's other rules allow."
            )
        allowed[options.group == options.group[link]] = listed
    job.narrow(allowed)


def _descend(job: MethodRun, settings: LpgSettings, plan: Plan) -> Plan:
    """Step against the gradient. Where the cost rises, shorten the step and heed the gradient found there."""
    step = settings.step or _FIRST_STEP * job.demand
    least, longest = min(settings.least_step or _LEAST_STEP * step, step), 4 * step
    loops, stalls = loops_of(job, plan), 0
    job.wind_up = lambda: finish(job, plan)
    gradients = [loop_gradient(job, plan, loops, settings.quindry)]
    for iteration in range(settings.iterations):
        if stalls >= _STALLS or job.has_spent(0.6) or not gradients[-1].any():
            break
        job.report("Following the gradient", iteration / settings.iterations)
        direction = common_descent(gradients)
        if np.abs(direction).max() < 1e-3:  # the gradients round here cancel: start afresh, closer in
            gradients = [loop_gradient(job, plan, loops, settings.quindry)]
            direction, step = gradients[0], max(step * settings.step_reduction, least)
        trial = _moved(job, plan, loops, -step * direction / (np.abs(direction).max() or 1.0))
        is_better = trial is not None and job.merit(trial) < job.merit(plan)
        _record(job, trial, step, is_better)
        if trial is not None and (trial.is_feasible or not plan.is_feasible):
            gradients = gradients[1 - _REMEMBERED_GRADIENTS :]
            gradients.append(loop_gradient(job, trial, loops, settings.quindry))
        if trial is not None and is_better:
            plan, step, stalls = trial, min(step * settings.step_growth, longest), 0
        else:
            step, stalls = max(step * settings.step_reduction, least), stalls + (step < 1.001 * least)
    return plan


def _moved(job: MethodRun, plan: Plan, loops: list[Loops], change: Floats) -> Plan | None:
    ends = np.cumsum([len(own.chords) for own in loops])[:-1]
    each = zip(plan.points, loops, np.split(change, ends), strict=True)
    points = [point.moved_to(point.flow + own.basis.T @ part) for point, own, part in each]
    trial = at_flows(job, points, plan.head_choices)
    backwards = any((point.flow[one_way(job.problem)] < -1e-9).any() for point in points)
    if trial is not None and (backwards or not trial.is_feasible or own_devices(job.problem).any()):
        return at_true_flows(job, trial)  # the LP could not follow the flows, so they follow the LP
    return trial


def _record(job: MethodRun, plan: Plan | None, step: float, accepted: bool) -> None:
    cost = plan.cost if plan is not None and plan.is_feasible else None
    job.details["iterations"].append({"cost": cost, "step_m3s": step, "accepted": bool(accepted)})
