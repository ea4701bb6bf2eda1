"""Internal. `auto` for networks with periods, controls, fires and outages."""

from epaopt.optimization.operation.search import solve

__all__ = ["solve"]
