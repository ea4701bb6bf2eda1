"""The static head of pressure classes, and the outage of a pipe that a design adds."""

from dataclasses import replace
from functools import cache

import pytest

from epaopt.config.build import build
from epaopt.config.study import Study
from epaopt.epanet import inp
from epaopt.optimization import NAMES, bound, method_named
from epaopt.optimization.tree import exact
from epaopt.optimization.tree import method as tree
from epaopt.problem import objective
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import random_network
from tests.config.samples import table
from tests.optimization.tree.brute import least_cost

CLASSES = "diameter_mm,pressure_class_m,cost_per_m\n100,60,20\n100,100,29\n150,60,37\n150,100,51\n"
HILL = """[JUNCTIONS]\nA 55 6\nB 37 8\nC 38 5\n[RESERVOIRS]\nR 100
[PIPES]\nP R A 900 150 120\nQ A B 700 150 120\nT B C 500 150 120\n{}[OPTIONS]\nUNITS LPS\n"""
LOOP = "U A C 800 150 120\n"


def problem_of(text, catalog=CLASSES, **keys):
    network = inp.parse(text.encode(), "hill.inp", check_engine=False)
    return build(
        Study.of({"network": network, "catalog": table(catalog), "min_pressure": "25m", **keys})
    ).problem


@cache
def on_a_hill(extra):
    """With its least cost. The weaker class would do while water is drawn."""
    problem = problem_of(HILL.format(extra))
    best = least_cost(problem)
    assert problem.loadings[-1].is_static
    assert least_cost(replace(problem, loadings=problem.loadings[:1])) < best
    return problem, best


@pytest.mark.parametrize("extra", ["", LOOP], ids=["tree", "loop"])
@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("auto", "annual-cost")])
def test_a_published_method_bears_the_static_head(name, extra):
    (problem, best), method = on_a_hill(extra), method_named(name)
    if extra and name in ("ohgl", "sogh"):
        assert method.unfit(problem) == "the network has loops"
        return
    assert method.unfit(problem) is None
    design = method.solve(problem, Run()).design
    assert Auditor(problem).holds(design)
    assert objective.cost(problem, design) <= (1.0 if name in ("ilp", "ohgl") else 1.5) * best


@pytest.mark.parametrize("extra", ["", LOOP], ids=["tree", "loop"])
def test_the_bound_closes_with_a_static_case(extra):
    problem, best = on_a_hill(extra)
    assert bound.prove(problem, None, Run(), 600).lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)


def test_a_static_case_does_not_cost_a_network_its_default_bound():
    problem = problem_of(random_network(0, junctions=62, loops=1), CLASSES + "1200,100,400\n")
    assert problem.loadings[-1].is_static
    assert bound.prove(problem, None, Run(), None).lower_bound > 0


def test_on_a_tree_the_static_head_rules_classes_out_beforehand():
    problem, best = on_a_hill("")
    outcome = tree.solve(problem, Run())
    assert (
        objective.cost(problem, outcome.design) == best == pytest.approx(outcome.lower_bound, rel=OPTIMAL_GAP)
    )
    weak = problem.options.pressure_class < 63  # the static pressure at B, which ends Q and T
    assert (exact.cases_of(problem).task([0]).allowed == ~(weak & [[False], [True], [True]])).all()


def test_the_outage_of_an_added_pipe_is_bounded_or_declined():
    keys = {"default_action": "parallel", "outages": "all", "outage_pressure": "20m"}
    text = HILL.format(LOOP + "V R A 900 100 120\n").replace("A 55 6", "A 55 16")
    problem = problem_of(text, "diameter_mm,cost_per_m\n100,20\n150,37\n", **keys)
    assert any(loading.closes_parallel for loading in problem.loadings)
    assert 0 < bound.prove(problem, None, Run(), 600).lower_bound <= least_cost(problem)
    assert all(method_named(name).unfit(problem) for name in NAMES[1:]) and tree.unfit(problem)
