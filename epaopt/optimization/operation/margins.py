"""Every limit of a step as one column: a margin in metres, or weighed to compare with them."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.margins import FLOW_WEIGHT, INFLOW_WEIGHT
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.options import chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.simulator import SimulationResults


@dataclass(frozen=True, eq=False)
class Weights:
    """What some columns read, as tables of (nodes, columns) and (links, columns)."""

    on_heads: Floats
    on_flows: Floats


class Margins:
    """The columns: low pressure and high pressure per node, inflow per tank, then fast and slow per link.

    The links have columns only where some loading limits their flow. A tank's floor at the end of a
    period stands in the column of its low pressure. Pressure classes count as high pressure.
    """

    def __init__(self, problem: Problem, laws: OptionHydraulics) -> None:
        self._problem, self._laws, self._network = problem, laws, problem.network
        nodes, links, floors = self._network.nodes, self._network.links, problem.tank_floors
        self._floored = np.array([floor.node for floor in floors], int)
        self._last_head = np.array([floor.last_head for floor in floors])
        self._least_inflow = np.array([floor.inflow for floor in floors])
        self._filling = (links.end[:, None] == self._floored) * 1.0 - (links.start[:, None] == self._floored)
        self._filling *= INFLOW_WEIGHT / (np.abs(nodes.base_demand).sum() or 1.0)
        self._least_inflow *= INFLOW_WEIGHT / (np.abs(nodes.base_demand).sum() or 1.0)
        distinct = {id(case.limits): case.limits for case in problem.loadings}.values()
        self.limits_flows = any(map(_limits_flows, distinct))
        self.has_classes = bool(np.isfinite(problem.options.pressure_class).any())
        self.high, self.inflow = len(nodes), 2 * len(nodes)
        self.fast = self.inflow + len(floors)
        self.slow = self.fast + len(links) * self.limits_flows
        self.width = self.slow + len(links) * self.limits_flows
        self._windows: dict[bytes, tuple[Floats, Floats]] = {}
        self._window_of: dict[int, tuple[Floats, Floats]] = {}

    def window(self, limits: Limits) -> tuple[Floats, Floats]:
        """Per link and option, the least and the most flow."""
        if id(limits) not in self._window_of:
            key = (
                limits.min_velocity.tobytes() + limits.max_velocity.tobytes() + limits.max_gradient.tobytes()
            )
            if key not in self._windows:
                self._windows[key] = self._laws.flow_window(limits)
            self._window_of[id(limits)] = self._windows[key]
        return self._window_of[id(limits)]

    def table(
        self, loading: Loading, results: SimulationResults, option: Ints, with_classes: bool = True
    ) -> Floats:
        """(steps, width); inf where nothing binds."""
        nodes, limits = self._network.nodes, loading.limits
        table = np.full((len(results.times), self.width), np.inf)
        ceiling = (
            np.minimum(limits.max_pressure, self.rating(option)) if with_classes else limits.max_pressure
        )
        table[:, : self.high] = results.heads_or(np.inf) - (nodes.elevation + limits.min_pressure)
        table[:, self.high : self.inflow] = (nodes.elevation + ceiling) - results.heads_or(-np.inf)
        if loading is self._problem.loadings[0] and len(self._floored):
            last = results.head[-1, self._floored] - self._last_head
            table[-1, self._floored] = np.minimum(table[-1, self._floored], last)
            table[0, self.inflow : self.fast] = results.flow[0] @ self._filling - self._least_inflow
        if self.limits_flows:
            links, idle = self._network.links, results.shut
            if results.lapsed is not None:
                idle = idle | results.lapsed[:, links.start] | results.lapsed[:, links.end]
            fast, slow = self.of_flows(limits, np.abs(results.flow), np.arange(len(option)), option)
            table[:, self.fast : self.slow] = np.where(idle, np.inf, fast)
            table[:, self.slow :] = np.where(idle, np.inf, slow)
        return table

    def of_flows(self, limits: Limits, flow: Floats, link: Ints, option: Ints) -> tuple[Floats, Floats]:
        """The fast and the slow margin of these links under these options."""
        least, most = (table[link, option] for table in self.window(limits))
        fast = np.where(np.isfinite(most), FLOW_WEIGHT * (1 - flow / most), np.inf)
        return fast, np.where(least > 0, FLOW_WEIGHT * (flow / np.maximum(least, 1e-30) - 1), np.inf)

    def rating(self, option: Ints) -> Floats | float:
        """Per node, the lowest pressure class that meets there."""
        if not self.has_classes:
            return np.inf
        nodes, links = self._network.nodes, self._network.links
        rating, classes = np.full(len(nodes), np.inf), chosen(self._problem.options.pressure_class, option)
        np.minimum.at(rating, links.start, classes)
        np.minimum.at(rating, links.end, classes)
        return np.where(nodes.tests_pressure_class, rating, np.inf)

    def change(self, limits: Limits, option: Ints, flow: Floats, of_head: Floats, of_flow: Floats) -> Floats:
        """Per column, what these small changes of head and flow add."""
        parts = [of_head, -of_head, of_flow @ self._filling]
        if self.limits_flows:
            parts += [slope * of_flow for slope in self._slopes(limits, option, flow)]
        return np.concatenate(parts)

    def weights(self, limits: Limits, option: Ints, flow: Floats, columns: Ints) -> Weights:
        """The transpose of `change`, for a few columns."""
        on_heads, on_flows = np.zeros((self.high, len(columns))), np.zeros((len(flow), len(columns)))
        for place, column in enumerate(columns.tolist()):
            if column < self.inflow:
                on_heads[column % self.high, place] = 1 if column < self.high else -1
            elif column < self.fast:
                on_flows[:, place] = self._filling[:, column - self.inflow]
            else:
                side, link = divmod(column - self.fast, len(flow))
                on_flows[link, place] = self._slopes(limits, option, flow)[side][link]
        return Weights(on_heads, on_flows)

    def troughs(self, margin: Floats) -> Bools:
        """False for a pressure that a neighbouring node misses by more: that one stands for it."""
        links, kept = self._network.links, np.ones(self.width, bool)
        for first in (0, self.high):
            start, end = first + links.start[links.is_pipe], first + links.end[links.is_pipe]
            kept[start[margin[end] < margin[start]]] = kept[end[margin[start] < margin[end]]] = False
        sources = np.arange(self._network.nodes.junction_count, self.high)
        kept[sources] = kept[self.high + sources] = True
        return kept

    def _slopes(self, limits: Limits, option: Ints, flow: Floats) -> tuple[Floats, Floats]:
        least, most = (chosen(table, option) for table in self.window(limits))
        weight = np.where(flow < 0, -FLOW_WEIGHT, FLOW_WEIGHT)
        return -weight / most, weight / np.where(least > 0, least, np.inf)


def _limits_flows(limits: Limits) -> bool:
    return bool(
        limits.min_velocity.any() or np.isfinite(np.minimum(limits.max_velocity, limits.max_gradient)).any()
    )
