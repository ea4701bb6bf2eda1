"""Published optima, split pipes, refusals, and what happens when things go wrong."""

import os
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest

from epaopt.config.options import PipeRule
from epaopt.optimization.bound import proof, prove, unfit
from epaopt.optimization.bound.cases import case_count, relaxed_cases
from epaopt.optimization.bound.certificate import certify
from epaopt.optimization.bound.narrowing import narrowed
from epaopt.optimization.bound.node_solver import Node, NodeSolver
from epaopt.optimization.bound.statement import state
from epaopt.problem import objective
from epaopt.problem.design import Design, Split
from epaopt.problem.limits import TOLERANCE, TankFloor
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.options import Action
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.simulation.laws import HAZEN_WILLIAMS
from epaopt.solvers.relaxation import Relaxation
from epaopt.support.errors import SimulationError
from epaopt.validation.audit import Auditor
from tests.builders import NETWORKS, enumerated_optimum, problem_from, random_network
from tests.optimization.bound.oracle import LAWS, SIZES, enumerated, optimum, shaken
from tests.optimization.tree.brute import least_cost, with_joint_in_a_dip

INCH_PRICES = {1: 2, 2: 5, 3: 8, 4: 11, 6: 16, 8: 23, 10: 32, 12: 50, 14: 60, 16: 90, 18: 130, 20: 170}
LONG = 600
ONE_PIPE = "[JUNCTIONS]\nJ 0 30\n[RESERVOIRS]\nR 50\n[PIPES]\nP R J 1000 300 120\n[OPTIONS]\nUNITS LPS\n"


def two_loop(**fields):
    sizes = {25.4 * inches: price for inches, price in (INCH_PRICES | {22: 300, 24: 550}).items()}
    return problem_from(NETWORKS / "two_loop.inp", sizes, min_pressure=30.0, **fields)


def largest(problem):
    return Design(problem.options.count - 1)


def test_two_loop_is_proved_at_its_published_optimum_whatever_the_workers():
    problem = two_loop()
    alone, shared = (prove(problem, largest(problem), Run(workers=n), None) for n in (0, 3))
    assert alone.lower_bound == objective.cost(problem, alone.design) == 419_000
    assert (shared.lower_bound, shared.details) == (alone.lower_bound, alone.details)
    assert prove(problem, alone.design, Run(), None).design is None


def test_two_loop_with_split_pipes_closes_near_the_published_figure():
    problem = two_loop(split=True)
    outcome = prove(problem, largest(problem), Run(), LONG)
    cost = objective.cost(problem, outcome.design)
    assert outcome.design.splits and Auditor(problem).holds(outcome.design)
    assert cost * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= cost
    assert cost == pytest.approx(403_500, rel=1e-3)  # papers differ in their Hazen-Williams constant


def test_one_split_pipe_meets_the_closed_form():
    problem = problem_from(ONE_PIPE, {100: 10, 200: 30}, split=True)
    flow = problem.network.nodes.base_demand[0]
    small, large = (HAZEN_WILLIAMS * 1000 * (flow / 120) ** 1.852 / d**4.871 for d in (0.1, 0.2))
    best = 30_000 - 20_000 * (30 + TOLERANCE - large) / (small - large)
    assert best * (1 - OPTIMAL_GAP) <= prove(problem, None, Run(), LONG).lower_bound <= best


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("kind", ["two sources", "velocity", "rehabilitation", "loadings"])
def test_split_bound_is_under_every_split_design_that_holds(kind, law):
    whole, known = enumerated(kind, law, 2)
    problem = replace(whole, split=True)
    start = next(entry.design for entry in known if entry.miss <= 0)
    outcome, auditor = prove(problem, start, Run(), None), Auditor(problem)
    assert auditor.holds(outcome.design or start)
    new = (problem.options.action == Action.NEW) & problem.options.offered
    designs = (
        Design(start.option, {link: Split(option, share)})
        for link, option in np.argwhere(new).tolist()
        if new[link, start.option[link]] and abs(option - start.option[link]) == 1
        for share in (0.001, 0.01, 0.05, 0.2, 0.5, 0.8)
    )
    cheapest = min(objective.cost(problem, design) for design in filter(auditor.holds, designs))
    assert outcome.lower_bound <= cheapest
    if kind in ("two sources", "loadings"):  # pressure governs, so a shorter piece of a size will do
        assert cheapest < objective.cost(problem, start)
    cost = objective.cost(problem, outcome.design or start)
    assert 0.97 * cost <= outcome.lower_bound <= optimum(known, TOLERANCE)


@pytest.mark.parametrize("seed", range(9))
def test_infeasibility_is_proved_exactly_where_enumeration_agrees(seed):
    text, verdicts = random_network(seed, 4, 1, 2, LAWS[seed % 3]), set()
    for limits in ({"max_velocity": 0.15}, {"max_velocity": 0.7}, {"max_pressure": 42}, {"min_pressure": 38}):
        best = enumerated_optimum(text, SIZES, **limits)
        outcome = prove(problem_from(text, SIZES, **limits), None, Run(), LONG)
        assert outcome.infeasible == (best is None) == (outcome.design is None)
        assert best is None or outcome.lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)
        verdicts.add(outcome.infeasible)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("short", "bound"), [(0.5, 10_000), (1.02, 10_000), (2.0, 30_000)])
