"""Internal. A lower bound on the cost of every design, by branch and bound on flows and options."""

from epaopt.optimization.bound.cases import unfit
from epaopt.optimization.bound.proof import prove

__all__ = ["prove", "unfit"]
