"""The study's rules of construction, and what it adds to its limits for safety."""

from dataclasses import replace

import numpy as np

from epaopt.config.quantities import LENGTH, PRESSURE, Kind, Quantity, number_and_unit, to_si
from epaopt.config.study import Study
from epaopt.problem.catalog import Catalog
from epaopt.problem.construction import ConstructionRules, laid_sizes
from epaopt.problem.limits import Limits
from epaopt.problem.network import Network
from epaopt.problem.options import Action, Options
from epaopt.problem.problem import Problem
from epaopt.support.errors import InputError
from epaopt.support.wording import quoted

USUAL_STRETCH = 100.0  # m


def construction_rules(
    study: Study, network: Network, catalog: Catalog, options: Options
) -> ConstructionRules | None:
    stretch = USUAL_STRETCH * study.buildable
    if study.min_stretch is not None:
        stretch = _amount(study.min_stretch, LENGTH, network, "min_stretch")
    if not (study.buildable or stretch or study.max_sizes):
        return None
    sizes = laid_sizes(catalog, options)
    least = np.where(sizes > 0, sizes, np.inf).min(axis=1)
    return ConstructionRules(
        telescoping=study.buildable,
        min_stretch=stretch,
        max_sizes=study.max_sizes,
        fixed=(options.action == Action.KEEP).all(axis=1),
        smallest=np.where(np.isfinite(least), least, catalog.sizes[0].diameter),
    )


def with_allowances(problem: Problem, study: Study) -> Problem:
    """With the margin on every stated minimum pressure, and the surge taken off every pressure class."""
    margin = _amount(study.margin, PRESSURE, problem.network, "margin")
    surge = _amount(study.surge, PRESSURE, problem.network, "surge")
    if margin:
        raised = {one: _raised(one, margin, problem.network) for one in {c.limits for c in problem.loadings}}
        loadings = tuple(replace(case, limits=raised[case.limits]) for case in problem.loadings)
        problem = replace(problem, loadings=loadings, margin=margin)
    if surge:
        options = replace(problem.options, pressure_class=problem.options.pressure_class - surge)
        problem = replace(problem, options=options, surge=surge)
    return problem


def _raised(limits: Limits, margin: float, network: Network) -> Limits:
    lowest = limits.min_pressure + margin
    for node in np.flatnonzero(lowest > limits.max_pressure)[:1]:
        raise InputError(
            f"Node {quoted(network.nodes.ids[node])}: the margin takes its minimum pressure above its "
            "maximum. Lower the margin, or raise the maximum."
        )
    return replace(limits, min_pressure=lowest)


def _amount(value: Quantity | None, kind: Kind, network: Network, key: str) -> float:
    """Zero needs no unit."""
    number = 0.0 if value is None else number_and_unit(value, kind, key)[0]
    if number < 0:
        raise InputError(f"{key}: {quoted(value)} is negative. Write 0 or more.")
    return to_si(value, kind, network, key) if value and number else 0.0
