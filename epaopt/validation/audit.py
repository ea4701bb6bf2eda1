"""Judges designs in memory: every loading, every hydraulic step, every limit."""

from collections.abc import Iterator
from dataclasses import dataclass

from epaopt.epanet.toolkit.locate import Version
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE, TOLERANCE_AT_FILE_ACCURACY
from epaopt.problem.loadings import Loading
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.verdict import Readings, Violation
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.laws import OptionHydraulics
from epaopt.simulation.simulator import ACCURACY, SimulationResults, Simulator, verdict_version
from epaopt.support.shares import part_of
from epaopt.validation.checks import Check, severity
from epaopt.validation.readings import ReadingsCollector


@dataclass(frozen=True, eq=False)
class Audit:
    violations: tuple[Violation, ...]  # worst first
    readings: Readings
    fell_back: bool  # some run converged only at the file's own accuracy

    @property
    def holds(self) -> bool:
        return not self.violations


class Auditor:
    """In the verdict's engine unless `version` says otherwise.

    `accuracy` None keeps the file's own. It has the wider tolerance, and leaves the tanks unjudged.
    `in_batches` solves many fires ten times as fast, but not by EPANET.
    """

    def __init__(
        self,
        problem: Problem,
        version: Version | None = None,
        accuracy: float | None = ACCURACY,
        in_batches: bool = False,
    ) -> None:
        self.problem = problem
        kind = BatchSimulator if in_batches else Simulator
        self.simulator = kind(problem, version or verdict_version(problem.network), accuracy, condenses=True)
        self.laws = OptionHydraulics(problem)
        self.tolerance = TOLERANCE if accuracy else TOLERANCE_AT_FILE_ACCURACY
        self.judges_tanks = bool(accuracy)

    def audit(self, design: Design, apply: bool = True, base: SimulationResults | None = None) -> Audit:
        """Without `apply`, the engine keeps the sizes that it read, and `design` only describes them.

        `base` is the run of the first loading, if that has been made.
        """
        collector, violations = ReadingsCollector(self.problem.network), list[Violation]()
        fell_back = False
        for check in self.checks(design, apply, base):
            fell_back |= check.results.fell_back and check.results.unbalanced_at is None
            collector.add(check)
            violations += check.violations(self.tolerance, self.judges_tanks)
        return Audit(
            tuple(sorted(violations, key=severity)),
            collector.readings(),
            fell_back,
        )

    def holds(self, design: Design) -> bool:
        """Stops at the first loading that fails."""
        return not any(any(check.misses(self.tolerance, self.judges_tanks)) for check in self.checks(design))

    def checks(
        self, design: Design, apply: bool = True, base: SimulationResults | None = None
    ) -> Iterator[Check]:
        if apply:
            self.simulator.apply(design)
        return (
            self.check(design, loading, base if base and not position else self._run(position))
            for position, loading in enumerate(self.problem.loadings)
        )

    def check(self, design: Design, loading: Loading, results: SimulationResults) -> Check:
        return Check(self.problem, self.laws, design, loading, results)

    def _run(self, position: int) -> SimulationResults:
        stage = "Checking the limits" if self.simulator.accuracy else "Checking at the file's accuracy"
        loadings = self.problem.loadings
        with part_of(stage, position / len(loadings), (position + 1) / len(loadings)):
            return self.simulator.run(loadings[position])

    def snapshot(self, design: Design, violation: Violation) -> Snapshot | None:
        """The step at which the design fails, frozen; None if EPANET cannot solve it."""
        self.simulator.apply(design)
        loading = next(case for case in self.problem.loadings if case.name == violation.loading)
        return next(iter(self.simulator.snapshots(loading, [violation.time])), None)
