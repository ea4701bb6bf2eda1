"""`annual-cost` against Habeebullah and Zaki's figures, closed forms and brute force."""

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, PumpSection, priced
from epaopt.optimization.published import annual_cost
from epaopt.problem import objective
from epaopt.problem.run import Run
from epaopt.support.errors import InputError
from epaopt.validation.audit import Auditor
from tests.builders import NETWORKS, problem_from, random_network
from tests.optimization.tree.brute import example, least_cost_with_lift, pumped

RISING_MAIN = """[JUNCTIONS]
OUT 0 0\nJ 25 200
[RESERVOIRS]
R 0
[PIPES]
P OUT J 3000 400 130
[PUMPS]
U R OUT HEAD C
[CURVES]
C 200 50
[OPTIONS]
UNITS LPS
"""
SIZES = {mm: 900 * (mm / 1000) ** 1.5 + 40 for mm in (200, 300, 400, 500, 700)}


def solved(name, solver="highs", **values):
    built = example(name, **values)
    assert annual_cost.unfit(built.problem) is None
    outcome = annual_cost.solve(built.problem, Run(settings=built.settings, solver=solver))
    assert Auditor(built.problem).holds(outcome.design)
    return built.problem, outcome


def diameters(outcome):
    return np.array(list(outcome.details["continuous_diameters"].values()))


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize(
    ("constant", "cost", "sizes"),
    [(1120, 246_183, [0.732, 0.650, 0.540, 0.340]), (2186, 275_209, [0.819, 0.727, 0.603, 0.380])],
)
def test_case_3(constant, cost, sizes, solver):
    _, outcome = solved("draw_off_main", solver, economics__lift_cost=constant)
    assert outcome.details["continuous_cost"] == pytest.approx(cost, abs=1.5)
    assert diameters(outcome) == pytest.approx(sizes, abs=6e-4)


def test_case_1_line_flows_come_from_the_split_whatever_the_file_has(tmp_path):
    text = (NETWORKS / "draw_off_lines.inp").read_text()
    # The first line gets twice its flow; the total is then 37.07 L/s.
    for old, new in (("2.828\n", "5.656\n"), ("1.414\n", "2.828\n")):
        text = text.replace(old, new)
    (tmp_path / "other.inp").write_text(text)
    _, outcome = solved("draw_off_lines", network=tmp_path / "other.inp")
    flows = np.array(list(outcome.details["line_flows"].values()))
    assert flows * 30 / 0.03707 == pytest.approx([7.07, 11.15, 11.78], abs=0.006)
    assert "file's demands" in outcome.warnings[0]
    _, plain = solved("draw_off_lines", network=tmp_path / "other.inp", annual_cost__flow_split="demands")
    assert plain.details["line_flows"]["1"] == pytest.approx(0.01414, rel=1e-4) and not plain.warnings


def test_case_1_diameters_agree_in_ratio():
    printed = np.array([0.11, 0.093, 0.081, 0.065, 0.14, 0.12, 0.08, 0.06, 0.14, 0.13, 0.12, 0.11])
    _, outcome = solved("draw_off_lines")
    ours = diameters(outcome)
    assert ours * (printed @ ours) / (ours @ ours) == pytest.approx(printed, abs=0.007)
    assert not outcome.warnings


def test_case_2_line_flows_and_ratios():
    first = [0.34, 0.33, 0.32, 0.30, 0.29, 0.28, 0.27, 0.26, 0.24, 0.23, 0.21, 0.15, 0.10]
    second = [0.31, 0.31, 0.30, 0.30, 0.24, 0.23, 0.22, 0.21, 0.20, 0.19, 0.17, 0.14, 0.11]
    _, outcome = solved("draw_off_campus", annual_cost__flow_split="habeebullah-zaki")
    assert list(outcome.details["line_flows"].values()) == pytest.approx([0.0819, 0.0686], abs=5e-5)
    printed, ours = np.array(first + second), diameters(outcome)
    assert ours * (printed @ ours) / (ours @ ours) == pytest.approx(printed, abs=0.008)


