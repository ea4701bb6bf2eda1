"""Narrows the sizes on offer to those that suit each pipe's flow."""

import numpy as np

from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import Law
from epaopt.problem.options import Action, Options
from epaopt.problem.problem import Problem

DIAMETER_EXPONENT = {Law.HAZEN_WILLIAMS: 4.871, Law.DARCY_WEISBACH: 5.0, Law.CHEZY_MANNING: 5.333}
_USUAL_PRICE_EXPONENT = 1.5


def design_flow(points: list[OperatingPoint]) -> Floats:
    return np.max([np.abs(point.flow) for point in points], axis=0)


def bore(options: Options) -> Floats:
    """Per link and option, the diameter of one pipe that carries as much as it and its parallel pipe."""
    return (options.diameter**2.63 + options.parallel_diameter**2.63) ** (1 / 2.63)


def within(problem: Problem, measure: Floats, low: Floats | float, high: Floats | float) -> Bools:
    """The options whose positive measure lies in the range, or where there is none, the nearest to it.

    Keeping or cleaning a pipe stays on offer, and a group has the candidates of all its pipes.
    """
    options = problem.options
    measure, low, high = (np.log(np.maximum(value, 1e-30)) for value in (measure, low, high))
    sized = options.offered & np.isin(options.action, (Action.NEW, Action.PARALLEL))
    outside = np.where(sized, np.maximum(np.maximum(low - measure, measure - high), 0), np.inf)
    suits = sized & (outside <= outside.min(axis=1, keepdims=True) + 1e-12)
    np.logical_or.at(suits, options.group, suits)
    return suits[options.group] | (options.offered & ~sized)


def economic_diameter(problem: Problem, factor: float, alpha: float, supply: float, flow: Floats) -> Floats:
    """Sarbu's Eq. 40, D = (E Qp Q^2)^(1 / (alpha + r)), with the r of the file's head-loss law."""
    return (factor * supply * flow**2) ** (1 / (alpha + DIAMETER_EXPONENT[problem.network.law]))


def price_exponent(problem: Problem) -> float:
    """The alpha of the law a + b D^alpha: the study's, or the best fit to the catalogue with a >= 0."""
    from scipy.optimize import nnls

    if problem.economics.pipe_law is not None:
        return problem.economics.pipe_law.exponent
    diameter, price = np.array([(size.diameter, size.price) for size in problem.catalog.sizes]).T
    diameter, price = diameter[price > 0], price[price > 0]
    if len(np.unique(diameter)) < 3:
        return _USUAL_PRICE_EXPONENT

    def misfit(alpha: float) -> float:
        return float(nnls(np.column_stack([1 / price, diameter**alpha / price]), np.ones(len(price)))[1])

    return min((hundredths / 100 for hundredths in range(50, 351)), key=misfit)
