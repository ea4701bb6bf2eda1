"""WNTR's pressure-driven simulation of a design that has not been written yet."""

from dataclasses import replace

import numpy as np

from epaopt.epanet import inp
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.validation import wntr_runs


class DesignRuns:
    """For steady problems. `runs` counts one for each design and loading."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.runs = problem, 0
        self._file = inp.parse(problem.network.model, problem.network.name, check_engine=False)

    def heads(self, design: Design) -> Floats:
        """A table of (junctions, loadings). WNTRSimulator ignores emitters, so this is EpanetSimulator's."""
        network = self.problem.network
        network = replace(network, model=inp.patch(self._file, self.problem.options, design).data)
        nobody, columns = np.zeros(len(network.nodes), bool), []
        for loading in self.problem.loadings:
            case = wntr_runs.WntrRun(
                network=network, loading=loading, isolated=nobody, frozen=None, rule_step=0
            )
            delivery = wntr_runs.run(case, "EpanetSimulator")
            assert delivery is not None
            columns.append(delivery.first_head)
            self.runs += 1
        return np.column_stack(columns).astype(float)
