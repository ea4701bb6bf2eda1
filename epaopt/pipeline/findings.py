"""All that a run found, in SI. Summaries, JSON and reports are made from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from epaopt.config.as_laid import unchanged
from epaopt.config.build import Built
from epaopt.config.hydrants import max_fire_flow
from epaopt.config.study import Study
from epaopt.epanet.inp import InpFile, Patched
from epaopt.pipeline.budgeting import missed_today
from epaopt.pipeline.easing import EasedLimit, eased_limits
from epaopt.pipeline.projects import Project, projects
from epaopt.problem.design import Design
from epaopt.problem.economics import Breakdown
from epaopt.problem.fire_table import FireTable
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP
from epaopt.problem.verdict import Verdict, Violation
from epaopt.simulation.fire_table import fire_table
from epaopt.validation.diagnosis import Diagnosis
from epaopt.validation.shortfalls import shortfalls
from epaopt.validation.written import Written

Status = Literal["optimal", "feasible", "infeasible", "not_found"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Before:
    """The network as it was given."""

    verdict: Verdict | None = None  # by EPANET alone
    covers_every_case: bool = True  # where there are very many, only the base case is run
    breakdown: Breakdown | None = None  # its own sizes at catalogue prices, where the study pays for them all
    unpriced: int = 0  # pipes in sizes that the catalogue lacks
    other_roughness: int = 0  # pipes that `breakdown` prices as new ones of another roughness
    problem: Problem | None = None  # as stated, where it is another file than the findings' own


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """It pickles. After `optimize`, a design is here only if it meets the limits; after `check`, always.

    After `fireflow` there is neither a design nor a verdict. The fire tables are made when first asked for.
    """

    command: Literal["optimize", "check", "fireflow"]
    built: Built
    problem: Problem  # with its automatic limits, and eased where that was asked
    design: Design | None = None
    patched: Patched | None = None
    verdict: Verdict | None = None
    breakdown: Breakdown | None = None  # leaves out the `unpriced` pipes
    unpriced: tuple[int, ...] = ()  # `check`: links in sizes that the catalogue lacks
    before: Before = field(default_factory=Before)
    lower_bound: float | None = None
    no_bound_reason: str | None = None  # a clause
    proof: str | None = None  # a clause: why no design can meet the limits
    diagnosis: Diagnosis | None = None  # without a design
    seconds: float = 0.0
    simulations: int = 0
    history: tuple[tuple[float, float], ...] = ()  # (seconds, cost) at each improvement
    details: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    interrupted: bool = False
    retry_with: tuple[str, ...] | None = None  # without a design: arguments that lead to one
    sought_retry: bool = False  # so that no `retry_with` means that no arguments help

    @property
    def study(self) -> Study:
        return self.built.study

    @property
    def holds(self) -> bool:
        if self.command == "fireflow":
            return not (self.fire_table and self.fire_table.failing)
        return self.verdict is not None and self.verdict.holds

    @cached_property
    def as_written(self) -> tuple[InpFile, Problem] | None:
        """The design's file, and its cases with the limits as they were stated. None without a design."""
        if self.command != "optimize" and (self.patched is None or self.patched.data == self.built.file.data):
            return self.built.file, unchanged(self.built.problem)[0]
        if self.design is None or self.patched is None:
            return None
        written = Written(
            replace(self.problem, loadings=self.built.problem.loadings), self.design, self.patched
        )
        return written.file, written.problem

    @cached_property
    def fire_table(self) -> FireTable | None:
        """Of the design. None without one, without a fire, or after Ctrl-C."""
        return self._table_of(self.as_written[1]) if self._tabulates and self.as_written else None

    @cached_property
    def fire_table_before(self) -> FireTable | None:
        given = self.built.problem if self.command == "optimize" else self.before.problem
        return self._table_of(unchanged(given)[0]) if self._tabulates and given else None

    def make_fire_tables(self) -> None:
        _ = self.fire_table, self.fire_table_before

    def amended(self, **changes: Any) -> "Findings":
        """A copy that keeps the fire tables that have been made."""
        copy, made = replace(self, **changes), vars(self).keys() & {"fire_table", "fire_table_before"}
        vars(copy).update({name: vars(self)[name] for name in made})
        return copy

    @property
    def _tabulates(self) -> bool:
        return not self.interrupted and any(case.fire for case in self.built.problem.loadings)

    def _table_of(self, problem: Problem) -> FireTable:
        return fire_table(problem, max_fire_flow(self.study, problem.network))

    @cached_property
    def projects(self) -> tuple[Project, ...]:
        """Of what `optimize` found, in the order that mends most for the money. None after Ctrl-C."""
        if self.command != "optimize" or self.design is None or self.verdict is None or self.interrupted:
            return ()
        today = self.before.verdict if self.before.covers_every_case and not self.eased else None
        return tuple(projects(self.problem, self.design, self.verdict, today))

    @cached_property
    def project_of(self) -> dict[int, int]:
        """By link, the number of its project, from 1."""
        return {link: number for number, one in enumerate(self.projects, 1) for link in one.links}

    @cached_property
    def unmet(self) -> dict[str, float]:
        """The nodes and hydrants that a budget leaves short, each with its worst miss, largest first."""
        return shortfalls(self.problem, self.verdict.unmet) if self.verdict and self.design else {}

    @cached_property
    def short_today(self) -> dict[str, float] | None:
        """As `unmet`, of the network as given. None without a budget, and after `check`."""
        if self.problem.budget is None or self.command != "optimize":
            return None
        return shortfalls(self.problem, missed_today(self.problem))

    @property
    def mended(self) -> list[str] | None:
        today = self.short_today if self.holds else None
        return None if today is None else [name for name in today if name not in self.unmet]

    @property
    def cost_of_rules(self) -> float | None:
        """Over the cheapest design that was found without the rules of construction."""
        free = self.details.get("cost_without_rules")
        return None if free is None or self.cost is None else max(round(self.cost - free, 6), 0.0)

    @property
    def eased(self) -> list[EasedLimit]:
        return eased_limits(self.built.problem, self.problem) if self.study.eases_limits else []

    @property
    def cost(self) -> float | None:
        return None if self.breakdown is None or self.unpriced else self.breakdown.total

    @property
    def cost_before(self) -> float | None:
        return self.before.breakdown.total if self.before.breakdown else None

    @property
    def gap(self) -> float | None:
        if self.cost is None or self.lower_bound is None:
            return None
        return (self.cost - self.lower_bound) / abs(self.cost) if self.cost else 0.0

    @property
    def status(self) -> Status:
        if not self.holds:
            return "infeasible" if self.proof or self.command != "optimize" else "not_found"
        return "optimal" if self.gap is not None and self.gap <= OPTIMAL_GAP else "feasible"

    @property
    def violations(self) -> tuple[Violation, ...]:
        """Without a design, those of the one that came nearest."""
        if self.diagnosis is not None:
            return tuple(finding.violation for finding in self.diagnosis.findings)
        return () if self.verdict is None else self.verdict.violations
