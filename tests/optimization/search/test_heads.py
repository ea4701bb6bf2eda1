"""`auto` with pump and reservoir heads as decisions."""

from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, PumpSection, ReservoirSection, priced
from epaopt.config.options import PipeRule
from epaopt.optimization import auto
from epaopt.optimization.tree import method as tree
from epaopt.pipeline.advice import about_choices
from epaopt.problem import objective
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import problem_from, random_network
from tests.optimization.tree.brute import least_cost_with_lift, pumped, with_sections

ANNUAL = EconomicsSection(criterion="annual", charge_rate=0.1, tariff=0.05, hours=4000)
SIZES = {100: 27, 150: 45, 250: 90}
PRICES = [
    {"price_per_kw": 400},
    {"price_per_kw": 3000, "price_exponent": 0.6},
    {"price_curve": [(0, 9000), (10, 15000), (30, 18000), (60, 40000)]},
]


def solved(problem, **run):
    outcome = auto.solve(problem, Run(**run))
    audit = Auditor(problem).audit(outcome.design)
    assert audit.holds
    return objective.cost(problem, outcome.design), outcome, audit.readings


def with_pump(text, **keys):
    return priced(problem_from(text, SIZES), ANNUAL, [PumpSection(id="U", max_head="120m", **keys)])


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize("price", PRICES)
def test_pump_on_a_tree_is_proved_for_any_price(price, solver):
    """The pump has a suction pipe, so that its head is a variable of the ILP."""
    text = pumped(random_network(1, 3, 0)).replace("U R0", "U IN").replace("OUT 0 0", "OUT 0 0\nIN 0 0")
    problem = with_pump(text.replace("[PIPES]", "[PIPES]\nS R0 IN 50 300 120"), **price)
    night = Loading(name="night", limits=problem.limits, demand_factor=0.3)
    problem = replace(problem, loadings=(*problem.loadings, night))
    cost, outcome, _ = solved(problem, solver=solver)
    optimum = least_cost_with_lift(problem, problem.network.nodes.base_demand.sum())
    assert cost == pytest.approx(optimum, rel=1e-5)
    assert cost * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= optimum


def test_a_case_that_only_more_head_would_meet_joins_the_model():
    problem = with_pump(pumped(random_network(1, 4, 0)), price_per_kw=400)
    fires = [Loading(name=f"fire {node}", limits=problem.limits, fire=Fire(node, 0.012)) for node in range(4)]
    problem = replace(problem, loadings=(*problem.loadings, *fires))
    outcome = tree.solve(problem, Run())
    optimum = least_cost_with_lift(problem, problem.network.nodes.base_demand.sum())
    assert objective.cost(problem, outcome.design) == pytest.approx(optimum, rel=1e-5)
    assert optimum * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= optimum


@pytest.mark.parametrize("loops", [0, 1])
@pytest.mark.parametrize(("charge", "has_pump"), [(0, True), (500_000, False)])
def test_a_fixed_charge_can_make_no_pump_the_best(charge, has_pump, loops):
    text = pumped(random_network(1, 4, loops), source_head=37)
    economics = ANNUAL.model_copy(update={"tariff": 0.01})
    pump = PumpSection(id="U", price_curve=[(0, charge), (50, charge + 1000)])
    _, outcome, _ = solved(priced(problem_from(text, SIZES), economics, [pump]))
    assert (outcome.design.heads[0].head > 0) == has_pump


@pytest.mark.parametrize("seed", range(3))
def test_pump_on_loops_equals_enumeration(seed):
    problem = with_pump(pumped(random_network(seed, 4, 1)), **PRICES[seed])
    cost, outcome, readings = solved(problem)
    assert cost == pytest.approx(
        least_cost_with_lift(problem, problem.network.nodes.base_demand.sum()), rel=1e-4
    )
    assert abs(readings.margin.min()) < 1e-3
    assert outcome.design.heads[0].flow == pytest.approx(readings.pumps[0].flow, rel=2e-4)


