import os
import signal
from dataclasses import replace
from itertools import product

import numpy as np
import psutil
import pytest

from epaopt.config.build import build
from epaopt.config.options import PipeRule
from epaopt.config.study_file import open_study
from epaopt.epanet.toolkit.library import LinkValue
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.simulation.engine import Engine
from epaopt.simulation.steady import SnapshotSimulator, first_snapshots
from tests.builders import NETWORKS, SIZES, enumerated_optimum, problem_from, random_network
from tests.optimization.search.support import search

LIMITS = [{}, {"max_velocity": 1.1}, {"max_pressure": 44.0}]


@pytest.mark.parametrize("seed", range(18))
def test_the_search_finds_the_enumerated_optimum_of_a_looped_network(seed):
    law, limits = ("H-W", "D-W", "C-M")[seed % 3], LIMITS[seed // 3 % 3]
    text = random_network(seed, junctions=5, loops=2, sources=1 + seed % 2, law=law, minor_loss=seed % 4)
    problem, optimum = problem_from(text, **limits), enumerated_optimum(text, **limits)
    outcome = search(problem, seed=seed)
    if optimum is None:
        assert outcome.design is None and outcome.nearest is not None
    else:
        assert objective.cost(problem, outcome.design) == pytest.approx(optimum)


def two_loop(**fields):
    return replace(build(open_study(NETWORKS / "two_loop.toml", {})).problem, **fields)


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
def test_the_search_runs_on_each_solver(solver):
    text = random_network(3, junctions=4, loops=1)
    outcome = search(problem_from(text), effort=0.3, solver=solver)
    assert objective.cost(problem_from(text), outcome.design) == pytest.approx(enumerated_optimum(text))


def test_split_pipes_reach_the_published_two_loop_optimum():
    problem = two_loop(split=True)
    design = search(problem, effort=1).design
    assert 403_500 < objective.cost(problem, design) < 403_600
    assert SnapshotSimulator(problem, first_snapshots(problem)).holds(design)


@pytest.mark.parametrize("seed", range(3))
def test_both_pieces_of_a_split_pipe_keep_to_the_velocity_limit(seed):
    text = random_network(seed, junctions=5, loops=2, law="D-W", minor_loss=3)
    problem = problem_from(text, max_velocity=1.3, split=True)
    design = search(problem, 0.4).design
    with Engine(problem, "2.2", split=design.splits) as engine:
        engine.apply(design)
        engine.solve()
        assert engine.project.link_values(LinkValue.VELOCITY).max() < 1.3 + 1e-3
        assert (engine.heads() - problem.network.nodes.elevation)[:5].min() > 20 - 1e-3
    assert objective.cost(problem, design) <= enumerated_optimum(text, max_velocity=1.3)


def test_a_seed_gives_one_design_whatever_the_number_of_workers():
    text = random_network(7, junctions=60, loops=15, minor_loss=3)
    problem = problem_from(text, {**SIZES, 500: 260, 700: 420})
    outcomes = [search(problem, effort=0.15, seed=5, workers=workers) for workers in (0, 1, 3)]
    for other in outcomes[1:]:
        assert np.array_equal(other.design.option, outcomes[0].design.option)
        assert other.simulations == outcomes[0].simulations


@pytest.mark.parametrize("seed", range(4))
def test_the_first_design_is_economic_where_head_loss_limits_bind_all_over(seed):
    sizes = {mm: 5 + 0.02 * mm**1.5 for mm in (50, 80, 100, 150, 200, 300, 400, 600, 900, 1400)}
    problem = problem_from(random_network(seed, junctions=150, loops=70), sizes)
    problem.limits.max_gradient[:] = 1e-3
    design = search(problem, 0.4, time_limit=0).design
    assert SnapshotSimulator(problem, first_snapshots(problem)).holds(design)
    assert objective.cost(problem, design) < 0.3 * objective.cost(problem, Design(problem.options.count - 1))


def test_groups_and_rehabilitation_reach_the_best_of_all_their_options():
    rules = {"P0": PipeRule(action="parallel"), "P1": PipeRule(group="a"), "P4": PipeRule(group="a")}
    rules |= {
        "P2": PipeRule(action="replace"),
        "P3": PipeRule(action="parallel_or_clean", clean_price=9, clean_roughness=150),
    }
    problem = problem_from(random_network(11, loops=1).replace(" 300 ", " 110 "), rules=rules)
    simulator, options = SnapshotSimulator(problem, first_snapshots(problem)), problem.options
    leaders, owner = np.unique(options.group, return_inverse=True)
    designs = (Design(np.array(choice)[owner]) for choice in product(*map(range, options.count[leaders])))
    best = min(objective.cost(problem, design) for design in designs if simulator.holds(design))
    assert objective.cost(problem, search(problem, 0.4).design) == pytest.approx(best)


def test_a_design_that_the_caller_rejects_is_never_returned():
    problem, offered = two_loop(), []

    def accepts(design):
        offered.append(design)
        return objective.cost(problem, design) > 430_000

    outcome = search(problem, 0.4, accepts=accepts)
    assert (
        objective.cost(problem, outcome.design)
        > 430_000
        > min(objective.cost(problem, design) for design in offered)
    )


def test_an_interrupt_returns_the_best_design_so_far():
    def interrupt(progress):
        raise KeyboardInterrupt

    problem = two_loop()
    outcome = search(problem, 0.4, report=interrupt)
    assert outcome.interrupted
    assert SnapshotSimulator(problem, first_snapshots(problem)).holds(outcome.design)


def test_a_killed_worker_costs_only_its_task():
    problem, killed = two_loop(), []

    def kill_one():
        if not killed:
            killed.extend(child.pid for child in psutil.Process().children())
            for pid in killed:
                os.kill(pid, signal.SIGTERM)

    outcome = search(problem, report=lambda progress: progress.fraction and kill_one(), workers=2)
    assert objective.cost(problem, outcome.design) == 419_000
    assert "was lost" in outcome.warnings[0]
