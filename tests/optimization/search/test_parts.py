from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp

from epaopt.optimization.search.beam import Guide, beam_search
from epaopt.optimization.search.branch_exchange import LinkPrices, PricedTree
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.moves import to_neighbours
from epaopt.optimization.search.pipe_variables import NEAR
from epaopt.optimization.search.sensitivities.model import Sensitivities
from epaopt.optimization.search.starts import Forests
from epaopt.optimization.search.tasks import Task
from epaopt.optimization.search.worker import WorkerState, explore
from epaopt.solvers import matrix
from epaopt.validation.audit import Auditor
from tests.builders import problem_from, random_network
from tests.optimization.search.support import NO_VALUES


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize("whole", [False, True])
def test_the_matrix_path_equals_the_pyomo_model(solver, whole):
    rng = np.random.default_rng(4)
    program = matrix.Program(
        cost=rng.normal(size=12),
        matrix=sp.csc_matrix(rng.normal(size=(5, 12))),
        row_low=np.array([-1, -np.inf, -2, -0.5, -np.inf]),
        row_high=np.array([np.inf, 1, 2, np.inf, 0.7]),
        low=np.zeros(12),
        high=np.full(12, 3.0),
        integer=np.arange(12) < 6 * whole,
    )
    direct, stated = matrix.MatrixSolver(bare=True).solve(program), matrix.solve_in_pyomo(program, solver)
    assert stated.x == pytest.approx(direct.x, abs=1e-5)
    assert whole or stated.duals == pytest.approx(direct.duals, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_beam_wide_enough_finds_the_cheapest_set(seed):
    rng = np.random.default_rng(seed)
    cost, label, margin = rng.normal(size=10), np.arange(10) // 2, rng.uniform(0, 1, 3)
    effect = cost[:, None] * rng.uniform(0, 2, (10, 3))
    sets = [list(taken) for size in range(1, 5) for taken in combinations(range(10), size)]
    holding = [
        s for s in sets if len(set(label[s])) == len(s) and (margin + effect[s].sum(axis=0)).min() >= 0
    ]
    found = beam_search(
        cost,
        effect,
        margin,
        label[:, None] == label,
        Guide(np.zeros(3), np.ones(3), np.zeros(10)),
        np.inf,
        500,
        4,
    )
    assert cost[found.passing[0]].sum() == pytest.approx(min(cost[taken].sum() for taken in holding))


def test_moves_predict_what_epanet_then_gives():
    sizes = {180: 50, 200: 60, 220: 70}
    text = random_network(2, junctions=9, loops=4, sources=2)
    evaluator = Evaluator(problem_from(text, sizes, min_pressure=38, max_velocity=1.5))
    now = evaluator.evaluate(np.ones(len(evaluator.pipes), int), NO_VALUES)
    moves = to_neighbours(evaluator.pipes, now.choice, evaluator.pipes.every, NEAR)
    model = Sensitivities(evaluator, now, moves, None)
    region = model.region()
    assert len(moves) == 2 * len(evaluator.pipes)
    for move, effect in enumerate(region.effect):
        after = evaluator.evaluate(moves.choice_after(now.choice, np.array([move])), NO_VALUES)
        real = (after.margin - now.margin)[region.rows]
        assert after.cost - now.cost == pytest.approx(model.cost[move])
        assert effect == pytest.approx(real, abs=0.1 * np.abs(real).max() + 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_swaps_keep_a_tree_that_feeds_every_node_and_lower_its_value(seed):
    evaluator = Evaluator(problem_from(random_network(seed, junctions=25, loops=12, sources=2)))
    rng, demand = np.random.default_rng(seed), evaluator.network.nodes.base_demand
    prices, price = LinkPrices(evaluator), 3e4 * demand * rng.uniform(0, 2, len(demand))
    tree = PricedTree(
        evaluator, prices, Forests(evaluator).lightest(rng.random(len(evaluator.links))), demand, price
    )
    values = [prices.value(evaluator.links, *tree.loads()).sum()]
    for link in rng.permutation(np.tile(evaluator.links, 2)).tolist():
        if not tree.in_tree[link] and tree.try_link(link, rng):
            anew = PricedTree(evaluator, prices, tree.in_tree, demand, price)
            assert np.array(tree.loads()) == pytest.approx(np.array(anew.loads()), abs=1e-9)
            values.append(prices.value(evaluator.links, *anew.loads()).sum())
    assert len(values) > 1 and (np.diff(values) < 0).all()


@pytest.mark.parametrize("share", [0.0, 0.3, 1.0])
def test_any_guess_at_the_basis_leads_to_the_same_optimum(share):
    rng = np.random.default_rng(7)
    program = matrix.Program(
        cost=rng.normal(size=30),
        matrix=sp.csc_matrix(rng.normal(size=(8, 30))),
        row_low=-np.ones(8),
        row_high=np.full(8, np.inf),
        low=np.zeros(30),
        high=np.ones(30),
    )
    guess = matrix.Basis(rng.random(30) < share, rng.random(8) < share)
    warm, cold = (
        matrix.MatrixSolver(bare=True).solve(program, start=guess),
        matrix.solve_in_pyomo(program, "glpk"),
    )
    assert warm.x == pytest.approx(cold.x, abs=1e-5)


@pytest.mark.parametrize(("seed", "max_velocity"), [(3, np.inf), (2, 1.5)])
def test_a_design_that_fails_only_at_the_files_accuracy_is_mended(seed, max_velocity):
    text = random_network(seed, junctions=30, loops=10, sources=3).replace("[END]", "ACCURACY 0.1\n[END]")
    sizes = {mm: 12 + 0.022 * mm**1.5 for mm in range(50, 500, 35)}
    state, mended = WorkerState(problem_from(text, sizes, max_velocity=max_velocity)), 0
    for number in range(6):
        best = explore(state, Task(number=number, seed=0, trajectory=0, kind="fresh", noise=0.4)).best
        mended += bool(state.evaluator.reserve)
        assert not best.shortfall and Auditor(state.evaluator.problem, accuracy=None).holds(best.design)
    assert mended
