"""Trees whose outflows depend on pressure: the labels of `auto`, `ohgl` and `sogh`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.optimization.published import ohgl, sogh
from epaopt.optimization.tree import method as tree
from epaopt.optimization.tree.grade_line import GradeLines
from epaopt.optimization.tree.labels import Labels, _undominated
from epaopt.problem import objective
from epaopt.problem.loadings import Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import NETWORKS, enumerated_optimum, problem_from, random_network
from tests.optimization.tree.brute import example, least_cost, with_sections

HILL_SIZES = {mm: round(0.015 * mm**1.46, 2) for mm in (100, 150, 200, 250, 300)}


def with_emitters(seed, exponent, junctions=5):
    rows = "\n".join(f"J{j} {6 / 25**exponent:.4f}" for j in range(junctions))
    text = with_sections(random_network(seed, junctions, 0), f"[EMITTERS]\n{rows}")
    return text.replace("UNITS LPS", f"UNITS LPS\nEMITTER EXPONENT {exponent}")


def solved(method, problem, **run):
    assert method.unfit(problem) is None
    outcome = method.solve(problem, Run(**run))
    assert Auditor(problem).holds(outcome.design)
    return objective.cost(problem, outcome.design), outcome


@cache
def hills_optimum():
    return enumerated_optimum((NETWORKS / "emitter_hills.inp").read_text(), HILL_SIZES, 10)


@pytest.mark.parametrize("seed", range(12))
def test_labels_find_the_enumerated_optimum_and_never_bound_above_it(seed):
    text = with_emitters(seed, (0.5, 0.8, 1.2)[seed % 3])
    limits = {"max_velocity": (np.inf, 1.6)[seed % 2]}
    cost, outcome = solved(tree, problem_from(text, **limits))
    assert cost == pytest.approx(enumerated_optimum(text, **limits))
    assert outcome.lower_bound <= cost


def test_labels_prove_that_no_design_holds():
    text = with_emitters(0, 0.5)
    assert enumerated_optimum(text, min_pressure=50) is None
    assert tree.solve(problem_from(text, min_pressure=50), Run()).infeasible


def test_dominance_filter_equals_the_definition():
    head, flow, cost = np.random.default_rng(0).integers(0, 40, (3, 700)).astype(float)
    points = np.unique(np.column_stack([head, flow, cost + 80 - head - flow]), axis=0)
    kept = _undominated(Labels(*points.T, *np.zeros((3, len(points)))))
    beaten_by = (points[:, None] <= points[None]).all(axis=2).sum(axis=0) - 1
    assert sorted(kept) == np.flatnonzero(beaten_by == 0).tolist()


@pytest.mark.parametrize("name", ["emitter_series", "emitter_series_base"])
def test_level_series_are_proved_and_ohgl_is_within_one_percent(name):
    problem = example(name).problem
    optimum, exact = solved(tree, problem)
    assert exact.lower_bound >= optimum * (1 - OPTIMAL_GAP)
    cost, outcome = solved(ohgl, problem)
    assert optimum <= cost <= 1.01 * optimum
    assert outcome.details["pressure_driven_runs"] == len(outcome.details["steps"]) <= 12
    swept, baseline = solved(sogh, problem)
    assert optimum <= swept <= 1.02 * optimum
    assert baseline.details["pressure_driven_runs"] > 20 * outcome.details["pressure_driven_runs"]


@pytest.mark.parametrize(("method", "within"), [(tree, 1e-9), (ohgl, 0.03), (sogh, 0.05)])
def test_hills_against_enumeration(method, within):
    cost, _ = solved(method, problem_from(NETWORKS / "emitter_hills.inp", HILL_SIZES, 10))
    assert hills_optimum() * (1 - 1e-9) <= cost <= hills_optimum() * (1 + within)


@pytest.mark.parametrize(
    ("seed", "exponent", "solver"), [(0, 0.5, "highs"), (1, 1.2, "cbc"), (2, 0.8, "glpk")]
)
def test_trees_with_parallel_pipes_groups_and_a_second_loading(seed, exponent, solver):
    rules = {"P0": PipeRule(action="parallel"), "P2": PipeRule(group="a"), "P3": PipeRule(group="a")}
    problem = problem_from(with_emitters(seed, exponent).replace(" 300 120", " 200 120"), rules=rules)
    busy = Loading(name="busy", limits=problem.limits, demand_factor=1.3)
    problem = replace(problem, loadings=(*problem.loadings, busy))
    optimum = least_cost(problem)
    assert optimum * (1 - 1e-9) <= solved(ohgl, problem, solver=solver)[0] <= 1.05 * optimum
    assert optimum * (1 - 1e-9) <= solved(sogh, problem)[0] <= 1.15 * optimum


def test_ohgl_splits_pipes_for_less():
    problem = problem_from(NETWORKS / "emitter_hills.inp", HILL_SIZES, 10, split=True)
    cost, outcome = solved(ohgl, problem)
    assert outcome.design.splits and cost < hills_optimum()


@pytest.mark.parametrize("sag", [0, 0.1, 0.25])
def test_grade_line_is_the_papers_parabola(sag):
    problem = example("emitter_series").problem
    distance = problem.network.links.length.cumsum()
    alpha, beta = 4 * sag * 25 / distance[-1] ** 2, -(1 + 4 * sag) * 25 / distance[-1]
    assert GradeLines(problem).heads(sag)[:15, 0] == pytest.approx(alpha * distance**2 + beta * distance + 35)


@pytest.mark.parametrize("method", [ohgl, sogh])
def test_scope_failure_refusal_and_ctrl_c(method):
    def interrupt(progress):
        raise KeyboardInterrupt

    assert method.unfit(problem_from(random_network(0))) == "the network has loops"
    hopeless = method.solve(problem_from(with_emitters(0, 0.5), min_pressure=50), Run())
    assert hopeless.design is None and hopeless.nearest is not None and not hopeless.infeasible
    problem = problem_from(with_emitters(0, 0.5))
    assert method.solve(problem, Run(accepts=lambda design: False)).design is None
    assert solved(method, problem, report=interrupt)[1].interrupted
    solved(method, problem, time_limit=1e-9)
