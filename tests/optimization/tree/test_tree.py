"""The exact method for trees, against brute force in EPANET."""

from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, PumpSection, ReservoirSection, priced
from epaopt.config.options import PipeRule, build_options
from epaopt.optimization.tree import exact, fronts
from epaopt.optimization.tree import method as tree
from epaopt.optimization.tree.program import TreeProgram
from epaopt.problem import objective
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import SIZES, enumerated_optimum, problem_from, random_network
from tests.optimization.tree.brute import least_cost, pumped, with_joint_in_a_dip, with_sections

LAWS = "H-W", "D-W", "C-M"
ONE_PIPE = "[JUNCTIONS]\nJ 0 50\n[RESERVOIRS]\nR 30\n[PIPES]\nP {ends} 1000 300 130\n[OPTIONS]\nUNITS LPS\n"
MANY_SIZES = {mm: 0.02 * mm**1.4 for mm in (50, 80, 100, 150, 200, 250, 300, 400, 500, 600, 800, 1000)}


def proved_cost(problem, **run):
    """The cost of a design that holds and is proved optimal; None where none is proved to exist."""
    assert tree.unfit(problem) is None
    outcome = tree.solve(problem, Run(**run))
    if outcome.infeasible:
        return None
    audit = Auditor(problem).audit(outcome.design)
    cost = objective.cost(problem, outcome.design, audit.readings.pumps)
    assert audit.holds
    assert cost * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= cost * (1 + 1e-9)
    return cost


def loss_in_a_kilometre(flow, diameter):
    return 10.66672 * 1000 * flow**1.852 / (130**1.852 * diameter**4.871)


@pytest.mark.parametrize("seed", range(18))
def test_equals_enumeration(seed):
    text = random_network(seed, loops=0, law=LAWS[seed % 3], minor_loss=8 * (seed % 2))
    limits = {"min_pressure": 20 + seed, "max_velocity": (np.inf, 1.2)[seed % 4 == 1]}
    limits["max_pressure"] = (np.inf, 44.0)[seed % 3 == 2]
    assert proved_cost(problem_from(text, **limits)) == pytest.approx(enumerated_optimum(text, **limits))


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize("seed", range(3))
def test_parallel_pipes_groups_and_loadings(seed, solver):
    rules = {
        "P0": PipeRule(action="parallel_or_clean", clean_price=15, clean_roughness=140),
        "P1": PipeRule(action="replace"),
        "P2": PipeRule(group="a"),
        "P4": PipeRule(group="a"),
    }
    problem = problem_from(random_network(seed, loops=0).replace(" 300 120", " 150 90"), rules=rules)
    shifted = Loading(name="shifted", limits=problem.limits, demand_factor=0.3, base_demands={3: 0.09})
    problem = replace(problem, loadings=(*problem.loadings, shifted))
    assert proved_cost(problem, solver=solver) == pytest.approx(least_cost(problem))


@pytest.mark.parametrize("seed", range(3))
def test_demand_patterns_and_fires(seed):
    text = with_sections(
        random_network(seed, loops=0), "[PATTERNS]\n1 0.5 1.4 0.9\nOWN 3 0.2 1\n[TIMES]\nDURATION 2"
    )
    problem = problem_from(with_sections(text, "[DEMANDS]\nJ4 9 OWN"))
    in_fire = replace(problem.limits, min_pressure=problem.limits.min_pressure - 8)
    fires = [Loading(name=f"fire {node}", limits=in_fire, fire=Fire(node, 0.02)) for node in (1, 3)]
    problem = replace(problem, loadings=(*problem.loadings, *fires))
    assert proved_cost(problem) == pytest.approx(least_cost(problem))


@pytest.mark.parametrize("max_pressure", [np.inf, 45.0])
@pytest.mark.parametrize("valve", ["PRV 36", "PRV 90", "TCV 40", "PBV 3"])
def test_valves(valve, max_pressure):
    text = random_network(2, loops=0).replace("P1 J0", "P1 V").replace("[RESERVOIRS]", "V 5 0\n[RESERVOIRS]")
    problem = problem_from(with_sections(text, f"[VALVES]\nV1 J0 V 150 {valve} 2"), max_pressure=max_pressure)
    assert proved_cost(problem) == pytest.approx(least_cost(problem))


