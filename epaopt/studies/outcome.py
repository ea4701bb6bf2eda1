"""What a study of many scenarios found. Tables, JSON and reports are made from it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from epaopt.config.study import Study
from epaopt.pipeline.findings import Findings
from epaopt.problem.network import Network

Kind = Literal["sweep", "compare", "trade_off", "alternatives"]


@dataclass(frozen=True, eq=False, kw_only=True)
class ScenarioResult:
    """How one scenario came out."""

    name: str
    values: dict[str, Any] = field(default_factory=dict)  # the varied settings as typed, fit for JSON
    numbers: dict[str, float] = field(default_factory=dict)  # those that are numbers, in SI
    findings: Findings | None = None  # None where the scenario failed, does not apply or was not reached
    output: str | None = None  # where its design was written
    reason: str | None = None  # a sentence, wherever there are no findings
    state: Literal["done", "error", "not_applicable", "not_found", "not_run"] = "done"
    resilience: float | None = None  # Todini's index
    difference: float | None = None  # alternatives: the least share of length unlike an earlier design
    resumed: bool = False  # taken over from an earlier run of the same scenario

    @property
    def holds(self) -> bool:
        return self.findings is not None and self.findings.holds

    @property
    def cost(self) -> float | None:
        return self.findings.cost if self.findings and self.holds else None

    @property
    def status(self) -> str:
        return self.state if self.findings is None else self.findings.status


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResult:
    kind: Kind
    study: Study  # what the scenarios share
    network: Network
    keys: tuple[str, ...]  # the varied settings, in the order asked for; `scenario` comes first
    cases: tuple[ScenarioResult, ...]
    arguments: dict[str, Any] = field(default_factory=dict)  # of the call, beyond the study's settings
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    interrupted: bool = False