@pytest.mark.parametrize(("seed", "loops"), [(0, 0), (1, 1), (2, 1)])
def test_reservoir_head_equals_enumeration(seed, loops):
    tower = ReservoirSection(id="R0", min_head="30m", max_head="90m", price_per_m=1500)
    problem = priced(problem_from(random_network(seed, 4, loops), SIZES), reservoirs=[tower])
    assert solved(problem)[0] == pytest.approx(least_cost_with_lift(problem), rel=1e-4)


def test_pump_head_through_parallel_mains_matches_the_closed_form():
    """Two equal mains in one group each carry half; with sizes 1% apart the optimum is all but continuous."""
    text = "[JUNCTIONS]\nOUT 0 0\nJ 25 200\n[RESERVOIRS]\nR 0\n"
    text += "[PIPES]\nA OUT J 3000 400 130\nB OUT J 3000 400 130\n"
    text += "[PUMPS]\nU R OUT HEAD C\n[CURVES]\nC 200 50\n[OPTIONS]\nUNITS LPS\n"
    sizes = {mm: 900 * (mm / 1000) ** 1.5 for mm in 200 * 1.01 ** np.arange(70)}
    problem = problem_from(text, sizes, 10, rules=dict.fromkeys("AB", PipeRule(group="mains")))
    cost, outcome, _ = solved(priced(problem, ANNUAL, [PumpSection(id="U")]))
    per_metre, resistance = 9.81 * 0.2 / 0.75 * 200, 10.66672 * 3000 * (0.1 / 130) ** 1.852
    diameter = (4.871 * per_metre * resistance / (0.1 * 900 * 1.5 * 6000)) ** (1 / 6.371)
    friction = resistance / diameter**4.871
    assert outcome.design.heads[0].head - 35 == pytest.approx(friction, rel=0.03)
    assert cost == pytest.approx(0.1 * 6000 * 900 * diameter**1.5 + per_metre * (35 + friction), rel=1e-4)


@pytest.mark.parametrize("extra", ["", "[EMITTERS]\nJ2 2"], ids=["fixed", "emitter"])
def test_beside_a_second_source_the_duty_point_is_where_the_pump_runs(extra):
    text = with_sections(pumped(random_network(4, 5, 1, sources=2)), extra)
    problem = priced(
        problem_from(text, SIZES), ANNUAL, [PumpSection(id="U", min_head="5m", price_per_kw=100)]
    )
    _, outcome, _ = solved(problem)
    (lift,), auditor = outcome.design.heads, Auditor(problem)
    auditor.simulator.apply(outcome.design)
    assert auditor.simulator.run(problem.loadings[0]).flow[:, lift.index].max() == pytest.approx(
        lift.flow, rel=1e-3
    )


def test_a_head_at_its_limit_is_pointed_out_and_one_too_low_gives_the_nearest_design():
    text = pumped(random_network(1, 4, 1))
    tower = ReservoirSection(id="R0", min_head="37m", max_head="37.5m", price_per_m=1)
    problem = priced(problem_from(random_network(1, 4, 0), SIZES, split=True), reservoirs=[tower])
    assert "max_head" in next(iter(about_choices(problem, solved(problem)[1].design)))
    weak = auto.solve(priced(problem_from(text, SIZES), ANNUAL, [PumpSection(id="U", max_head="2m")]), Run())
    assert weak.design is None and weak.nearest is not None and not weak.infeasible


def test_a_reservoir_with_a_head_pattern_is_chosen_for_its_lowest_hour():
    text = random_network(0, 4, 0).replace("[PIPES]", "[PATTERNS]\nTIDE 1 0.8\n[TIMES]\nDURATION 1\n[PIPES]")
    text = "\n".join("R0 50 TIDE" if line.startswith("R0 ") else line for line in text.splitlines())
    tower = ReservoirSection(id="R0", min_head="30m", max_head="90m", price_per_m=1500)
    problem = priced(problem_from(text, SIZES), reservoirs=[tower])
    assert solved(problem)[0] == pytest.approx(least_cost_with_lift(problem), rel=1e-4)


def test_ctrl_c_and_refusals():
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = with_pump(pumped(random_network(1, 4, 1)))
    assert solved(problem, report=interrupt)[1].interrupted
    _, outcome, _ = solved(problem, accepts=lambda design: design.option[0] == 2)
    assert outcome.design.option[0] == 2
