"""Everything that a method needs to know. It pickles, so it can travel to another machine."""

from dataclasses import dataclass, field

from epaopt.problem.catalog import Catalog
from epaopt.problem.decisions.base import Decision
from epaopt.problem.decisions.head import HeadDecision
from epaopt.problem.economics import Economics
from epaopt.problem.limits import Limits, TankFloor
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network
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
    requirements: tuple[Requirement, ...] = ()
    economics: Economics = field(default_factory=Economics)

    @property
    def limits(self) -> Limits:
        """Those of the base case."""
        return self.loadings[0].limits

    @property
    def heads(self) -> tuple[HeadDecision, ...]:
        return tuple(decision for decision in self.decisions if isinstance(decision, HeadDecision))
