import pytest

from epaopt.optimization.bound import node_solver


@pytest.fixture
def by_lp_alone(monkeypatch):
    """Simulation would settle networks this small at once, and hide the faults of the relaxation."""
    monkeypatch.setattr(node_solver, "_FEW_DESIGNS", 0)
