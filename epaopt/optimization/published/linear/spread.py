"""Outflow spread evenly along pipes. The file has it too, as demand: half at each end of the pipe."""

import numpy as np

from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.laws import GRAVITY, area
from epaopt.simulation.linear import LEAST_GRADIENT, SHUT_GRADIENT, Lineariser
from epaopt.simulation.steady import State
from epaopt.simulation.subdivided import lumped_and_subdivided

_PLACES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Spread:
    """`recovery` is the velocity coefficient of the pressure regained as the water slows; 0 for none."""

    def __init__(self, job: MethodRun, outflow: dict[int, float], recovery: float) -> None:
        self._method_run, self._problem, self._recovery = job, job.problem, recovery
        base = np.zeros(len(job.problem.network.links))
        base[list(outflow)] = list(outflow.values())
        self._outflows = [base * self._scale(snapshot) for snapshot in job.snapshots]
        self._lineariser = Lineariser(job.problem.network)
        self.runs = 0

    def losses(self, points: list[OperatingPoint]) -> list[Floats]:
        """Per loading, the loss of every option, where each point's flows are those at mid-length.

        The file's law is integrated along the pipe. For a square law that is Sarbu's factor Theta.
        """
        tables: list[Floats] = []
        for point, outflow in zip(points, self._outflows, strict=True):
            along = (self._method_run.hydraulics.table(point.flow + x * outflow / 2)[0] for x in _PLACES)
            friction = sum(weight / 2 * loss for weight, loss in zip(_WEIGHTS, along, strict=True))
            tables.append(friction + point.drop[:, None] - self._regained(point.flow, outflow))
        return tables

    def margins(self, design: Design) -> list[Floats]:
        """Per loading and node, how far the subdivided network's head lies below that of the file's."""
        self.runs += 2
        margins = []
        for snapshot, outflow in zip(self._method_run.snapshots, self._outflows, strict=True):
            lumped, fine_head = lumped_and_subdivided(self._problem, snapshot, design, outflow)
            if self._recovery:
                fine_head = fine_head + self._heads_regained(design, snapshot, lumped, outflow)
            margins.append(np.maximum(lumped.head - fine_head, 0))
        return margins

    def _regained(self, flow: Floats, outflow: Floats) -> Floats:
        """alpha0 (V_in^2 - V_out^2) / 2g for every option, signed as the flow."""
        diameter = np.where(outflow[:, None] > 0, self._problem.options.diameter, 1.0)
        return self._recovery * (outflow * flow)[:, None] / (GRAVITY * area(diameter) ** 2)

    def _heads_regained(self, design: Design, snapshot: Snapshot, state: State, outflow: Floats) -> Floats:
        slope = np.maximum(design.blend(self._method_run.hydraulics.table(state.flow)[1]), LEAST_GRADIENT)
        linear = self._lineariser.at(state, np.where(snapshot.closed, SHUT_GRADIENT, slope))
        return linear.respond(-design.blend(self._regained(state.flow, outflow)))[0]

    def _scale(self, snapshot: Snapshot) -> Floats:
        """A loading changes a pipe's outflow as it does the demand at its ends: the lesser of the two."""
        nodes, links = self._problem.network.nodes, self._problem.network.links
        draws = nodes.base_demand > 0
        ratio = np.where(draws, snapshot.demand / np.where(draws, nodes.base_demand, 1), np.inf)
        lesser = np.minimum(ratio[links.start], ratio[links.end])
        return np.where(np.isfinite(lesser) & ~snapshot.closed, np.maximum(lesser, 0), 0.0)
