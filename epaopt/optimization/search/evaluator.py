"""Runs designs through the active loadings. A steady network is a period of one step."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import inf

import numpy as np

from epaopt.optimization.search.budget.score import Score
from epaopt.optimization.search.constraints import NO_LIMIT, TOTALS, Constraints
from epaopt.optimization.search.construction.rules import Rules
from epaopt.optimization.search.decision_variables import DecisionVariables
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.many_fires import ManyFires
from epaopt.optimization.search.operating_totals import operating_totals
from epaopt.optimization.search.pipe_variables import PipeVariables
from epaopt.optimization.search.sensitivities.tanks import Tanks
from epaopt.optimization.search.settings import Settings
from epaopt.optimization.search.totals import margins_of, totals_of
from epaopt.problem import objective
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.base import Choice
from epaopt.problem.design import Design
from epaopt.problem.operating_rules import most_steps
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.problem.verdict import PumpDuty
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.billing import running_costs, water_lost
from epaopt.simulation.frozen_steps import FrozenSimulator, FrozenSteps
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.linear import Devices, Lineariser
from epaopt.simulation.pumps import pump_duties
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import Simulator, verdict_version
from epaopt.simulation.steady import SLACK
from epaopt.solvers.matrix import MatrixSolver

_UNBALANCED_MARGIN = -1e6
_SETTLING_RUNS = 4
_PART_OF_A_NODE = 0.3
_MOST_SINGLED_OUT = 30
_MOST_ENGINES = 8  # steady loadings that each keep their last flows


class Evaluator:
    """`deadline` is a time on the monotonic clock, after which steps return what they have.

    `work` counts steps, each about one factorisation and one LP. `reserve` is what the margins of a loading
    must keep, until the next task begins.
    """

    def __init__(
        self,
        problem: Problem,
        solver: Solver = "highs",
        settings: Settings | None = None,
        frozen: FrozenSteps | None = None,
    ) -> None:
        self.problem, self.network, self.settings = problem, problem.network, settings or Settings()
        self.laws, self.lineariser = OptionHydraulics(problem), Lineariser(self.network)
        self.solver, self.work, self.simulations = MatrixSolver(solver, bare=True), 0, 0
        self.links, self.totals = (
            np.arange(len(self.network.links)),
            [*totals_of(problem), *operating_totals(problem)],
        )
        self.total_nodes = np.concatenate([np.zeros(0, int), *(total.nodes for total in self.totals)])
        self.decisions = DecisionVariables(problem.decisions)
        self._needs_duties = bool(problem.decisions) or objective.needs_duties(problem)
        ordinary = [k for k, loading in enumerate(problem.loadings) if not loading.is_emergency]
        usual = [k for k in ordinary if not (k and problem.loadings[k].is_static)]
        steady = [] if self.network.duration else usual[:_MOST_ENGINES]
        # Where links switch, the two versions of EPANET differ by more than noise.
        version = (
            verdict_version(self.network) if self.network.duration or self.network.has_controls else None
        )
        self.simulator = FrozenSimulator(problem, frozen) if frozen else BatchSimulator(problem, version)
        self._steady = {0: self.simulator} if frozen else {k: Simulator(problem, version) for k in steady}
        if problem.operating_rules:
            self.simulator.most_steps = most_steps(self.network)
        self.fires = ManyFires(self.simulator, self.settings.many_fires)
        self._always_active = {
            0,
            *[len(problem.loadings)] * bool(len(self.fires.nodes)),
            *(usual if problem.decisions else steady),
        }
        self.score = Score(problem, problem.budget) if problem.budget else None
        if self.score:
            self._always_active |= self.score.loadings.difference(self.fires.positions.tolist())
        self.tanks = Tanks(self.simulator.engine, is_frozen=bool(frozen))
        self._devices: tuple[tuple[Choice, ...], Devices] = (), Devices(self.simulator.engine)
        self.pipes = PipeVariables(problem, self.laws, self._highest_pressure(ordinary))
        self.rules = Rules(problem, self.pipes) if Rules.apply_to(problem) else None
        self._floors = np.full(len(self.network.nodes), -np.inf)
        for floor in problem.tank_floors:
            self._floors[floor.node] = floor.last_head if self.network.nodes.switches[floor.node] else -np.inf
        self.constraints = self.constraints_of([0])
        self.begin(inf)

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self.deadline

    @cached_property
    def largest(self) -> SimulationResults:
        """The base case with the largest pipes."""
        self.simulator.apply(self._largest_design)
        return self.simulator.run(self.problem.loadings[0])

    def size(self, evaluation: Evaluation) -> int:
        """What simulating it takes, in links solved."""
        steps = sum(len(run.times) for run in evaluation.runs) + len(self.fires.positions) // 4
        return steps * len(self.links) + (steps - 1) * self.settings.links_per_step

    def running_cost(self, evaluation: Evaluation) -> float:
        """As a scale for fines, so hours at a negative price add to it too."""
        return float(np.abs(running_costs(self.problem, evaluation.runs[0])).sum())

    def typical_gain(self, choice: Ints) -> float:
        """Of one move, in the objective."""
        return _PART_OF_A_NODE if self.score else self.pipes.typical_saving(choice)

    def is_slow(self, evaluation: Evaluation) -> bool:
        """Whether a simulation takes far longer than choosing moves in one region."""
        return self.size(evaluation) > self.settings.slow_size

    def begin(self, deadline: float, active: Iterable[int] = ()) -> None:
        """Start a task whose result does not depend on the tasks before it."""
        self.deadline, self._cold, self.reserve = deadline, True, dict[int, Floats]()
        self.activate(active)
        self.pipes.allow(None)

    def activate(self, loadings: Iterable[int]) -> None:
        """These are places in Problem.loadings."""
        if (active := tuple(sorted({*self._always_active, *loadings}))) != self.constraints.loadings:
            self.constraints = self.constraints_of(active)

    def join(self, misses: Mapping[int, Floats]) -> bool:
        """Of these loadings, those that are missed worst become active. False if all are already."""
        active = self.constraints.loadings
        new = sorted(misses.keys() - {*active, TOTALS}, key=lambda position: -misses[position].max(initial=0))
        self.activate([*active, *new[: self.settings.new_cases + len(active)]])
        return bool(new)

    def single_out_fires(self, evaluation: Evaluation) -> bool:
        """The one of many fires that it misses worst becomes a case of its own, with a row for each node."""
        active = self.constraints.loadings
        if not len(self.fires.positions) or len(active) > _MOST_SINGLED_OUT or self.out_of_time:
            return False
        least = evaluation.margin[evaluation.constraints.spans[-1]].reshape(-1, 2).min(axis=1)
        worst = int(self.fires.positions[least.argmin()])
        if is_new := least.min() < -SLACK and worst not in active:
            self.activate([*active, worst])
        return bool(is_new)

    def start(self, design: Design) -> Evaluation:
        return self.evaluate(self.pipes.choice_of(design), self.decisions.values_of(design))

    def evaluate(self, choice: Ints, values: Floats, like: Design | None = None) -> Evaluation:
        """With the pipes of `like`, if given. Values that follow from a simulation are put right.

        A choice of whole sizes is first brought into line with the rules of construction.
        """
        rules = None if like else self.rules
        choice = rules.conformed(choice) if rules else choice
        choices = self.decisions.choices(values)
        design = replace(like, choices=choices) if like else Design(self.pipes.option(choice), {}, choices)
        runs, duties = self._simulated(design)
        for _ in range(_SETTLING_RUNS if choices else 0):
            if (
                choices := self.decisions.settled(design, {duty.pump: duty for duty in duties})
            ) == design.choices:
                break
            design = replace(design, choices=choices)
            (runs, duties), values = self._simulated(design), self.decisions.values_of(design)
        constraints = self.constraints
        reading = constraints.read(runs, margins_of(self.totals, design, runs[0]))
        offset, weight = constraints.terms(design)
        margin = offset + weight * reading
        for position, reserve in self.reserve.items():
            margin[constraints.span_of[position]] -= reserve
        lapsed = ~np.isfinite(margin)
        if len(advice := constraints.advice):
            fails = any(run.is_broken for run in runs) or np.delete(margin, advice).min(initial=0) < -SLACK
            own = advice[(constraints.case[advice] == 0) & ~constraints.is_upper[advice]]
            if is_erratic := self.tanks.switch_often(runs[0]):  # so the lowest level must do for the last
                margin[own] = np.minimum(margin[own], reading[own] - self._floors[constraints.element[own]])
            is_upper = constraints.is_upper[advice]
            lapsed[advice] |= np.where(
                margin[advice] < 0, is_upper | (not fails), is_upper & (not is_erratic)
            )
        if lapsed.any():
            margin[lapsed], weight, reading[lapsed] = NO_LIMIT, np.where(lapsed, 0.0, weight), 0.0
        if any(run.unbalanced_at is not None for run in runs):
            margin[:] = _UNBALANCED_MARGIN
        lost = water_lost(runs[0]) if self.problem.economics.water_weight else 0.0
        cost, devices = objective.cost(self.problem, design, duties, lost), self._devices[1]
        standing = self.score.standing(constraints, runs, margin, cost) if self.score else None
        cost = self.score.of(standing) if self.score and standing else cost
        hydraulics, can_be_built = (
            (constraints, runs, devices, reading, weight, margin),
            not rules or rules.are_met(choice),
        )
        return Evaluation(choice, values, design, cost, *hydraulics, can_be_built, standing)

    def constraints_of(self, loadings: Sequence[int]) -> Constraints:
        usual_heads = (
            self.tanks.usual_heads if self.network.duration and not self.problem.operating_rules else None
        )
        return Constraints(
            self.problem, self.laws, loadings, (self.fires.nodes, self.total_nodes), usual_heads
        )

    def _simulated(self, design: Design) -> tuple[list[SimulationResults], Sequence[PumpDuty]]:
        cold, self._cold, self.simulations, runs = (
            self._cold,
            False,
            self.simulations + 1,
            list[SimulationResults](),
        )
        ordinary, loadings = [], self.problem.loadings
        for position in self.constraints.loadings:
            simulator = self._steady.get(position, self.simulator)
            if simulator.design is not design:
                simulator.apply(design)
            if position == len(loadings):
                assert isinstance(simulator, BatchSimulator)
                runs.append(self.fires.run(simulator, cold))
                continue
            # A fire that is active by itself has to be simulated by itself.
            run = (
                partial(simulator.rerun, cold=cold)
                if position in self._steady
                else partial(Simulator.run, simulator)
            )
            runs.append(run(loadings[position]))
            ordinary += runs[-1:] * (not loadings[position].is_emergency)
        if design.choices != self._devices[0]:
            self._devices = design.choices, Devices(simulator.engine)
        return runs, pump_duties(self.network, ordinary) if self._needs_duties else ()

    @property
    def _largest_design(self) -> Design:
        return Design(self.problem.options.count - 1, choices=self.decisions.choices(self.decisions.present))

    def _highest_pressure(self, loadings: list[int]) -> Floats:
        """Per link, with the largest pipes, where that rules out some pressure classes."""
        nodes, links = self.network.nodes, self.network.links
        if not np.isfinite(self.problem.options.pressure_class).any() or self.problem.operating_rules:
            return np.zeros(len(links))
        self.simulator.apply(self._largest_design)
        head = np.max([self.simulator.run(self.problem.loadings[k]).highest_head for k in loadings], axis=0)
        pressure = np.where(nodes.tests_pressure_class, head - nodes.elevation, 0.0)
        return np.asarray(np.maximum(pressure[links.start], pressure[links.end]))
