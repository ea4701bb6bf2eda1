"""Figures of a whole design: the limits that no single step can be held to, and the price of pumping."""

from collections.abc import Sequence

import numpy as np

from epaopt.optimization.search.moves import Moves
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.budget import Budget
from epaopt.problem.clock import DAY
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.requirements import LeastResilience, Requirement, Unlike
from epaopt.simulation import resilience
from epaopt.simulation.billing import outflows, prices_of_power
from epaopt.simulation.results import SimulationResults

# Metres of head that these are as good as: the whole demand, the whole index, and the whole length of pipe.
_INFLOW_WEIGHT, _RESILIENCE_WEIGHT, _LENGTH_WEIGHT = 100.0, 100.0, 20.0
_BUDGET_WEIGHT = 10.0  # and the whole budget
Gradient = tuple[Floats, Floats]  # by the heads (nodes, k) and by the flows (links, k)


class Total:
    """Some margins, each placed at one of `nodes`. The run is that of the base case."""

    nodes: Ints

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        raise NotImplementedError

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient | None:
        """If heads and flows changed alike in all these steps; None if that has no effect."""
        return None

    def of_moves(self, moves: Moves) -> Floats | float:
        """(pipes of the moves, k): what they add whatever the water does."""
        return 0.0


def totals_of(problem: Problem) -> list[Total]:
    floors = [LastHeads(problem), MeanInflows(problem)]
    return [
        *(one for one in floors if len(one.nodes)),
        *(_stated(problem, one) for one in problem.requirements),
        *([Spending(problem, problem.budget)] if problem.budget else []),
    ]


def _stated(problem: Problem, requirement: Requirement) -> Total:
    if isinstance(requirement, LeastResilience):
        return Resilience(problem, requirement)
    return Difference(problem, requirement)


class LastHeads(Total):
    def __init__(self, problem: Problem) -> None:
        floors = [floor for floor in problem.tank_floors if np.isfinite(floor.last_head)]
        self.nodes = np.array([floor.node for floor in floors], int)
        self._least = np.array([floor.last_head for floor in floors])

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        return run.head[-1, self.nodes] - self._least

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient | None:
        if steps[-1] < len(run.times) - 1:
            return None
        on_heads = np.arange(run.head.shape[1])[:, None] == self.nodes
        return on_heads * 1.0, np.zeros((run.flow.shape[1], len(self.nodes)))


class MeanInflows(Total):
    def __init__(self, problem: Problem) -> None:
        network, floors = problem.network, [one for one in problem.tank_floors if np.isfinite(one.inflow)]
        self.nodes = np.array([floor.node for floor in floors], int)
        least = np.array([floor.inflow for floor in floors])
        weight = _INFLOW_WEIGHT / (np.abs(network.nodes.base_demand).sum() or np.abs(least).sum() or 1.0)
        self._filling, self._least = weight * network.links.into(self.nodes), weight * least

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        return run.shares @ run.flow @ self._filling - self._least

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient:
        return np.zeros((run.head.shape[1], len(self.nodes))), run.shares[steps].sum() * self._filling


class Resilience(Total):
    def __init__(self, problem: Problem, wanted: LeastResilience) -> None:
        self._problem, self._wanted, self.nodes = problem, wanted, np.zeros(1, int)

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        step = run.step_at(self._wanted.time)
        index = resilience.index(self._problem, run.head[step], run.flow[step]) or 0.0
        return np.array([_RESILIENCE_WEIGHT * (index - self._wanted.index)])

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient | None:
        if (step := run.step_at(self._wanted.time)) not in steps:
            return None
        on_heads, on_flows = resilience.gradient(self._problem, run.head[step], run.flow[step])
        return _RESILIENCE_WEIGHT * on_heads[:, None], _RESILIENCE_WEIGHT * on_flows[:, None]


class Difference(Total):
    def __init__(self, problem: Problem, wanted: Unlike) -> None:
        self.nodes, self._least = np.zeros(1, int), _LENGTH_WEIGHT * wanted.share
        self._table = _LENGTH_WEIGHT * wanted.table(problem.network, problem.options)

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        return np.array([design.blend(self._table).sum() - self._least])

    def of_moves(self, moves: Moves) -> Floats:
        return (self._table[moves.link, moves.after] - self._table[moves.link, moves.before])[:, None]


class Spending(Total):
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self.nodes, self._budget, self._price = np.zeros(1, int), budget, problem.options.price
        self._weight = _BUDGET_WEIGHT / (budget.amount or self._price.mean() or 1.0)

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        """The least excess is a miss, though other margins have a tolerance."""
        spent = float(design.blend(self._price).sum())
        return np.array(
            [self._weight * (self._budget.amount - spent) - 0.01 * (not self._budget.allows(spent))]
        )

    def of_moves(self, moves: Moves) -> Floats:
        return (
            self._weight
            * (self._price[moves.link, moves.before] - self._price[moves.link, moves.after])[:, None]
        )


class Pumping(Total):
    """It has no margin, only the slope of the cost of energy and lost water, at the run's efficiencies."""

    def __init__(self, problem: Problem) -> None:
        self._links, self.nodes = problem.network.links, np.zeros(1, int)
        self._pumps = np.flatnonzero(self._links.kind == LinkKind.PUMP)
        self._problem = problem

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient | None:
        links, pumps, head = self._links, self._pumps, run.head[steps]
        paid = run.shares[steps, None] * run.power[steps] * prices_of_power(self._problem, run.times[steps])
        per_head = (paid / np.maximum(head[:, links.end[pumps]] - head[:, links.start[pumps]], 1.0)).sum(
            axis=0
        )
        on_heads, on_flows = np.zeros((head.shape[1], 1)), np.zeros((len(links), 1))
        np.add.at(
            on_heads[:, 0], np.append(links.end[pumps], links.start[pumps]), np.append(per_head, -per_head)
        )
        if price := self._problem.economics.water_weight:
            network = self._problem.network
            per_metre = outflows(network, head) / np.maximum(head - network.nodes.elevation, 1.0)
            on_heads[:, 0] += price * DAY * network.emitter_exponent * run.shares[steps] @ per_metre
        # A pump that starts and stops lifts the same volume, however fast it does so.
        runs_throughout = ~(links.switched[pumps] & (run.shut[:, pumps] != run.shut[0, pumps]).any(axis=0))
        on_flows[pumps, 0] = (paid / np.maximum(run.flow[steps][:, pumps], 1e-6)).sum(
            axis=0
        ) * runs_throughout
        return on_heads, on_flows


def margins_of(totals: Sequence[Total], design: Design, run: SimulationResults) -> Floats:
    return np.concatenate([np.zeros(0), *(total.margins(design, run) for total in totals)])