@pytest.mark.parametrize("states_law", [True, False])
def test_pump_head_matches_the_closed_form(states_law):
    """Under the file's Hazen-Williams law; without a stated price law, it is fitted to the catalogue."""
    law = {"a": 900, "b": 1.5, "laying": 40, "diameter_unit": "m"} if states_law else None
    economics = EconomicsSection(
        criterion="annual", charge_rate=0.1, tariff=0.12, hours=6000, efficiency=0.8, pipe_price=law
    )
    problem = priced(problem_from(RISING_MAIN, SIZES, 10), economics, [PumpSection(id="U", price_per_kw=700)])
    per_metre = 9.81 * 0.2 / 0.8 * (0.12 * 6000 + 0.1 * 700)
    resistance = 10.66672 * 3000 * (0.2 / 130) ** 1.852
    diameter = (4.871 * per_metre * resistance / (0.1 * 900 * 1.5 * 3000)) ** (1 / 6.371)
    head = 35 + resistance / diameter**4.871
    details = annual_cost.solve(problem, Run()).details
    assert details["continuous_diameters"]["P"] == pytest.approx(diameter, rel=1e-3)
    assert details["continuous_pump_heads"]["U"] == pytest.approx(head, abs=0.03)
    cost = 0.1 * 3000 * (900 * diameter**1.5 + 40) + per_metre * head
    assert details["continuous_cost"] == pytest.approx(cost, rel=2e-5)


def test_commercial_sizes_are_the_enumerated_optimum():
    sizes = dict.fromkeys((300, 400, 600, 700, 800), 0)
    built = example("draw_off_main")
    problem = priced(
        problem_from(NETWORKS / "draw_off_main.inp", sizes, 0), built.study.economics, built.study.pumps
    )
    design = annual_cost.solve(problem, Run(settings=built.settings)).design
    flow = problem.network.nodes.base_demand.sum()
    assert objective.cost(problem, design) == pytest.approx(least_cost_with_lift(problem, flow), rel=1e-5)
    assert design.heads[0].flow == pytest.approx(flow) and not design.splits


def test_diameter_bounds_bind_both_optima_and_void_the_proof():
    problem, outcome = solved("draw_off_main", annual_cost__diameter_range=["400mm", "700mm"])
    assert diameters(outcome) == pytest.approx([0.7, 0.650, 0.540, 0.4], abs=6e-4)
    assert set(outcome.design.blend(problem.options.diameter)[:4].round(3)) <= {0.4, 0.45, 0.5, 0.6, 0.7}
    assert outcome.lower_bound is None


def test_a_velocity_limit_binds_the_continuous_optimum():
    _, outcome = solved("draw_off_main", max_velocity="2m/s")
    at_limit = np.sqrt(4 * np.array([1, 0.7]) / (2 * np.pi))
    assert diameters(outcome) == pytest.approx([*at_limit, 0.540, 0.340], abs=6e-4)


def test_refusals():
    assert annual_cost.unfit(problem_from(random_network(0))) == "the network has loops"
    assert "[[pumps]]" in annual_cost.unfit(problem_from(random_network(0, loops=0)))
    with pytest.raises(InputError, match="leaves no size for pipe 1"):
        solved("draw_off_main", annual_cost__diameter_range=["410mm", "420mm"])
    with pytest.raises(InputError, match="the smaller first"):
        example("draw_off_main", annual_cost__diameter_range=["700mm", "400mm"])
    with pytest.raises(InputError, match="unbranched lines"):
        solved("draw_off_main", annual_cost__flow_split="habeebullah-zaki")
    with pytest.raises(InputError, match="exponent b"):
        solved("draw_off_lines", economics__pipe_price__b=2.5)
    leaky = problem_from(
        pumped(random_network(0, loops=0)).replace("[OPTIONS]", "[EMITTERS]\nJ1 1\n[OPTIONS]")
    )
    assert "depend on pressure" in annual_cost.unfit(leaky)


def test_without_enough_head_there_is_no_design_and_no_continuous_cost():
    problem = example("draw_off_main", min_pressure="30m", pumps__0__max_head="20m").problem
    outcome = annual_cost.solve(problem, Run())
    assert outcome.infeasible and outcome.details["continuous_cost"] is None