def test_bound_counts_the_energy_of_the_files_own_pump():
    economics = EconomicsSection(criterion="annual", charge_rate=0.1, tariff=0.2)
    problem = priced(problem_from(pumped(random_network(1, loops=0))), economics)
    flow = problem.network.nodes.base_demand.sum()
    kilowatts = 9.81 * flow * (60 - 15 * (flow / 0.05) ** 2) / 0.75
    assert proved_cost(problem) == pytest.approx(least_cost(problem) + kilowatts * 8760 * 0.2, rel=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_pressure_classes(seed):
    problem = problem_from(random_network(seed, junctions=4, loops=0))
    sizes = [
        Size(diameter=mm / 1000, price=price * factor, pressure_class=rating)
        for mm, price in list(SIZES.items())[:3]
        for factor, rating in ((1, 38.0), (1.4, 100.0))
    ]
    catalog = Catalog(tuple(sizes))
    problem = replace(problem, catalog=catalog, options=build_options(problem.network, catalog))
    whole = proved_cost(problem)
    assert whole == pytest.approx(least_cost(problem))
    assert proved_cost(replace(problem, split=True)) < whole


def test_no_pressure_class_binds_the_joint_of_a_pipe_that_was_split_before():
    assert proved_cost(with_joint_in_a_dip()) == pytest.approx(least_cost(with_joint_in_a_dip()))


def test_two_systems_behind_a_closed_pipe_with_an_inflow_and_a_reversed_pipe():
    text = """[JUNCTIONS]
A 5 20\nB 9 -4\nC 2 15\nD 11 6
[RESERVOIRS]
R 45\nS 38
[PIPES]
1 R A 900 200 120\n2 B A 400 200 120\n3 A C 300 200 120 0 CLOSED\n4 C S 700 200 120\n5 C D 500 200 120 0 CV
[OPTIONS]
UNITS LPS
"""
    problem = problem_from(text)
    assert proved_cost(problem) == pytest.approx(least_cost(problem))


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize("ends", ["R J", "J R"])
def test_split_pipe_matches_the_closed_form_with_the_larger_size_upstream(ends, solver):
    problem = problem_from(ONE_PIPE.format(ends=ends), split=True)
    small, large = loss_in_a_kilometre(0.05, 0.2), loss_in_a_kilometre(0.05, 0.3)
    share = (10 - large) / (small - large)
    assert proved_cost(problem, solver=solver) == pytest.approx(1000 * (116 - share * (116 - 63.5)), rel=1e-5)
    design = tree.solve(problem, Run(solver=solver)).design
    assert (design.option[0], design.splits[0].option) == ((3, 2) if ends == "R J" else (2, 3))


@pytest.mark.parametrize("seed", range(6))
def test_split_designs_hold_in_every_loading(seed):
    problem = problem_from(random_network(seed, 12, 0, law="D-W", minor_loss=5), MANY_SIZES, max_velocity=2.5)
    shifted = Loading(name="shifted", limits=problem.limits, demand_factor=0.6, base_demands={7: 0.08})
    problem = replace(problem, loadings=(*problem.loadings, shifted))
    assert proved_cost(replace(problem, split=True)) < proved_cost(problem)


@pytest.mark.parametrize(("short", "price"), [(-1e-4, 63.5), (5e-4, 63.5), (2e-3, 116)])
def test_bound_allows_for_the_tolerance_of_validation(short, price):
    problem = problem_from(
        ONE_PIPE.format(ends="R J"), min_pressure=30 - loss_in_a_kilometre(0.05, 0.2) + short
    )
    assert proved_cost(problem) == pytest.approx(1000 * price)


def test_infeasible_is_proved_and_comes_with_the_nearest_design():
    outcome = tree.solve(problem_from(ONE_PIPE.format(ends="R J"), min_pressure=29), Run())
    assert (outcome.infeasible, outcome.design, outcome.nearest.option[0]) == (True, None, 3)


@pytest.mark.parametrize("seed", range(6))
def test_thinned_fronts_enclose_the_ilp(seed, monkeypatch):
    monkeypatch.setattr(fronts, "_FIRST_STEPS", 4)
    text = random_network(seed, 18, 0)
    problem = [
        problem_from(text, MANY_SIZES),
        priced(problem_from(pumped(text), MANY_SIZES), pumps=[PumpSection(id="U", price_per_kw=900)]),
        priced(
            problem_from(text, MANY_SIZES),
            reservoirs=[ReservoirSection(id="R0", max_head=99, price_per_m=900)],
        ),
    ][seed % 3]
    task = exact.cases_of(problem).task([0])
    optimum = objective.cost(task.problem, TreeProgram(task).solve("highs", 60).design)
    sized = fronts.size(task, task, lambda: 1)
    assert sized.bound <= optimum * (1 + 1e-9)
    assert objective.cost(task.problem, sized.design) * (1 - OPTIMAL_GAP) <= sized.bound


def test_hundreds_of_pipes_are_proved():
    text = random_network(3, 300, 0).replace("UNITS LPS", "UNITS LPS\nDEMAND MULTIPLIER 0.1")
    assert proved_cost(problem_from(text, MANY_SIZES)) > 0


@pytest.mark.parametrize("split", [False, True])
def test_a_design_comes_even_when_the_time_is_up(split):
    problem = problem_from(random_network(3, 30, 0), MANY_SIZES, split=split)
    assert Auditor(problem).holds(tree.solve(problem, Run(time_limit=1e-9)).design)


def test_a_refused_design_is_not_returned_and_ctrl_c_keeps_the_best():
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = problem_from(random_network(0, loops=0))
    refused = tree.solve(problem, Run(accepts=lambda design: False))
    assert refused.design is None and not refused.infeasible
    stopped = tree.solve(problem, Run(report=interrupt))
    assert stopped.interrupted and Auditor(problem).holds(stopped.design)


def test_says_why_it_does_not_apply():
    assert tree.unfit(problem_from(random_network(0))) == "the network has loops"
    assert tree.unfit(problem_from(random_network(0, loops=0, sources=2))) == "two sources are joined"
    controlled = with_sections(random_network(0, loops=0), "[CONTROLS]\nLINK P3 CLOSED AT TIME 3")
    assert "controls" in tree.unfit(problem_from(controlled))
