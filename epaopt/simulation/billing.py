"""What a run's pumping costs at the file's tariff, and the water that it loses."""

import numpy as np

from epaopt.problem import objective
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.clock import DAY, HOUR
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.problem import Problem
from epaopt.simulation.results import SimulationResults


def daily_bills(network: Network, run: SimulationResults) -> tuple[Floats, Floats]:
    """Per pump, a mean day's energy, and its share of the demand charge by what it draws at the peak."""
    prices = network.tariff.at(network.clock.period(run.times))
    peak = np.where(run.shares > 0, run.power.sum(axis=1), -1).argmax()
    return DAY / HOUR * run.shares @ (run.power * prices), network.tariff.demand_charge * run.power[peak]


def outflows(network: Network, head: Floats) -> Floats:
    """(steps, nodes): what the emitters let out."""
    nodes = network.nodes
    return np.asarray(nodes.emitter * np.maximum(head - nodes.elevation, 0) ** network.emitter_exponent)


def water_lost(run: SimulationResults) -> float:
    """In a mean day, in m3."""
    whole = run.every_step
    return 0.0 if whole.lost is None else float(DAY * whole.shares @ whole.lost)


def prices_of_power(problem: Problem, times: Ints) -> Floats:
    """(times, pumps): the criterion for each kW, if the whole run were like that time."""
    network = problem.network
    pumps = [network.links.ids[pump] for pump in np.flatnonzero(network.links.kind == LinkKind.PUMP)]
    billed = problem.economics.bill_weight * DAY / HOUR * network.tariff.at(network.clock.period(times))
    return np.asarray(objective.price_of_power(problem, pumps) + billed)


def running_costs(problem: Problem, run: SimulationResults) -> Floats:
    """What each step adds to the criterion, but for a demand charge."""
    energy = (prices_of_power(problem, run.times) * run.power).sum(axis=1)
    water = 0.0 if run.lost is None else problem.economics.water_weight * DAY * run.lost
    return np.asarray(run.shares * (energy + water))
