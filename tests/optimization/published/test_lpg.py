import tomllib
from dataclasses import replace

import numpy as np
import pytest

from epaopt.optimization.published import lpg
from epaopt.optimization.published.linear.fixed_flow import at_flows, transport_points
from epaopt.optimization.published.linear.flow_search import made_feasible
from epaopt.optimization.published.linear.gradient import loop_gradient, loops_of
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.problem.lp_settings import LpgSettings
from epaopt.problem.run import Run
from epaopt.problem.units import FLOW_UNITS
from epaopt.support.errors import InputError
from tests.builders import NETWORKS
from tests.optimization.published.support import each_solver, example, millimetres, solved, written

PAPER = tomllib.loads((NETWORKS / "two_loop_lpg.toml").read_text())["lpg"]


def papers_case(demand_factor=1.0, **keys):
    return example("two_loop", split=True, demand_factor=demand_factor, lpg={**PAPER, **keys})


@each_solver
def test_the_papers_case_starts_at_474147_and_ends_below_its_448799(solver):
    built = example("two_loop_lpg")
    outcome, cost = solved("lpg", built.problem, solver=solver, settings=built.settings)
    iterations = outcome.details["iterations"]
    assert iterations[0]["cost"] == pytest.approx(474_147, abs=4)
    assert cost <= 448_799
    kept = [entry["cost"] for entry in iterations if entry["accepted"]]
    assert kept == sorted(kept, reverse=True) and kept[-1] == pytest.approx(cost, rel=1e-3)
    assert {round(3600 * entry["step_m3s"], 2) for entry in iterations[1:]} == {5.0, 1.0}
    assert min(min(sizes) for sizes in millimetres(built.problem, outcome.design).values()) >= 76.2
    pressures, _ = written(built.file, built.problem, outcome.design)
    assert min(pressures.values()) == pytest.approx(30, abs=1e-3)


@each_solver
def test_without_settings_it_ends_below_448799_too(solver):
    assert solved("lpg", example("two_loop").problem, split=True, solver=solver)[1] <= 448_799


def test_the_first_lp_is_474147_to_the_unit_in_true_cubic_metres():
    """EPANET's m3/h is 0.0006% too large, which adds 3."""
    true = 1 / 3600 / FLOW_UNITS["CMH"]
    flows = {"4": f"{30 * true} m3/h", "8": f"{120 * true} m3/h"}
    built = papers_case(true, flows=flows, iterations=0)
    outcome, _ = solved("lpg", built.problem, settings=built.settings)
    assert outcome.details["lp_cost"] == pytest.approx(474_147, abs=0.5)


def differences(job, plan, loops, step):
    found = []
    for k, own in enumerate(loops):
        for loop in own.basis.toarray():
            costs = []
            for change in (step, -step):
                points = list(plan.points)
                points[k] = points[k].moved_to(points[k].flow + change * loop)
                moved = at_flows(job, points, plan.head_choices)
                assert moved.missed < 1e-9
                costs.append(moved.cost)
            found.append((costs[0] - costs[1]) / (2 * step))
    return np.array(found)


@each_solver
def test_the_gradient_matches_finite_differences_and_needs_quindrys_terms(solver):
    built = example("two_loop_lpg")
    job = MethodRun(built.problem, Run(solver=solver))
    plan = at_flows(job, lpg.starting_points(job, Run(settings=built.settings).setting(LpgSettings)))
    loops = loops_of(job, plan)
    true = differences(job, plan, loops, 1e-6)
    assert loop_gradient(job, plan, loops) == pytest.approx(true, rel=1e-4)
    assert loop_gradient(job, plan, loops, quindry=False) != pytest.approx(true, rel=0.05)


@pytest.mark.parametrize("loadings", [1, 2])
@pytest.mark.parametrize("price", [{}, {"price_exponent": 0.8}])
def test_the_gradient_matches_finite_differences_with_a_pump_and_two_sources(loadings, price):
    problem = example("two_source", pumps=[{"id": "Lift", "price_per_kw": 600, **price}]).problem
    job = MethodRun(replace(problem, loadings=problem.loadings[:loadings]), Run())
    plan = made_feasible(job, at_flows(job, transport_points(job)))
    # At a design's own flows the cost has a kink, so look a little to one side of them.
    loops = loops_of(job, plan)
    aside = [
        p.moved_to(p.flow + own.basis.T @ np.array([2e-5, -3e-5, 4e-5]))
        for p, own in zip(plan.points, loops, strict=True)
    ]
    plan = at_flows(job, aside, plan.head_choices)
    assert plan.head_choices[0].head > 10
    true = differences(job, plan, loops, 1e-7)
    assert len(true) == 3 * loadings
    assert loop_gradient(job, plan, loops) == pytest.approx(true, rel=2e-3)


def test_every_extension_at_once():
    built = example("two_source")
    outcome, cost = solved("lpg", built.problem, settings=built.settings)
    first = next(entry["cost"] for entry in outcome.details["iterations"] if entry["cost"])
    assert cost <= outcome.details["lp_cost"] < first
    assert millimetres(built.problem, outcome.design)["DE"] == [150]
    pressures, _ = written(built.file, built.problem, outcome.design)
    assert min(pressures[node] for node in "BCDEFG") >= 25 - 1e-3


def test_one_flow_per_loop_gives_the_rest():
    built = papers_case(flows={"4": "30 m3/h", "8": "120 m3/h"}, iterations=0)
    outcome, cost = solved("lpg", built.problem, settings=built.settings)
    assert cost == pytest.approx(474_147, abs=10)
    assert 3600 * outcome.details["flows_m3s"]["5"] == pytest.approx(650, abs=0.05)


def test_a_gradient_range_bounds_the_sizes():
    built = papers_case(candidates={}, gradient_range=["0.5 m/km", "50 m/km"])
    flows = np.array([1120, 220, 800, 30, 650, 320, 120, 120]) / 3600
    outcome, _ = solved("lpg", built.problem, settings=built.settings)
    for flow, sizes in zip(flows, millimetres(built.problem, outcome.design).values(), strict=True):
        gradients = 10.667 * (flow / 130) ** 1.852 / (np.array(sizes) / 1e3) ** 4.871
        assert ((gradients >= 0.0005) & (gradients <= 0.05)).all()


def test_candidates_that_cannot_hold_give_no_design_and_say_so():
    built = papers_case(candidates={"1": ["6in"]})
    outcome = lpg.solve(built.problem, Run(settings=built.settings))
    assert outcome.design is None and not outcome.infeasible and outcome.nearest is not None
    assert any("Widen their range" in warning for warning in outcome.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"flows": {"1": "1000 m3/h"}}, "miss the demand near node .* by 120 CMH"),
        ({"flows": {"9": "1lps"}}, "no link '9'"),
        ({"candidates": {"1": ["13in"]}}, "catalogue has no '13in'"),
        ({"step": "0lps"}, "must be above 0"),
        ({"least_step": "50 m3/h"}, "above step"),
        ({"gradient_range": ["5 m/km", "1 m/km"]}, "lower end"),
    ],
)
def test_bad_settings_are_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        built = papers_case(**keys)
        lpg.solve(built.problem, Run(settings=built.settings))
