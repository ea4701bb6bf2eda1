import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

from epaopt.solvers import backends
from epaopt.support.errors import InputError

each_solver = pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])


def small_lp(floor=4.0):
    """x + y = floor and x - y = 1 bind, so the cost 2x + 3y + 7 has the duals 2.5 and -0.5."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 100))
    model.floor = pyo.Param(initialize=floor, mutable=True)
    model.enough = pyo.Constraint(expr=model.x + model.y >= model.floor)
    model.near = pyo.Constraint(expr=(-5, model.x - model.y, 1))
    model.cost = pyo.Objective(expr=2 * model.x + 3 * model.y + 7)
    return model


def covering(items, rows, seed=0):
    random = np.random.default_rng(seed)
    weights = random.integers(1, 1000, (rows, items))
    prices = weights.mean(axis=0).round() + random.integers(0, 50, items)
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(items), domain=pyo.Binary)
    take = list(model.take.values())
    model.cover = pyo.ConstraintList()
    for row in weights:
        model.cover.add(pyo.sum_product(row.tolist(), take, index=range(items)) >= int(row.sum() // 2))
    model.cost = pyo.Objective(expr=pyo.sum_product(prices.tolist(), take, index=range(items)))
    return model, weights, prices


@each_solver
def test_an_lp_gives_values_and_duals_and_follows_its_parameters(solver, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = small_lp()
    for floor in (4, 10 / 3):
        model.floor = floor
        solution = backends.solve(model, solver, duals=True)
        assert solution.status == "optimal"
        assert solution.objective == solution.bound == pytest.approx(2.5 * floor + 6.5)
        assert model.x.value == pytest.approx((floor + 1) / 2, abs=1e-11)
        assert solution.duals[model.enough] == pytest.approx(2.5)
        assert solution.duals[model.near] == pytest.approx(-0.5)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@each_solver
def test_infeasible_and_unbounded_models_are_told_apart(solver):
    assert backends.solve(small_lp(floor=500), solver).status == "infeasible"
    model = small_lp()
    model.z = pyo.Var()
    model.cost.expr += model.z
    assert backends.solve(model, solver).status == "failed"
    model, _, _ = covering(6, 2)
    model.odd = pyo.Constraint(expr=2 * sum(model.take.values()) == 7)
    assert backends.solve(model, solver).status == "infeasible"


@each_solver
def test_an_ilp_reaches_the_enumerated_optimum(solver):
    model, weights, prices = covering(10, 3)
    choices = np.array(list(itertools.product((0, 1), repeat=10)))
    best = (choices @ prices)[(choices @ weights.T >= weights.sum(axis=1) // 2).all(axis=1)].min()
    solution = backends.solve(model, solver, duals=True)
    assert solution.objective == pytest.approx(best) == pyo.value(model.cost)
    assert solution.bound == pytest.approx(best, rel=1e-5)
    assert not solution.duals


@each_solver
def test_a_node_limit_ends_a_hard_ilp_with_a_whole_solution(solver):
    model, weights, prices = covering(60, 12)
    solution = backends.solve(model, solver, node_limit=3, gap=0)
    taken = np.array([variable.value for variable in model.take.values()])
    assert solution.status == "feasible"
    assert taken == pytest.approx(taken.round(), abs=1e-5)
    assert (weights @ taken.round() >= weights.sum(axis=1) // 2).all()
    if solver == "glpk":  # it states no bound
        assert solution.bound is None
    else:
        relaxed = linprog(prices, -weights, -(weights.sum(axis=1) // 2), bounds=(0, 1)).fun
        assert relaxed - 1e-2 <= solution.bound < solution.objective


@each_solver
def test_threads_do_not_disturb_each_other(solver):
    with ThreadPoolExecutor(4) as pool:
        costs = list(pool.map(lambda floor: backends.solve(small_lp(floor), solver).objective, range(2, 14)))
    assert costs == pytest.approx([2.5 * floor + 6.5 for floor in range(2, 14)])


@each_solver
def test_a_nonlinear_row_is_refused(solver):
    model = small_lp()
    model.curved = pyo.Constraint(expr=model.x * model.y >= 1)
    with pytest.raises(InputError, match="must be linear"):
        backends.solve(model, solver)


@pytest.mark.parametrize(
    ("solver", "advice"), [("cbc", "coinor-cbc"), ("glpk", "glpk-utils"), ("x", "highs")]
)
def test_a_missing_solver_says_how_to_get_one(solver, advice, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", os.fspath(tmp_path))
    with pytest.raises(InputError, match=advice):
        backends.require(solver)


def test_asking_for_highs_does_not_load_pyomo():
    code = "import sys, epaopt.solvers.backends as s; s.require('highs'); sys.exit('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
