"""Internal. `auto` for networks with periods, controls, fires and outages."""

from epaopt.methods.operation.search import solve

__all__ = ["solve"]
