"""The baseline of Páez, Hernández and Saldarriaga: size the pipes straight to a parabolic grade line.

For each sag, each pipe takes the size nearest to the line's fall along it. Simulations then enlarge
pipes until the design meets the limits, and reduce them one by one while it does.
"""

from typing import Any

import numpy as np

from epaopt.optimization.incumbent import Best
from epaopt.optimization.tree import grade_line
from epaopt.problem import objective
from epaopt.problem.arrays import Bools, Ints
from epaopt.problem.design import Design
from epaopt.problem.options import chosen
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.simulation.steady import SLACK, SnapshotSimulator, State

_SAGS = [step / 50 for step in range(1, 14)]
_TINY = 1e-9

unfit = grade_line.unfit


def solve(problem: Problem, run: Run) -> Outcome:
    sweep, best = _Sweep(problem, run), Best(problem, run, "sweeping the sag")
    costs: list[dict[str, Any]] = []
    best_sag = None
    with best.interruptible():
        for sag in _SAGS:
            if run.time_left <= 0 and costs:
                break
            option = sweep.repaired(sweep.rounded(sag))
            design = None if option is None else Design(sweep.reduced(option))
            costs.append({"sag": sag, "cost": design and objective.cost(problem, design)})
            if design and best.offer(design):
                best_sag = sag
    runs = sweep.simulator.runs * len(problem.loadings)
    details = {"pressure_driven_runs": runs, "sag": best_sag, "sags": costs}
    return best.outcome(Design(problem.options.count - 1), runs, details)


class _Sweep:
    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run, self.options = problem, run, problem.options
        self.lines = grade_line.GradeLines(problem)
        self.tree, self.simulator = self.lines.tree, SnapshotSimulator(problem, self.lines.base.snapshots)

    def rounded(self, sag: float) -> Ints:
        line = self.lines.heads(sag)
        cases = self.lines.cases(self.lines.emitted(line))
        fall = np.maximum(line[self.tree.up] - line[self.tree.down], _TINY)
        ratio = (np.abs(cases.task(range(len(cases))).drop) / fall[:, None]).max(axis=2)
        allowed = cases.allowed(0.0)
        allowed = np.where(allowed.any(axis=1, keepdims=True), allowed, self.options.offered)
        option = np.where(allowed, np.abs(np.log(np.maximum(ratio, _TINY))), np.inf).argmin(axis=1)
        largest = np.zeros_like(option)
        np.maximum.at(largest, self.options.group, option)
        return largest[self.options.group]

    def repaired(self, option: Ints) -> Ints | None:
        while True:
            states = self.simulator.simulate(Design(option), cold=True)
            if self.simulator.shortfall(Design(option), states) <= SLACK:
                return option
            enlarged = self._to_enlarge(option, states) & (option < self.options.count - 1)
            if not enlarged.any():
                return None
            option = option + np.isin(self.options.group, self.options.group[enlarged])

    def reduced(self, option: Ints) -> Ints:
        """One pass from the source outwards, and one back."""
        leaders = list(dict.fromkeys(self.options.group[self.tree.order].tolist()))
        for link in leaders + leaders[::-1]:
            if self.run.time_left <= 0:
                break
            smaller = option - (self.options.group == link)
            saves = smaller[link] >= 0 and self._cost(smaller) < self._cost(option)
            if saves and self.simulator.holds(Design(smaller)):
                option = smaller
        return option

    def _cost(self, option: Ints) -> float:
        return float(chosen(self.options.cost, option).sum())

    def _to_enlarge(self, option: Ints, states: list[State]) -> Bools:
        """Pipes too fast or too weak; else, on the way to the worst node, the one that buys most head."""
        overloaded, nodes = np.zeros(len(option), bool), self.problem.network.nodes
        for state, (_, most) in zip(states, self.simulator.windows, strict=True):
            overloaded |= np.abs(state.flow) > chosen(most, option)
            pressure = np.where(nodes.tests_pressure_class, state.head - nodes.elevation, 0)
            borne = np.maximum(pressure[self.tree.up], pressure[self.tree.down])
            overloaded |= borne > chosen(self.options.pressure_class, option) + SLACK
        short = self.lines.base.low - np.column_stack([state.head for state in states])
        node, case = np.unravel_index(short.argmax(), short.shape)
        if overloaded.any() or short[node, case] <= SLACK:
            return overloaded
        on_the_way = self.tree.flows(np.arange(len(short)) == node) > 0
        larger, every = np.minimum(option + 1, self.options.count - 1), np.arange(len(option))
        now, then = (
            self.simulator.hydraulics.loss(np.abs(states[case].flow), every, size)[0]
            for size in (option, larger)
        )
        price = np.maximum(chosen(self.options.cost, larger) - chosen(self.options.cost, option), _TINY)
        return (every == np.where(on_the_way, (now - then) / price, -np.inf).argmax()) & on_the_way
