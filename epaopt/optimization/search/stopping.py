"""When the search stops: at its time limit, or without one after a number of steps that suits the problem."""

import numpy as np

from epaopt.optimization.search.settings import Settings
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run
from epaopt.simulation.steady import is_steady


class StoppingRule:
    """`work` is the steps so far, `size` that of one simulation, `seconds_to_verify` those of one design."""

    def __init__(self, problem: Problem, run: Run, variables: int) -> None:
        self._run, self._settings, self._variables = run, run.setting(Settings), variables
        settings = self._settings
        is_quick = is_steady(problem) or variables <= settings.few_variables
        self._effort = settings.effort * (1 if is_quick else settings.effort_in_operation)
        if problem.operating_rules and not is_quick:
            self._effort = settings.effort * settings.effort_in_systems
        self._effort *= 1 if run.solver == "highs" else settings.effort_through_pyomo
        self.work = self._work_at_gain = self.size = 0
        self.seconds_to_verify = 0.0

    def note_gain(self) -> None:
        self._work_at_gain = self.work

    def is_met(self, has_design: bool) -> bool:
        run, stalled = self._run, self.work - self._work_at_gain
        if not has_design and run.elapsed > run.time_to_a_design:
            return True
        if run.time_limit is not None:
            times = float(np.clip(self._variables / 2, *self._settings.long_stall))
            return stalled > max(times * self._patience, 3 * self._work_at_gain)
        return stalled > self._patience or self.work > self._most_work

    @property
    def fraction(self) -> float:
        if self._run.time_limit is not None:
            return min(self._run.elapsed / max(self._run.time_limit, 1e-9), 1.0)
        return min(self.work / min(self._most_work, self._work_at_gain + self._patience), 1.0)

    @property
    def time_to_prune(self) -> float:
        if self._run.time_limit is None:
            return 0.0
        least, most = (share * self._run.time_limit for share in self._settings.pruning_share)
        needed = least + self.seconds_to_verify * (4 + self._variables / 50)
        return max(min(needed, most), self._settings.least_pruning)

    @property
    def _patience(self) -> float:
        first, each = self._settings.patience
        return min(self._effort * (first + each * self._variables), self._most_work / 2)

    @property
    def _most_work(self) -> float:
        """It grows with the variables, until the size of each step calls for fewer."""
        settings = self._settings
        (first, each, most), (least, usual, size) = settings.most_work, settings.least_work
        affordable = max(settings.most_size / self.size, min(size / self.size, usual))
        wanted = min(first + each * self._variables, most, affordable)
        return max(self._effort * wanted, settings.effort * least)
