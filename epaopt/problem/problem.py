"""Everything that a method needs to know. It pickles, so it can travel to another machine."""

from dataclasses import dataclass, field, replace

from epaopt.problem.budget import Budget
from epaopt.problem.catalog import Catalog
from epaopt.problem.construction import ConstructionRules
from epaopt.problem.decisions.base import Decision
from epaopt.problem.decisions.head import HeadDecision
from epaopt.problem.economics import Economics
from epaopt.problem.limits import Limits, TankFloor
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network
from epaopt.problem.operating_rules import OperatingRules
from epaopt.problem.options import Options
from epaopt.problem.requirements import Requirement


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    network: Network
    catalog: Catalog
    options: Options
    loadings: tuple[Loading, ...]  # the base case comes first
    split: bool = False
    tank_floors: tuple[TankFloor, ...] = ()
    decisions: tuple[Decision, ...] = ()  # beside the pipes
    operating_rules: OperatingRules | None = None
    requirements: tuple[Requirement, ...] = ()
    economics: Economics = field(default_factory=Economics)
    construction: ConstructionRules | None = None
    budget: Budget | None = None
    margin: float = 0.0  # m; it is in every stated minimum pressure already
    surge: float = 0.0  # m; it is off the options' pressure classes already

    def with_limits(self, limits: tuple[Limits, ...]) -> "Problem":
        """One for each loading."""
        pairs = zip(self.loadings, limits, strict=True)
        return replace(self, loadings=tuple(replace(case, limits=own) for case, own in pairs))

    @property
    def limits(self) -> Limits:
        """Those of the base case."""
        return self.loadings[0].limits

    @property
    def heads(self) -> tuple[HeadDecision, ...]:
        return tuple(decision for decision in self.decisions if isinstance(decision, HeadDecision))
