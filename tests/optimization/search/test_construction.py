"""Rules of construction and optional pipes, against brute force in plain EPANET."""

import numpy as np
import pytest

import epaopt
from epaopt import pipeline
from epaopt.optimization import auto, bound
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import NEAR
from epaopt.problem.design import Design
from epaopt.problem.options import Action, chosen
from epaopt.problem.run import Run
from epaopt.validation.construction import breaches
from tests.optimization.search.support import search
from tests.small_plans import KEPT, LEFT_OUT, Town


def in_mm(problem, option):
    action, size = (chosen(table, option) for table in (problem.options.action, problem.options.diameter))
    return np.select([action == Action.KEEP, action == Action.OMIT], [KEPT, LEFT_OUT], (1e3 * size).round())


@pytest.mark.parametrize("action", ["size", "replace", "optional", "replace_or_parallel"])
def test_the_search_and_the_verdict_read_the_rules_alike(action, tmp_path):
    rng, verdicts = np.random.default_rng(1), set()
    for seed in range(3):
        town = Town(seed, junctions=9, loops=2)
        problem = town.problem(tmp_path, buildable=True, min_stretch="250m", default_action=action)[1]
        evaluator = Evaluator(problem)
        pipes, rules = evaluator.pipes, evaluator.rules
        for _ in range(15):
            drawn = rng.integers(pipes.count)
            fitted = rules.conformed(drawn, nearest=rng.random() < 0.5)
            moves = rules.completed(to_neighbours(pipes, fitted, pipes.every, NEAR), fitted)
            assert rules.are_met(fitted)
            for choice in (drawn, fitted, moves.choice_after(fitted, rng.integers(len(moves), size=1))):
                option = pipes.option(choice)
                verdicts.add(obeys := not any(breaches(problem, Design(option))))
                assert rules.are_met(choice) == obeys
                assert "parallel" in action or town.obeys(in_mm(problem, option), min_stretch=250) == obeys
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("seed", "max_sizes", "action"), [(1, 2, "size"), (5, None, "size"), (5, None, "replace")]
)
def test_the_search_finds_the_cheapest_design_that_keeps_the_rules(seed, max_sizes, action, tmp_path):
    town = Town(seed)
    designs = town.designs(*[KEPT] * (action == "replace"))
    optimum = town.cheapest(one for one in designs if town.obeys(one, True, 600, max_sizes))
    settings = {"buildable": True, "min_stretch": "600m", "max_sizes": max_sizes, "default_action": action}
    built, problem = town.problem(tmp_path, **settings)
    found = pipeline.judged(built.file, problem, search(problem, effort=0.3).design, pressure_driven=False)
    assert found.verdict.holds and found.cost == pytest.approx(optimum)
    assert optimum > town.cheapest(designs)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_search_finds_the_cheapest_layout(seed, tmp_path):
    town = Town(seed, junctions=4, loops=2)
    optimum = town.cheapest(one for one in town.designs(LEFT_OUT) if not seed or town.obeys(one))
    built, problem = town.problem(tmp_path, default_action="optional", buildable=bool(seed))
    found = pipeline.judged(built.file, problem, search(problem, effort=0.3).design, pressure_driven=False)
    assert found.verdict.holds and found.cost == pytest.approx(optimum)
    assert b"Closed" in found.patched.data


@pytest.mark.parametrize(("seed", "hilltop"), [(0, 2), (1, 3)])
def test_a_junction_on_a_route_that_is_not_laid_has_no_limits(seed, hilltop, tmp_path):
    town = Town(seed, junctions=4, loops=2, hilltops=[hilltop])
    optimum = town.cheapest(town.designs(LEFT_OUT))
    built, problem = town.problem(tmp_path, default_action="optional", pressure_at="all")
    found = pipeline.judged(built.file, problem, search(problem, effort=0.3).design)
    assert found.verdict.holds and found.cost == pytest.approx(optimum)


@pytest.mark.parametrize(("seed", "loops"), [(0, 0), (1, 0), (1, 1)])
def test_proofs_stay_true_under_the_rules(seed, loops, tmp_path):
    town = Town(seed, junctions=4, loops=loops)
    free = town.cheapest(town.designs())
    optimum = town.cheapest(one for one in town.designs() if town.obeys(one, True, 400, 2))
    problem = town.problem(tmp_path, buildable=True, min_stretch="400m", max_sizes=2)[1]
    outcome = auto.solve(problem, Run())
    assert outcome.history[-1][1] == pytest.approx(optimum) == outcome.lower_bound
    assert outcome.details["cost_without_rules"] == pytest.approx(free)
    proof = bound.prove(problem, outcome.design, Run(), None)
    assert not proof.infeasible and 0 < proof.lower_bound <= free * (1 + 1e-9)
    assert free < optimum


def test_no_route_is_left_out_so_that_an_outage_lets_the_limits_lapse(tmp_path):
    town = Town(0, junctions=3, loops=1)
    path, settings = town.study(tmp_path, default_action="optional", min_pressure="10m")
    tree = epaopt.optimize(path, **settings)
    assert list(tree.pipes.action).count("omit") == 1 and tree.status == "optimal"
    tree.write_inp(tmp_path / "tree.inp")
    checked = epaopt.check(tmp_path / "tree.inp", **settings, outages="P1,P2,P3")
    assert {miss["limit"] for miss in checked.violations} == {"disconnected"}
    assert checked.cost == pytest.approx(tree.cost)
    ring = epaopt.optimize(tmp_path / "tree.inp", **settings, outages="all")
    assert "omit" not in list(ring.pipes.action)
    assert all(str(pipe.initial_status) == "Open" for _, pipe in ring.to_wntr().pipes())
