"""What a study of many cases found. Tables, JSON and reports are made from it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from epaopt.config.study import Study
from epaopt.problem.network import Network
from epaopt.result import Result

Kind = Literal["sweep", "compare", "trade_off", "alternatives"]


@dataclass(frozen=True, eq=False, kw_only=True)
class CaseResult:
    name: str
    values: dict[str, Any] = field(default_factory=dict)  # the varied settings as typed, fit for JSON
    numbers: dict[str, float] = field(default_factory=dict)  # those that are numbers, in SI
    result: Result | None = None  # None where the case failed, does not apply or was not reached
    reason: str | None = None  # a sentence, wherever there is no design that holds
    state: Literal["done", "error", "not_applicable", "not_found", "not_run"] = "done"
    resilience: float | None = None  # Todini's index
    difference: float | None = None  # alternatives: the least share of length unlike an earlier design
    resumed: bool = False  # taken over from an earlier run of the same case

    @property
    def holds(self) -> bool:
        return self.result is not None and self.result.holds

    @property
    def status(self) -> str:
        return self.state if self.result is None else self.result.status


@dataclass(frozen=True, eq=False, kw_only=True)
class StudyResult:
    kind: Kind
    study: Study  # what the cases share
    network: Network
    keys: tuple[str, ...]  # the varied settings, in the order asked for; `scenario` comes first
    cases: tuple[CaseResult, ...]
    arguments: dict[str, Any] = field(default_factory=dict)  # of the call, beyond the study's settings
    seconds: float = 0.0
    warnings: tuple[str, ...] = ()
    interrupted: bool = False