def test_a_design_within_the_tolerance_is_not_ruled_out(short, bound):
    flow = 30 * 0.3048**3 / 28.317
    pressure = 50 - HAZEN_WILLIAMS * 1000 * (flow / 120) ** 1.852 / 0.15**4.871
    problem = problem_from(ONE_PIPE, {150: 10, 200: 30}, min_pressure=pressure + short * TOLERANCE)
    outcome = prove(problem, largest(problem), Run(), None)
    assert outcome.lower_bound == bound
    assert (outcome.design is not None) == (short < 1)


def test_cases_that_are_left_out_still_bind_the_design():
    problem = problem_from(random_network(1, 4, 2), SIZES)
    fires = [Loading(name=f"{k}", limits=problem.limits, fire=Fire(k % 4, 0.004 * k)) for k in range(1, 9)]
    outages = [Loading(name=f"out {k}", limits=problem.limits, outage=k) for k in range(6)]
    problem = replace(problem, loadings=(*problem.loadings, *fires, *outages))
    assert case_count(problem) < len(fires)
    auditor, outcome = Auditor(problem), prove(problem, None, Run(), LONG)
    designs = sorted(map(np.array, np.ndindex(*[3] * 6)), key=lambda d: objective.cost(problem, Design(d)))
    best = objective.cost(problem, next(filter(auditor.holds, map(Design, designs))))
    assert outcome.lower_bound == pytest.approx(best, rel=OPTIMAL_GAP) and auditor.holds(outcome.design)


def test_a_pattern_is_bounded_at_its_peak():
    text = random_network(4, 4, 2)
    varying = text.replace("[END]", "[PATTERNS]\n1 0.4 1.7 1\n[TIMES]\nDURATION 3:00\n[END]")
    best = enumerated_optimum(text.replace("[END]", "DEMAND MULTIPLIER 1.7\n[END]"), SIZES)
    assert best > enumerated_optimum(text, SIZES)
    outcome = prove(problem_from(varying, SIZES), None, Run(), LONG)
    assert outcome.lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)


def test_no_pressure_class_binds_the_joint_of_a_pipe_that_was_split_before():
    problem = with_joint_in_a_dip()
    assert prove(problem, None, Run(), None).lower_bound == least_cost(problem) == 1000 * 63.5


def with_tank(level):
    return ONE_PIPE + f"[TANKS]\nT 35 {level} 0 8 10 0\n".join(["", "[PIPES]\nQ T J 100 300 120\n"])


def test_a_tank_that_may_not_drain_needs_the_larger_main():
    problem = problem_from(with_tank(5), {100: 10, 200: 30})
    floored = replace(problem, tank_floors=(TankFloor(node=problem.network.nodes.index["T"], inflow=0.0),))
    assert prove(problem, None, Run(), None).lower_bound == 1100 * 10
    assert prove(floored, None, Run(), None).lower_bound == 1000 * 30 + 100 * 10


@pytest.mark.parametrize(
    ("text", "word"),
    [
        (ONE_PIPE + "[CONTROLS]\nLINK P OPEN AT TIME 1\n", "controls"),
        (with_tank(5) + "[TIMES]\nDURATION 6:00\n", "over time"),
        (with_tank(8), "full or empty"),
        (with_tank(0), "full or empty"),
        (ONE_PIPE + "[VALVES]\nV R J 100 PBV 5\n", "valves"),
        (ONE_PIPE + "[EMITTERS]\nJ 1\n", "depend on pressure"),
    ],
)
def test_what_is_not_modelled_gets_a_reason_and_no_bound(text, word):
    problem = problem_from(text)
    outcome = prove(problem, None, Run(), LONG)
    assert word in unfit(problem)
    assert outcome.lower_bound is None and not outcome.infeasible


def with_well(pipe):
    text = random_network(2, 3, 1).replace("[RESERVOIRS]", "W 0 -2\n[RESERVOIRS]")
    return problem_from(text.replace("[OPTIONS]", f"{pipe}\n[OPTIONS]"), SIZES)


@pytest.mark.parametrize("pipe", ["Q W J1 100 200 120 0 CLOSED", "Q J1 W 100 200 120 0 CV"])
def test_inflow_that_epanet_forces_through_a_shut_pipe_gets_no_bound(pipe):
    with pytest.raises(SimulationError, match="junction W has no way out"):
        prove(with_well(pipe), None, Run(), LONG)


def test_inflow_through_a_check_valve_is_covered():
    problem = with_well("Q W J1 100 200 120 0 CV")
    designs = map(Design, map(np.array, np.ndindex(*problem.options.count)))
    best = min(objective.cost(problem, design) for design in filter(Auditor(problem).holds, designs))
    assert prove(problem, None, Run(), LONG).lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)


