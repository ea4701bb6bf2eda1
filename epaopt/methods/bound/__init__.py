"""Internal. A lower bound on the cost of every design, by branch and bound on flows and options."""

from epaopt.methods.bound.cases import unfit
from epaopt.methods.bound.proof import prove

__all__ = ["prove", "unfit"]
