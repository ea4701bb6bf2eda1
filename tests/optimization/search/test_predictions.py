"""Predictions for a part of a network, against EPANET and enumeration."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.optimization.search.constraints import FLOW_WEIGHT, HEAD
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.master import MasterProblem
from epaopt.optimization.search.moves import along_hulls, to_neighbours
from epaopt.optimization.search.pipe_variables import NEAR
from epaopt.optimization.search.reduced_model import ReducedModel
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.relaxation import at_position
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.optimization.search.tabu import TabuWalk
from epaopt.optimization.search.worker import WorkerState
from epaopt.problem.loadings import Loading
from tests.builders import enumerated_optimum, problem_from, random_network
from tests.optimization.search.support import NO_VALUES

LAWS = ("H-W", "D-W", "C-M")


def grid(side):
    """A square town with most cross streets missing, fed at one corner."""
    rng = np.random.default_rng(side)
    lines = [
        "[JUNCTIONS]",
        *(f"J{j} {rng.uniform(0, 6):.2f} {rng.uniform(0.1, 0.5):.2f}" for j in range(side**2)),
    ]
    lines += ["[RESERVOIRS]", "R 60", "[PIPES]", "P R J0 50 700 120"]
    for j in range(side**2):
        if j >= side:
            lines.append(f"N{j} J{j - side} J{j} {rng.uniform(80, 160):.0f} 700 120")
        if j % side and (j < side or rng.random() < 0.3):
            lines.append(f"E{j} J{j - 1} J{j} {rng.uniform(80, 160):.0f} 700 120")
    return "\n".join([*lines, "[OPTIONS]", "UNITS LPS", "[END]", ""])


TOWN_SIZES = {mm: 12 + 0.022 * mm**1.5 for mm in (50, 63, 80, 100, 125, 150, 200, 250, 300, 400, 500, 700)}


@pytest.fixture(scope="module")
def town():
    problem = problem_from(grid(50), TOWN_SIZES, min_pressure=45, max_velocity=3.0)
    state = WorkerState(problem)
    return state.evaluator, state.economic(NO_VALUES)


@pytest.mark.parametrize("seed", range(6))
def test_a_reduced_model_of_every_pipe_follows_epanet_through_many_changes(seed):
    text = random_network(seed, junctions=9, loops=5, sources=2, law=LAWS[seed % 3], minor_loss=seed % 2)
    rules = {pipe: PipeRule(group="main") for pipe in ("P1", "P2", "P5")} if seed > 2 else {}
    problem = problem_from(text, {150: 40, 175: 50, 200: 60, 250: 80}, max_velocity=1.5, rules=rules)
    rng, demands = np.random.default_rng(seed), problem.network.nodes.base_demand[:1:-1] * 0.8
    other = Loading(name="other", limits=problem.limits, base_demands=dict(enumerate(demands)))
    evaluator = Evaluator(replace(problem, loadings=(*problem.loadings, other)))
    start = evaluator.evaluate(np.full(len(evaluator.pipes), 2), NO_VALUES)
    model = ReducedModel(evaluator, start, evaluator.pipes.every, np.arange(len(start.margin)))
    errors = []
    for _ in range(30):
        prospects = model.prospects()
        change, before = rng.integers(len(prospects.cost)), model.margin
        model.take(prospects, change)
        real = evaluator.evaluate(model.whole_choice(), NO_VALUES)
        of_heads = evaluator.constraints.reads == HEAD
        assert model.margin[of_heads] == pytest.approx(real.margin[of_heads], abs=2e-3)
        assert model.margin == pytest.approx(real.margin, abs=0.01 * FLOW_WEIGHT)
        assert model.cost == pytest.approx(real.cost) == prospects.cost[change]
        errors.append(
            np.abs(prospects.margin[:, change] - real.margin).max() / np.abs(real.margin - before).max()
        )
    assert np.median(errors) < 0.1


@pytest.mark.parametrize("seed", range(6))
def test_tabu_walks_alone_reach_the_enumerated_optimum_under_a_velocity_limit(seed):
    text = random_network(seed, junctions=5, loops=2, law=LAWS[seed % 3])
    evaluator, rng = Evaluator(problem_from(text, max_velocity=1.2)), np.random.default_rng(seed)
    best = evaluator.evaluate(evaluator.pipes.count - 1, NO_VALUES)
    for _ in range(3):
        best = TabuWalk(evaluator, best, evaluator.pipes.every, rng).best(best.cost, best) or best
    assert best.cost == pytest.approx(enumerated_optimum(text, max_velocity=1.2))


def test_moves_in_a_large_network_watch_the_rows_that_they_strain(town):
    (evaluator, now), rng = town, np.random.default_rng(0)
    moves = to_neighbours(evaluator.pipes, now.choice, Regions(evaluator).around(now, 1275, 30, rng), NEAR)
    region = Sensitivities(evaluator, now, moves, None).region()
    assert len(region.rows) < len(evaluator.network.nodes) / 2
    breaking = 0
    for move in rng.choice(len(moves), 20, replace=False):
        after = evaluator.evaluate(moves.choice_after(now.choice, np.array([move])), NO_VALUES)
        real = after.margin - now.margin
        assert region.effect[move] == pytest.approx(real[region.rows], abs=0.3 * np.abs(real).max() + 1e-3)
        assert after.meets_limits or after.margin.argmin() in region.rows
        breaking += not after.meets_limits
    assert breaking


def test_the_sparse_effects_of_a_large_network_and_their_faint_rest_add_up_to_epanets(town):
    (evaluator, now), rng = town, np.random.default_rng(0)
    position = evaluator.pipes.vertex_of(now.choice).astype(float)
    moves, price = along_hulls(evaluator.pipes, position, np.ones(len(position))), np.zeros(len(now.margin))
    rows = now.constraints.worst_apart(now.margin, inf, 100)
    price[rows], model = rng.random(len(rows)), Sensitivities(evaluator, now, moves, 0.0)
    master, amount = MasterProblem(model, rows, price), 0.004 * moves.high * rng.random(len(moves))
    real = (
        at_position(evaluator, position + np.bincount(moves.variable, amount), NO_VALUES, now).margin
        - now.margin
    )
    kept, faint = master.worth(master.price) @ amount, (model.cost - master.cost) @ amount
    assert len(master.effect.value) < 0.2 * len(master.keys) * len(amount)
    assert min(faint, kept) > 0.1 * price @ real
    assert kept + faint == pytest.approx(price @ real, rel=0.02)