def test_a_thin_twin_just_above_the_least_velocity_is_not_ruled_out():
    text = ONE_PIPE.replace("J 0 30", "J 0 7.4").replace("1000 300 120", "3000 150 0.1") + "HEADLOSS D-W\n"
    problem = problem_from(text, {16: 5}, min_pressure=45.996, rules={"P": PipeRule(action="parallel")})
    problem.limits.min_velocity[:] = 0.1
    assert [Auditor(problem).holds(Design(np.array([option]))) for option in (0, 1)] == [False, True]
    assert prove(problem, None, Run(), None).lower_bound == 3000 * 5


def test_a_given_design_that_the_model_rules_out_is_not_called_optimal():
    problem = two_loop()
    outcome = prove(problem, Design(0 * problem.options.count), Run(), None)
    assert outcome.infeasible and outcome.lower_bound is None


def test_a_large_network_gets_no_default_share():
    problem = problem_from(random_network(0, junctions=150, loops=20))
    assert unfit(problem) is None and prove(problem, None, Run(), None).lower_bound is None


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_other_solvers_prove_the_same(solver):
    text = random_network(5, 3, 1)
    outcome = prove(problem_from(text, SIZES), None, Run(solver=solver), LONG)
    assert outcome.lower_bound == pytest.approx(enumerated_optimum(text, SIZES), rel=OPTIMAL_GAP)


@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize("kind", ["two sources", "loadings", "check valve"])
def test_wrong_multipliers_give_a_weaker_bound_but_a_true_one(kind, by_node):
    problem, known = enumerated(kind, "D-W", 2)
    best, rng = optimum(known, TOLERANCE), np.random.default_rng(0)
    statement = state(*relaxed_cases(problem, None))
    box, corners = narrowed(statement, statement.root, 5)
    right = Relaxation(statement.frame, "highs", best, by_node).solve(box, corners, None, 0, np.inf)
    most = certify(statement.frame, box, corners, right.multipliers).bound
    assert known[0].cost < most <= best
    for _ in range(100):
        assert certify(statement.frame, box, corners, shaken(right.multipliers, rng, 0.05)).bound <= best


@pytest.mark.needs("cbc")
def test_a_solver_that_gives_no_answer_leaves_the_bound_as_it_was():
    problem = two_loop()
    statement = state(*relaxed_cases(problem, None))
    node_solver = NodeSolver(problem, statement, "cbc", 419_000)
    node_solver._deadline = 0.0  # long past, so that the solver stops with nothing
    halves = node_solver._expand(Node(123.0, statement.root))
    assert [node.bound for node in halves] == [123.0, 123.0]


def test_ctrl_c_returns_the_bound_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = two_loop()
    outcome = prove(problem, largest(problem), Run(report=interrupt), LONG)
    assert outcome.interrupted and 16_000 < outcome.lower_bound < 419_000


def test_a_killed_worker_loses_no_box():
    problem, before, killed = two_loop(), set(psutil.Process().children()), []

    def kill_once(progress):
        if not killed and progress.lower_bound > 16_000:
            killed.append(next(iter(set(psutil.Process().children()) - before)))
            os.kill(killed[0].pid, signal.SIGKILL)

    outcome = prove(problem, largest(problem), Run(workers=2, report=kill_once), LONG)
    assert killed and outcome.lower_bound == objective.cost(problem, outcome.design) == 419_000


def test_workers_that_share_the_tightening_close_on_the_same_optimum(monkeypatch):
    monkeypatch.setattr(proof, "_TRIAL_SHARE", 0)
    monkeypatch.setattr(proof, "_ROUND_SHARE", np.inf)
    problem = two_loop()
    outcome = prove(problem, largest(problem), Run(workers=2), LONG)
    assert outcome.lower_bound == objective.cost(problem, outcome.design) == 419_000


def test_a_design_that_the_run_refuses_is_not_returned_and_caps_the_bound():
    problem, known = enumerated("plain", "H-W", 0)
    best = optimum(known, TOLERANCE)
    outcome = prove(
        problem, None, Run(accepts=lambda design: objective.cost(problem, design) > best + 1), LONG
    )
    assert outcome.lower_bound <= best + 1e-6 < objective.cost(problem, outcome.design)


def test_every_reason_for_no_bound_is_given_with_its_elements():
    text = (
        "[JUNCTIONS]\nA 0 1\nB 0 1\nC 0 1\n[RESERVOIRS]\nR 50\n"
        "[TANKS]\nFULL 40 5 0 5 9 0\nHALF 40 2 0 5 9 0\n"
        "[PIPES]\nP R A 99 150 120\nQ C FULL 99 150 120\nS C HALF 99 150 120\n"
        "[VALVES]\nT A B 150 TCV 1\nF B C 150 FCV 5\n[EMITTERS]\nB 0.1\n[OPTIONS]\nUNITS LPS\n"
    )
    assert unfit(problem_from(text)).split("; ") == [
        "the network has valves that may hold the flow back (link F)",
        "the network has emitters, whose outflows depend on pressure (node B)",
        "a tank starts full or empty (tank FULL)",
    ]
