"""Turns a relaxed design into one that can be built, with at most two sizes in a pipe."""

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.flows import FlowSearch
from epaopt.optimization.search.relaxed import Blend, rungs_around
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action, chosen
from epaopt.simulation.steady import SLACK, SnapshotSimulator

_LENGTH_STEP = 0.01  # m
_SHORTEST_PIECE = 0.1  # m
_FIRST_SPARE = 5e-5  # m, against what the last step and the rounding of lengths leave
_ROUNDS = 10


class Splitter:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._simulator = SnapshotSimulator(bench.problem, bench.snapshots)

    def finished(self, position: Floats, flow: Floats, ceiling: float) -> tuple[Design, float] | None:
        """A split design near this position that holds, and its cost, if that is under the ceiling."""
        bench, spare = self._bench, _FIRST_SPARE
        reach, is_free = 0.5, np.ones(len(position))
        for _ in range(_ROUNDS):
            relaxed = FlowSearch(bench, position, flow, reach=reach * is_free, spare=spare).run(
                60, 1e-7, ceiling
            )
            if relaxed.value > ceiling or bench.out_of_time:
                return None
            point, reach = relaxed.point, 0.1
            goes_up, goes_down = self._unbuildable(point)
            position = np.where(
                goes_up,
                np.ceil(point.position),
                np.where(goes_down, np.floor(point.position), point.position),
            )
            is_free[goes_up | goes_down] = 0
            flow = point.states[0].flow
            if not (goes_up | goes_down).any():
                design = self._design(point)
                states = self._simulator.simulate(design, cold=True)
                if self._simulator.shortfall(design, states) <= SLACK and bench.holds_as_saved(design):
                    return design, float(design.blend(bench.problem.options.cost).sum()) + bench.running_cost(
                        states
                    )
                spare *= 4
        return None

    def _unbuildable(self, point: Blend) -> tuple[Bools, Bools]:
        """The mixed decisions that must take their upper size, and those that must take their lower one."""
        bench, options, margins = self._bench, self._bench.problem.options, self._bench.margins
        is_new = (chosen(options.action, point.lower) == Action.NEW) & (
            chosen(options.action, point.upper) == Action.NEW
        )
        breaks = []
        for option in (point.lower, point.upper):
            offset, weight = margins.terms(option)
            broken = margins.link[(offset + weight * point.reading < -SLACK) & (margins.link >= 0)]
            breaks.append(np.isin(bench.links, broken))
        too_short = bench.network.links.length < 4 * _SHORTEST_PIECE
        up = breaks[0] | ~(is_new & options.may_be_split) | too_short
        is_mixed = rungs_around(bench, point.position)[2] > 0
        goes_up, goes_down = (is_mixed & (bench.decisions.members @ links > 0) for links in (up, breaks[1]))
        return goes_up & ~goes_down, goes_down

    def _design(self, point: Blend) -> Design:
        """The larger piece lies upstream, and is rounded up."""
        option, splits = point.lower.copy(), {}
        for link in np.flatnonzero(point.share).tolist():
            length = float(self._bench.network.links.length[link])
            larger = max(np.ceil(point.share[link] * length / _LENGTH_STEP) * _LENGTH_STEP, _SHORTEST_PIECE)
            if larger > length - _SHORTEST_PIECE:
                option[link] = point.upper[link]
            elif point.states[0].flow[link] >= 0:
                option[link], splits[link] = (
                    point.upper[link],
                    Split(int(point.lower[link]), float(1 - larger / length)),
                )
            else:
                splits[link] = Split(int(point.upper[link]), float(larger / length))
        return Design(option, splits, self._bench.lifts)
