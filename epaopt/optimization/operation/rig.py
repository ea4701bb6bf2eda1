"""Runs designs through whole loadings, and keeps the list of the loadings that bind."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.operation.margins import Margins
from epaopt.optimization.operation.tanks import Tanks
from epaopt.optimization.search.decisions import Decisions
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.network import NodeKind
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.linear import Devices, Lineariser
from epaopt.simulation.simulator import SimulationResults, Simulator, verdict_version
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import largest_design
from epaopt.validation.checks import Check

NOISE = 2e-5  # m
_BROKEN = 1e3  # the shortfall of a run that does not converge, or that cuts a demand off
_DEEP = 100.0  # m: beyond this a miss counts by its logarithm
_STEP_OVERHEAD = 60  # what a step costs whatever the network's size, in links
_MOST_KEPT = 8e6  # steps times links in the records of one trial, beyond its first loading's
_MOST_NEW_PERIODS = 6  # failing loadings of many steps that join at one time


class OutOfTime(Exception):
    """The deadline has passed."""


@dataclass(frozen=True, eq=False)
class Case:
    """One loading's run."""

    results: SimulationResults
    margin: Floats  # per column of Margins, at its worst step

    @property
    def is_broken(self) -> bool:
        return self.results.unbalanced_at is not None or bool(self.results.unserved)

    @cached_property
    def shortfall(self) -> float:
        return _BROKEN * self.is_broken + float(
            _DEEP * np.log1p(-self.margin[self.margin < -NOISE] / _DEEP).sum()
        )


@dataclass(frozen=True, eq=False)
class Trial:
    design: Design
    cost: float
    cases: dict[int, Case]  # by position in Problem.loadings
    shortfall: float
    is_complete: bool  # every loading ran, though `cases` keeps only those that bind

    @property
    def holds(self) -> bool:
        return not self.shortfall

    @property
    def is_broken(self) -> bool:
        return any(case.is_broken for case in self.cases.values())

    @cached_property
    def worst_miss(self) -> float:
        return float(np.clip(-min(case.margin.min() for case in self.cases.values()), 0, _BROKEN))


