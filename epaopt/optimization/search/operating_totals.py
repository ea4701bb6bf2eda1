"""The operating rules, as margins of the base case."""

import numpy as np

from epaopt.optimization.search.totals import Gradient, Total
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.operating_rules import LEVEL_TOLERANCE, OperatingRules, most_steps
from epaopt.problem.problem import Problem
from epaopt.simulation.pumps import dead_headed, starts_a_day
from epaopt.simulation.results import SimulationResults

_AMPLE = 1.0  # m: the margin of a rule that is kept, where it has no measure
_EACH = 0.3  # m for a start too many, or a step at fault


def operating_totals(problem: Problem) -> list[Total]:
    rules = problem.operating_rules
    if rules is None:
        return []
    return [*[TankLevels(problem, rules)] * bool(rules.tanks), Conduct(problem, rules)]


class TankLevels(Total):
    """Each tank's last level, and then each one's lowest."""

    def __init__(self, problem: Problem, rules: OperatingRules) -> None:
        self._network, self._rules = problem.network, rules.tanks
        self._tanks = np.array([rule.node for rule in rules.tanks])
        self.nodes = np.tile(self._tanks, 2)

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        gain = run.head[:, self._tanks] - run.head[0, self._tanks]
        last, lowest = gain[-1] + LEVEL_TOLERANCE / 2, gain.min(axis=0)
        for k, rule in enumerate(self._rules):
            if (shape := rule.shape(self._network, design)) is None:
                last[k] = lowest[k] = _AMPLE
                continue
            last[k] -= rule.gain(shape)
            lowest[k] += shape.first_level - rule.lowest_level(shape)
            if lowest[k] < 0:  # an empty tank falls no further, so the time that it stays so must tell
                lowest[k] -= 0.1 + 3 * run.shares @ (gain[:, k] < gain[:, k].min() + LEVEL_TOLERANCE) * (
                    not rule.reserve
                )
        return np.append(last, lowest)

    def gradient(self, run: SimulationResults, steps: Ints) -> Gradient | None:
        when = np.append(
            np.full(len(self._tanks), len(run.times) - 1), run.head[:, self._tanks].argmin(axis=0)
        )
        if not (is_here := np.isin(when, steps)).any():
            return None
        on_heads = (np.arange(run.head.shape[1])[:, None] == self.nodes) * is_here
        return on_heads * 1.0, np.zeros((run.flow.shape[1], len(self.nodes)))


class Conduct(Total):
    """No warning, no chatter, no pump against a shut main, and no more starts than are allowed."""

    def __init__(self, problem: Problem, rules: OperatingRules) -> None:
        self._rules, self._most_steps = rules, most_steps(problem.network)
        self.nodes = np.append(0, problem.network.links.end[[rule.link for rule in rules.pumps]])

    def margins(self, design: Design, run: SimulationResults) -> Floats:
        faults = [
            np.log1p(len(run.warnings)) * (not self._rules.allows_warnings)
            + 10 * (len(run.times) > self._most_steps)
        ]
        for rule in self._rules.pumps:
            extra = max(starts_a_day(run, rule.link) - rule.max_starts - 1e-9, 0) if rule.max_starts else 0
            faults.append(extra + (np.log1p(dead_headed(run, rule.link).sum()) if rule.is_operated else 0))
        return np.array([-_EACH * fault if fault else _AMPLE for fault in faults])
