"""What every step of the search works on: the engines, the decisions and the margins of one problem."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.decisions import Decisions
from epaopt.optimization.search.margins import Margins
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE_AT_FILE_ACCURACY
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.linear import Devices, Linearisation, Lineariser
from epaopt.simulation.steady import SLACK, SnapshotSimulator, State, is_steady
from epaopt.solvers.matrix import MatrixSolver

_ACCURACY = 1e-5
SLACK_AS_SAVED = 0.9 * TOLERANCE_AT_FILE_ACCURACY
_UNBALANCED_MARGIN = -1e6


@dataclass(frozen=True, eq=False)
class Point:
    """A design with one size per pipe, simulated."""

    choice: Ints
    cost: float
    states: list[State]
    reading: Floats  # per row of Margins
    weight: Floats
    margin: Floats

    @cached_property
    def holds(self) -> bool:
        return bool(self.margin.min(initial=0.0) >= -SLACK)

    @cached_property
    def shortfall(self) -> float:
        return float(-np.minimum(self.margin + SLACK, 0).sum())

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfall, self.cost

    @property
    def balanced(self) -> bool:
        return all(state.balanced for state in self.states)


def just_under(cost: float) -> float:
    """The ceiling for a design that is cheaper by more than rounding."""
    return cost - 1e-10 * abs(cost)


class Bench:
    """`deadline` is a time on the monotonic clock, after which steps return what they have.

    `spare` is what each margin of a design with one size per pipe must keep, until the next task begins.
    """

    def __init__(
        self,
        problem: Problem,
        snapshots: Sequence[Snapshot],
        solver: Solver = "highs",
        lifts: tuple[HeadChoice, ...] = (),
    ) -> None:
        self.problem, self.network, self.snapshots, self.lifts = (
            problem,
            problem.network,
            tuple(snapshots),
            lifts,
        )
        self.simulator = SnapshotSimulator(problem, snapshots, _ACCURACY)
        self.hydraulics = self.simulator.hydraulics
        self.margins = Margins(self.simulator)
        self.session = MatrixSolver(solver, bare=True)
        self.work = 0  # steps taken, each about one factorisation and one LP
        links, nodes = self.network.links, self.network.nodes
        self.links = np.arange(len(links))
        self.roomiest = self.simulator.simulate(Design(problem.options.count - 1, choices=lifts))
        pressure = np.max([state.head for state in self.roomiest], axis=0) - nodes.elevation
        pressure *= nodes.tests_pressure_class
        self.decisions = Decisions(
            problem, self.hydraulics, np.maximum(pressure[links.start], pressure[links.end])
        )
        self.incidence = sp.csr_matrix(  # net inflow of each node from the flows
            (
                np.repeat([-1.0, 1.0], len(links)),
                (np.concatenate([links.start, links.end]), np.tile(self.links, 2)),
            ),
            shape=(len(nodes), len(links)),
        )
        self._devices = Devices(self.simulator.engines[0])
        self.lineariser = Lineariser(self.network)
        self.begin(inf)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    def begin(self, deadline: float) -> None:
        """Start a task whose result does not depend on the tasks before it."""
        self.deadline, self._cold, self.spare = deadline, True, np.zeros(len(self.margins))

    def design(self, choice: Ints) -> Design:
        return Design(self.decisions.option(choice), choices=self.lifts)

    def evaluate(self, choice: Ints) -> Point:
        design = self.design(choice)
        for engine in self.simulator.engines:
            engine.apply(design)
        states = self.solve()
        reading, (offset, weight) = self.margins.read(states), self.margins.terms(design.option)
        cost = self.decisions.cost_of(choice) + self.running_cost(states)
        margin = self.checked(offset + weight * reading - self.spare, states)
        return Point(choice, cost, states, reading, weight, margin)

    def holds_as_saved(self, design: Design) -> bool:
        """Whether a design that holds will also seem to at the file's own accuracy, as the user sees it."""
        if not is_steady(self.problem):
            return True
        states = self._as_saved.simulate(design, cold=True)
        return self._as_saved.shortfall(design, states) <= SLACK_AS_SAVED

    def margin_as_saved(self, choice: Ints) -> Floats:
        design = self.design(choice)
        states = self._as_saved.simulate(design, cold=True)
        offset, weight = self.margins.terms(design.option)
        return self.checked(offset + weight * self.margins.read(states), states)

    @cached_property
    def _as_saved(self) -> SnapshotSimulator:
        return SnapshotSimulator(self.problem, self.snapshots, accuracy=None)

    def solve(self) -> list[State]:
        cold, self._cold = self._cold, False
        return self.simulator.solve(cold)

    def checked(self, margin: Floats, states: Sequence[State]) -> Floats:
        return margin if all(state.balanced for state in states) else np.full(len(margin), _UNBALANCED_MARGIN)

    def running_cost(self, states: Sequence[State]) -> float:
        priced = zip(self.snapshots, states, strict=True)
        return sum(
            float(case.head_price @ state.head) for case, state in priced if case.head_price is not None
        )

    def linearise(self, case: int, state: State, pipe_gradient: Floats) -> Linearisation:
        snapshot = self.snapshots[case]
        return self.lineariser.at(
            state, self._devices.gradients(state, snapshot.closed, snapshot.setting, pipe_gradient)
        )
