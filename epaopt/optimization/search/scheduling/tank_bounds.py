"""The operating rules, as bounds on a Stepper's levels."""

import numpy as np

from epaopt.problem.clock import DAY
from epaopt.problem.design import Design
from epaopt.problem.operating_rules import LEVEL_TOLERANCE
from epaopt.problem.problem import Problem
from epaopt.simulation.stepper import Stepper


class TankBounds:
    """`last` is the least at the end of the first day, or of the whole run."""

    def __init__(self, problem: Problem, stepper: Stepper, design: Design, whole_run: bool = False) -> None:
        assert problem.operating_rules
        network, rows = problem.network, []
        rules, days = (
            {rule.node: rule for rule in problem.operating_rules.tanks},
            max(network.duration / DAY, 1),
        )
        for tank in stepper.tanks:
            rule, drawn = rules[tank], network.tanks[tank]
            shape = rule.shape(network, design)
            gain = rule.gain(shape or drawn) / (1 if whole_run else days)
            lowest = rule.lowest_level(shape) if shape else -1.0
            last = max(drawn.first_level + gain - LEVEL_TOLERANCE / 2, lowest)
            area = (shape or drawn).capacity / max(drawn.max_level - drawn.min_level, 1e-9)
            rows.append((lowest, drawn.max_level, last, area))
        rows += [(-1.0, 10.0, 1.0, 0.0)] * len(stepper.deliveries)
        self.lowest, self.highest, self.last, self.area = np.array(rows).reshape(-1, 4).T
