"""Least annual cost for a pump that feeds lines with draw-offs, after Habeebullah and Zaki.

The continuous optimum is reported; the design is the exact optimum in commercial sizes, with its pump head.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from epaopt.optimization.incumbent import shortened
from epaopt.optimization.published.linear.candidates import price_exponent
from epaopt.optimization.tree import exact
from epaopt.optimization.tree.continuous import ContinuousSizing, is_sized
from epaopt.optimization.tree.layout import tree_of
from epaopt.optimization.tree.lines import lines_of, with_stationary_split
from epaopt.problem.annual_settings import AnnualCostSettings
from epaopt.problem.arrays import Bools
from epaopt.problem.design import Design
from epaopt.problem.economics import PriceLaw
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.support.errors import InputError

_SHARE_FOR_SIZES = 0.7  # of the time
_SAME_FLOW = 0.005


def unfit(problem: Problem) -> str | None:
    tree = tree_of(problem)
    if isinstance(tree, str):
        return tree
    if reason := exact.unfit(problem):
        return reason
    if not any(decision.kind == "pump" for decision in problem.heads):
        return "the study has no pump head to choose, under [[pumps]]"
    if (~is_sized(problem.options) & (problem.options.count > 1)).any():
        return "some pipes may be kept, cleaned or given a parallel pipe"
    return None


def solve(problem: Problem, run: Run) -> Outcome:
    settings = run.setting(AnnualCostSettings)
    offered = _within_bounds(problem, settings)
    cases = exact.cases_of(problem, offered)
    if cases is None:
        raise InputError(
            "annual-cost does not apply: a pump or valve shuts or runs backwards, a chosen reservoir has a "
            "head pattern, or the time steps are too many. Use --method auto."
        )
    law = problem.economics.pipe_law or _fitted_law(problem)
    is_split = settings.flow_split != "demands"
    snapshots = with_stationary_split(cases, law.exponent) if is_split else cases.snapshots
    outcome = exact.solve(cases, shortened(run, _SHARE_FOR_SIZES), tolerances=[0.0], prefers_ilp=True)
    if not np.array_equal(offered, problem.options.offered):  # the proof covers only the sizes within bounds
        outcome = replace(outcome, lower_bound=None, infeasible=False)
    if outcome.interrupted:
        return outcome
    diameter = problem.options.diameter
    least, most = settings.diameter_range or (diameter.min(axis=1), diameter.max(axis=1))
    sizing = ContinuousSizing(
        cases=cases,
        snapshots=snapshots,
        law=law,
        is_sized=is_sized(problem.options),
        least=np.broadcast_to(least, len(diameter)),
        most=np.broadcast_to(most, len(diameter)),
        friction_factor=settings.friction_factor,
    )
    try:
        details = _figures(sizing, outcome.design or Design(problem.options.count - 1), run)
    except KeyboardInterrupt:
        return replace(outcome, interrupted=True)
    return replace(outcome, details=details, warnings=(*_warnings(sizing), *outcome.warnings))


def _within_bounds(problem: Problem, settings: AnnualCostSettings) -> Bools:
    options = problem.options
    least, most = settings.diameter_range or (0, np.inf)
    inside = (least * (1 - 1e-9) <= options.diameter) & (options.diameter <= most * (1 + 1e-9))
    offered = options.offered & (inside | ~is_sized(options)[:, None])
    if len(bare := np.flatnonzero(~offered.any(axis=1))):
        pipe = problem.network.links.ids[bare[0]]
        raise InputError(f"[annual_cost] diameter_range leaves no size for pipe {pipe}. Widen it.")
    return offered


def _fitted_law(problem: Problem) -> PriceLaw:
    """a D^b + laying through the catalogue's prices, with the least relative error."""
    from scipy.optimize import nnls

    exponent = price_exponent(problem)
    diameter, price = np.array([(size.diameter, size.price) for size in problem.catalog.sizes]).T
    weight = 1 / np.maximum(price, 1e-3 * price.max(initial=1e-9))
    coefficient, laying = nnls(np.column_stack([diameter**exponent * weight, weight]), price * weight)[0]
    return PriceLaw(coefficient=float(coefficient), exponent=exponent, laying=float(laying))


def _figures(sizing: ContinuousSizing, start: Design, run: Run) -> dict[str, Any]:
    cases, law, optimum = sizing.cases, sizing.law, sizing.solve(start, run)
    ids, flow = cases.problem.network.links.ids, cases.tree.flows(sizing.snapshots[0].demand)
    details: dict[str, Any] = {
        "continuous_cost": None,
        "price_law": {"a": law.coefficient, "b": law.exponent, "laying": law.laying},
        "line_flows": {ids[line[0]]: float(flow[line[0]]) for line in lines_of(cases.tree) or []},
    }
    if optimum:
        details["continuous_cost"] = optimum.cost + exact.energy_of_own_pumps(cases)
        details["continuous_diameters"] = {
            ids[link]: float(optimum.diameter[link]) for link in np.flatnonzero(sizing.is_sized).tolist()
        }
        details["continuous_pump_heads"] = {
            ids[choice.index]: choice.head for choice in optimum.head_choices if choice.kind == "pump"
        }
    return details


def _warnings(sizing: ContinuousSizing) -> tuple[str, ...]:
    cases = sizing.cases
    if np.allclose(sizing.snapshots[0].demand, cases.snapshots[0].demand, rtol=_SAME_FLOW, atol=0):
        return ()
    return (
        "The continuous optimum is for the line flows of flow_split, and the commercial sizes for the file's "
        "demands, which differ. Put those line flows in the .inp to size for them.",
    )
