"""Many steady fires solved at once, in NumPy. The verdict on a design stays with EPANET."""

from epaopt.simulation.fire_batch.solver import FireBatch, SolvedFires

__all__ = ["FireBatch", "SolvedFires"]
