"""Predictions for a part of a network, against EPANET and enumeration."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.excerpt import Excerpt
from epaopt.optimization.search.first_order import FirstOrder, steps_within
from epaopt.optimization.search.margins import FLOW_WEIGHT, HEAD
from epaopt.optimization.search.moves import NEAR, predicted_moves
from epaopt.optimization.search.outlook import Outlook
from epaopt.optimization.search.relaxed import blend
from epaopt.optimization.search.starts import economic_point
from epaopt.optimization.search.tabu import TabuWalk
from epaopt.optimization.search.workshop import Workshop
from epaopt.simulation.steady import first_snapshots
from tests.builders import SIZES, enumerated_optimum, problem_from, random_network

LAWS = ("H-W", "D-W", "C-M")


def bench_of(text, sizes=SIZES, **limits):
    problem = problem_from(text, sizes, **limits)
    return Bench(problem, first_snapshots(problem))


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
    workshop = Workshop(problem, first_snapshots(problem))
    forests, bench = workshop.forests, workshop.bench
    return workshop, economic_point(bench, forests.flows(forests.shortest_paths(bench.network.links.length)))


@pytest.mark.parametrize("seed", range(6))
def test_an_excerpt_of_every_pipe_follows_epanet_through_many_changes(seed):
    text = random_network(seed, junctions=9, loops=5, sources=2, law=LAWS[seed % 3], minor_loss=seed % 2)
    rules = {pipe: PipeRule(group="main") for pipe in ("P1", "P2", "P5")} if seed > 2 else {}
    problem = problem_from(text, {150: 40, 175: 50, 200: 60, 250: 80}, max_velocity=1.5, rules=rules)
    [snapshot], rng = first_snapshots(problem), np.random.default_rng(seed)
    bench = Bench(problem, [snapshot, replace(snapshot, demand=snapshot.demand[::-1].clip(0) * 0.8)])
    start = bench.evaluate(np.full(len(bench.decisions), 2))
    excerpt = Excerpt(bench, Outlook(bench, start), bench.decisions.every, np.arange(len(bench.margins)))
    errors = []
    for _ in range(30):
        prospects = excerpt.prospects()
        change, before = rng.integers(len(prospects.cost)), excerpt.margin
        excerpt.take(prospects, change)
        real = bench.evaluate(excerpt.whole_choice())
        of_heads = bench.margins.reads == HEAD
        assert excerpt.margin[of_heads] == pytest.approx(real.margin[of_heads], abs=2e-3)
        assert excerpt.margin == pytest.approx(real.margin, abs=0.01 * FLOW_WEIGHT)
        assert excerpt.cost == pytest.approx(real.cost) == prospects.cost[change]
        errors.append(
            np.abs(prospects.margin[:, change] - real.margin).max() / np.abs(real.margin - before).max()
        )
    assert np.median(errors) < 0.1


@pytest.mark.parametrize("seed", range(6))
def test_tabu_walks_alone_reach_the_enumerated_optimum_under_a_velocity_limit(seed):
    text = random_network(seed, junctions=5, loops=2, law=LAWS[seed % 3])
    bench, rng = bench_of(text, max_velocity=1.2), np.random.default_rng(seed)
    best = bench.evaluate(bench.decisions.count - 1)
    for _ in range(3):
        best = TabuWalk(bench, Outlook(bench, best), bench.decisions.every, rng).best(best.cost, best) or best
    assert best.cost == pytest.approx(enumerated_optimum(text, max_velocity=1.2))


def test_moves_in_a_large_network_watch_the_rows_that_they_strain(town):
    workshop, point = town
    bench, rng = workshop.bench, np.random.default_rng(0)
    outlook = Outlook(bench, point)
    moves = predicted_moves(bench, outlook, workshop.regions.around(outlook, 1275, 30, rng), NEAR)
    assert len(moves.rows) < len(bench.network.nodes) / 2
    breaking = 0
    for move in rng.choice(len(moves.cost), 20, replace=False):
        after = bench.evaluate(moves.applied(point.choice, np.array([move])))
        real = after.margin - point.margin
        assert moves.effect[move] == pytest.approx(real[moves.rows], abs=0.3 * np.abs(real).max() + 1e-3)
        assert after.holds or after.margin.argmin() in moves.rows
        breaking += not after.holds
    assert breaking


def test_the_sparse_effects_of_a_large_network_and_their_faint_rest_add_up_to_epanets(town):
    workshop, point = town
    bench, rng = workshop.bench, np.random.default_rng(0)
    position, flow = bench.decisions.position_of(point.choice), point.states[0].flow
    before, steps = (
        blend(bench, position, flow),
        steps_within(bench.decisions, position, np.ones(len(position))),
    )
    model, rows = FirstOrder(bench, before, steps), bench.margins.worst_apart(before.margin, inf, 100)
    effect, price = model.effects(rows, 0), rng.random(len(rows))
    amount = 0.004 * steps.high * rng.random(len(steps.high))
    real = blend(bench, position + np.bincount(steps.decision, amount), flow).margin - before.margin
    kept = np.bincount(effect.row, effect.value * amount[effect.change])
    faint = model.faint_worth(rows, effect, price) @ amount
    assert len(effect.value) < 0.2 * len(rows) * len(amount)
    assert min(faint, price @ kept) > 0.1 * price @ real[rows]
    assert price @ kept + faint == pytest.approx(price @ real[rows], rel=0.02)
