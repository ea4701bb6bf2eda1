"""A fire that burns for some time from the peak, while tanks fall and controls react."""

import ctypes
from collections.abc import Iterable, Iterator
from math import gcd

from epaopt.epanet.toolkit.library import UNBALANCED, Option, Time
from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.problem import Problem
from epaopt.simulation.convergence import Convergence
from epaopt.simulation.engine import COLD_START, Engine

_CONSTANT = b"fire"  # a pattern; without one, 2.3 would scale the fire by the default pattern


def step_for(hydraulic_step: int, start: int, duration: int) -> int:
    """As both the hydraulic and the reporting step, it makes EPANET stop at the fire's start and end."""
    return gcd(hydraulic_step, start, duration)


class LastingFireEngine(Engine):
    """Demand-driven, or low pressure would shed the fire flow. Its `steps` are those of the fire alone."""

    def __init__(
        self, problem: Problem, version: Version, accuracy: float | None, split: Iterable[int]
    ) -> None:
        super().__init__(problem, version, accuracy, split)
        self.demand_model.deliver_in_full()
        self.project.call("addpattern", _CONSTANT)
        self._hydraulic_step = self.project.seconds("gettimeparam", Time.HYDRAULIC_STEP)
        self._unit = self.network.units.flow * self.project.real("getoption", Option.DEMAND_MULTIPLIER)
        self._categories: dict[int, int] = {}  # by hydrant, that of its fire
        self._fire, self._fire_start = Fire(0, 0.0), 0

    def set_fire(self, loading: Loading, start: int) -> None:
        assert loading.fire
        self._draw(0.0)
        self.apply_loading(loading)
        self._fire, self._fire_start = loading.fire, start
        step, end = (
            step_for(self._hydraulic_step, start, loading.fire.duration),
            start + loading.fire.duration,
        )
        for what, seconds in ((Time.REPORT_STEP, step), (Time.HYDRAULIC_STEP, step), (Time.DURATION, end)):
            self.project.call("settimeparam", what, ctypes.c_long(seconds))

    def _steps(self, convergence: Convergence) -> Iterator[tuple[int, int]]:
        self._start(convergence, COLD_START)
        time, step = 0, 1
        while step > 0:
            is_burning = time >= self._fire_start
            self._draw(self._fire.flow * is_burning)
            warning = self.project.call("runH", ctypes.byref(ctypes.c_long()))
            if is_burning or warning == UNBALANCED:
                yield time, warning
            time += (step := self.project.seconds("nextH"))

    def _draw(self, flow: float) -> None:
        node = self._fire.node + 1
        if node not in self._categories:
            self.project.call("adddemand", node, 0.0, _CONSTANT, b"")
            self._categories[node] = self.project.integer("getnumdemands", node)
        self.project.call("setbasedemand", node, self._categories[node], float(flow / self._unit))