class Rig:
    """`work` counts hydraulic steps solved or linearised, times the network's size."""

    def __init__(self, problem: Problem, lifts: tuple[HeadChoice, ...]) -> None:
        self.problem, self.network, self.lifts = problem, problem.network, lifts
        nodes, links = self.network.nodes, self.network.links
        self.simulator, self.laws = Simulator(problem), OptionHydraulics(problem)
        self.margins = Margins(problem, self.laws)
        self.largest = Design(largest_design(problem).option, choices=lifts)
        self.simulator.apply(self.largest)
        highest = np.zeros(len(nodes))
        if self.margins.has_classes:
            highest = self.simulator.run(problem.loadings[0]).highest_head - nodes.elevation
        self.decisions = Decisions(problem, self.laws, np.maximum(highest[links.start], highest[links.end]))
        self.devices, self.lineariser = Devices(self.simulator.engine), Lineariser(self.network)
        self.tanks = Tanks(self.simulator.engine)
        every = np.arange(len(links))
        self.incidence = sp.csr_matrix(  # each node's net inflow from the flows
            (np.repeat([-1.0, 1.0], len(links)), (np.append(links.start, links.end), np.tile(every, 2))),
            shape=(len(nodes), len(links)),
        )
        self.step_work = len(links) + _STEP_OVERHEAD
        self.work = self.simulations = 0
        self.deadline = np.inf  # on the monotonic clock
        self.binding: set[int] = {0}
        self.dearest = float(problem.options.cost.max(axis=1).sum()) or 1.0
        decided = [lift.index for lift in lifts if lift.kind == "pump"]
        self.energy_price = problem.economics.energy_weight * ~np.isin(self.simulator.pumps, decided)

    def design(self, choice: Ints) -> Design:
        return Design(self.decisions.option(choice), choices=self.lifts)

    def run(self, design: Design) -> Trial:
        """In the loadings known to bind."""
        self.simulator.apply(design)
        self.simulations += 1
        cases = {position: self._case(position, design) for position in sorted(self.binding)}
        own = cases[0].results
        cost = float(
            design.blend(self.problem.options.cost).sum() + own.shares @ own.power @ self.energy_price
        )
        return Trial(
            design, cost, cases, _shortfall(cases.values()), len(cases) == len(self.problem.loadings)
        )

    def sweep_work(self, trial: Trial) -> int:
        """About what `completed` would take."""
        left = [case for position, case in enumerate(self.problem.loadings) if position not in trial.cases]
        return self.step_work * sum(1 if case.fire else len(trial.cases[0].results.times) for case in left)

    def is_touchy(self, trial: Trial) -> bool:
        """Whether tanks switch links so often that only a gentle change leaves their order alone."""
        return bool(len(self.tanks)) and self.tanks.switch_often(trial.cases[0].results)

    def too_weak(self, trial: Trial) -> Bools | None:
        """Per decision and option, whether its pressure class is below what the pipe now sees."""
        if not self.margins.has_classes:
            return None
        nodes, links = self.network.nodes, self.network.links
        highest = (
            np.max([case.results.highest_head for case in trial.cases.values()], axis=0) - nodes.elevation
        )
        highest[nodes.kind == NodeKind.RESERVOIR] = -np.inf
        seen = np.maximum(highest[links.start], highest[links.end])
        return np.asarray(
            self.decisions.members @ (self.problem.options.pressure_class < seen[:, None] - NOISE) > 0
        )

    def completed(self, trial: Trial) -> Trial:
        """With the other loadings run too. Those that fail worst bind from now on."""
        if trial.is_complete:
            return trial
        if self.simulator.design is not trial.design:
            self.simulator.apply(trial.design)
        failing, shortfall = dict[int, Case](), trial.shortfall
        for position in range(len(self.problem.loadings)):
            if position not in trial.cases and (case := self._case(position, trial.design)).shortfall:
                failing[position], shortfall = case, shortfall + case.shortfall
                if not len(failing) % 256:
                    failing = self._worst(failing)
        cases = trial.cases | self._worst(failing)
        if len(cases) * self.step_work * _mean_steps(cases.values()) > 2 * _MOST_KEPT:
            cases = {0: cases[0]} | self._worst(cases, len(cases))
        self.binding = set(cases)
        return replace(trial, cases=cases, shortfall=shortfall, is_complete=True)

    def confirmed(self, trial: Trial) -> Trial:
        """A complete trial that holds, judged as the verdict will. Runs that fail replace its own."""
        failing = {}
        for auditor in self._auditors:
            if auditor.simulator is self.simulator:
                checks: Iterable[Check] = (
                    auditor.check(trial.design, self.problem.loadings[position], case.results)
                    for position, case in trial.cases.items()
                )
                positions: Iterable[int] = trial.cases
            else:
                checks, positions = auditor.checks(trial.design), range(len(self.problem.loadings))
            for position, check in zip(positions, checks, strict=True):
                self.work += (
                    self.step_work * len(check.results.times) * (auditor.simulator is not self.simulator)
                )
                if any(check.misses(0.9 * auditor.tolerance, auditor.judges_tanks)):
                    failing[position] = self._judged(position, check.results, trial.design)
            if failing:
                worst = self._worst(failing)
                self.binding = self.binding | worst.keys()
                return replace(
                    trial, cases=trial.cases | worst, shortfall=_shortfall(failing.values()) + NOISE
                )
        return trial

    @cached_property
    def _auditors(self) -> tuple[Auditor, Auditor]:
        exact = Auditor(self.problem)
        if self.simulator.version == verdict_version(self.network):
            exact.simulator = self.simulator
        return exact, Auditor(self.problem, accuracy=None)

    @property
    def time_left(self) -> float:
        return self.deadline - time.monotonic()

    def mind_the_time(self) -> None:
        if self.time_left < 0:
            raise OutOfTime

    def _case(self, position: int, design: Design) -> Case:
        self.mind_the_time()
        results = self.simulator.run(self.problem.loadings[position])
        self.work += self.step_work * len(results.times)
        return self._judged(position, results, design)

    def _judged(self, position: int, results: SimulationResults, design: Design) -> Case:
        loading, options = self.problem.loadings[position], [design.option]
        if design.splits:
            options.append(design.option.copy())
            options[1][list(design.splits)] = [split.option for split in design.splits.values()]
        margins = [self.margins.table(loading, results, option).min(axis=0) for option in options]
        return Case(results, np.minimum(margins[0], margins[-1]))

    def _worst(self, cases: dict[int, Case], most_periods: int = _MOST_NEW_PERIODS) -> dict[int, Case]:
        kept, room = {}, _MOST_KEPT
        for position in sorted(cases, key=lambda position: cases[position].margin.min()):
            steps = len(cases[position].results.times)
            if room > 0 and (steps == 1 or most_periods > 0):
                kept[position], room = cases[position], room - steps * self.step_work
                most_periods -= steps > 1
        return kept


def _shortfall(cases: Iterable[Case]) -> float:
    return sum(case.shortfall for case in cases)


def _mean_steps(cases: Iterable[Case]) -> float:
    return float(np.mean([len(case.results.times) for case in cases]))
