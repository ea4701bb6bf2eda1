"""The objective under a budget, as one number: how many are short, then by how much, then the price."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.constraints import HEAD, Constraints
from epaopt.optimization.search.many_fires import FireResults
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.budget import Budget
from epaopt.problem.problem import Problem
from epaopt.simulation.results import SimulationResults

CLEAR = 2e-3  # m over its minimum, from which a node counts as mended at any accuracy
_PRICE_WEIGHT = 1e-3  # m of shortfall that the whole budget is worth, so that it only breaks ties


class Standing(NamedTuple):
    """The rows whose stated minimum is above their floor."""

    rows: Ints
    owner: Ints  # the node or hydrant that each counts against
    margin: Floats  # over the stated minimum
    price: float  # of the design


class Score:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, self.budget = problem, budget
        self._raised: dict[int, Floats] = {}  # by loading: per node, the stated minimum less the floor
        for k, (wanted, case) in enumerate(zip(budget.wanted, problem.loadings, strict=True)):
            is_eased = wanted.min_stated & (wanted.min_pressure > case.limits.min_pressure)
            if is_eased.any():
                self._raised[k] = np.zeros(len(is_eased))
                self._raised[k][is_eased] = wanted.min_pressure[is_eased] - case.limits.min_pressure[is_eased]
        self._rows: tuple[Constraints, Ints, Ints, Floats] | None = None
        most = np.zeros(len(problem.network.nodes))
        for k, raised in self._raised.items():
            np.maximum.at(most, self._owners(k, np.flatnonzero(raised)), raised[raised > 0])
        self.per_metre = 0.9 / (most.sum() + 1)  # no shortfall weighs as much as one more that is short
        self.per_price = self.per_metre * _PRICE_WEIGHT / (budget.amount or 1.0)

    @property
    def loadings(self) -> set[int]:
        """Those in which something is short today."""
        return {k for k in self._raised if self.budget.is_short(k, bool(self._problem.loadings[k].fire))}

    def standing(
        self, constraints: Constraints, runs: Sequence[SimulationResults], margin: Floats, price: float
    ) -> Standing:
        rows, owner, raised = self._rows_of(constraints)
        stated = margin[rows] - raised
        if isinstance(fires := runs[-1], FireResults) and fires.stated_margins is not None:
            solved = np.flatnonzero(np.isfinite(fires.stated_margins))
            more, stated = (
                constraints.spans[-1].start + solved,
                np.append(stated, fires.stated_margins[solved]),
            )
            rows, owner = np.append(rows, more), np.append(owner, constraints.element[more])
        return Standing(rows, owner, stated, price)

    def of(self, standing: Standing) -> float:
        short = np.zeros(len(self._problem.network.nodes))
        np.maximum.at(short, standing.owner, CLEAR - standing.margin)
        return float(np.count_nonzero(short) + self.per_metre * short.sum() + self.per_price * standing.price)

    def _owners(self, loading: int, nodes: Ints) -> Ints:
        fire = self._problem.loadings[loading].fire
        return np.where(np.isin(nodes, list(self.budget.low_nodes)), nodes, fire.node) if fire else nodes

    def _rows_of(self, constraints: Constraints) -> tuple[Ints, Ints, Floats]:
        if self._rows is None or self._rows[0] is not constraints:
            is_minimum, none = (constraints.reads == HEAD) & ~constraints.is_upper, np.zeros(0, int)
            is_minimum[constraints.advice] = False
            parts = [(none, none, np.zeros(0))]
            for k in self._raised.keys() & constraints.loadings:
                rows = constraints.span_of[k].start + np.flatnonzero(is_minimum[constraints.span_of[k]])
                rows = rows[self._raised[k][constraints.element[rows]] > 0]
                nodes = constraints.element[rows]
                parts.append((rows, self._owners(k, nodes), self._raised[k][nodes]))
            rows, owner, raised = map(np.concatenate, zip(*parts, strict=True))
            self._rows = constraints, rows, owner, raised
        return self._rows[1:]
