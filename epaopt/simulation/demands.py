"""The demands of an open network: all categories, patterns and multipliers."""

from ctypes import c_double, c_int
from math import lcm

import numpy as np

from epaopt.epanet.toolkit.library import Count, Option, Project, Time
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network


class Demands:
    """EPANET 2.2 cannot tell required from delivered demand, so the required one is worked out here."""

    def __init__(self, project: Project, network: Network) -> None:
        self._project, self._network = project, network
        counts = project.each("getnumdemands", c_int, zip(range(1, network.nodes.junction_count + 1)))
        self._categories = [
            (node, category) for node, count in enumerate(counts, 1) for category in range(1, count + 1)
        ]
        self._node = np.array([node - 1 for node, _ in self._categories], int)
        self._is_first = np.array([category == 1 for _, category in self._categories], bool)
        self._in_file = np.array(project.each("getbasedemand", c_double, self._categories))
        self._base = self._in_file
        default = int(project.real("getoption", Option.DEFAULT_PATTERN)) if project.version == "2.3" else 0
        patterns = project.each("getdemandpattern", c_int, self._categories)
        self._pattern = np.array([pattern or default for pattern in patterns], int)
        self._factors = [
            [1.0],
            *map(self._read_pattern, range(1, project.integer("getcount", Count.PATTERNS) + 1)),
        ]
        self._step = project.seconds("gettimeparam", Time.PATTERN_STEP)
        self._start = project.seconds("gettimeparam", Time.PATTERN_START)
        self._multiplier = project.real("getoption", Option.DEMAND_MULTIPLIER)

    def required(self, time: int) -> Floats:
        """Per node, in m3/s."""
        period = (time + self._start) // self._step
        factors = np.array([pattern[period % len(pattern)] for pattern in self._factors])
        flows = self._base * factors[self._pattern] * self._multiplier * self._network.units.flow
        return np.bincount(self._node, flows, len(self._network.nodes)).astype(float)

    def required_at(self, times: Ints) -> Floats:
        """A row for each time."""
        periods = (times + self._start) // self._step
        _, first, row = np.unique(periods, return_index=True, return_inverse=True)
        return np.array([self.required(time) for time in times[first].tolist()])[row]

    def peak_time(self) -> int:
        """The first time at which the most water is drawn."""
        cycle = lcm(*map(len, self._factors)) * self._step
        first_change = self._step - self._start % self._step
        times = [0, *range(first_change, min(self._network.duration, cycle) + 1, self._step)]
        return max(times, key=lambda time: np.maximum(self.required(time), 0).sum())

    def load(self, loading: Loading, cut_off: Ints | None = None) -> None:
        """Set the base demands of a loading, apart from its fire."""
        base = self._in_file.copy()
        if loading.base_demands:
            given = np.full(len(self._network.nodes), np.nan)
            given[list(loading.base_demands)] = list(loading.base_demands.values())
            replaced = ~np.isnan(given[self._node])
            base[replaced] = (given[self._node] * self._is_first / self._network.units.flow)[replaced]
        if loading.demand_factors:
            factors = np.ones(len(self._network.nodes))
            factors[list(loading.demand_factors)] = list(loading.demand_factors.values())
            base *= factors[self._node]
        if cut_off is not None:
            base[np.isin(self._node, cut_off)] = 0
        self._set(base * loading.demand_factor)

    def hold(self, demand: Floats) -> None:
        """Make these the demands at all times. Every pattern becomes a constant 1, for good."""
        if self._multiplier != 1 or any(pattern != [1.0] for pattern in self._factors):
            one = np.ones(1)
            for pattern in range(1, len(self._factors)):
                self._project.call("setpattern", pattern, np.ctypeslib.as_ctypes(one), 1)
            self._project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
            self._factors, self._multiplier = [[1.0]] * len(self._factors), 1.0
        self._set(demand[self._node] * self._is_first / self._network.units.flow)

    def deliver_in_full(self) -> None:
        """Make a pressure-driven model demand-driven, for good."""
        self._project.call("setdemandmodel", 0, 0.0, 0.1, 0.5)

    def _set(self, base: Floats) -> None:
        for position in np.flatnonzero(base != self._base):
            self._project.call("setbasedemand", *self._categories[position], float(base[position]))
        self._base = base

    def _read_pattern(self, pattern: int) -> list[float]:
        periods = range(1, self._project.integer("getpatternlen", pattern) + 1)
        return self._project.each("getpatternvalue", c_double, ((pattern, period) for period in periods)) or [
            1.0
        ]
