"""The bound against every design of small networks."""

from math import inf

import pytest

from epaopt.optimization.bound import proof
from epaopt.optimization.bound.cases import relaxed_cases
from epaopt.optimization.bound.contraction import contracted
from epaopt.optimization.bound.narrowing import shrinkage
from epaopt.optimization.bound.node_solver import Node, NodeSolver
from epaopt.problem.limits import TOLERANCE
from tests.optimization.bound.oracle import (
    KINDS,
    LAWS,
    ROUNDS,
    assert_closes,
    assert_never_dropped,
    enumerated,
    optimum,
)

PROBLEMS = [
    (kind, law, 100 * round_ + k + 5 * n)
    for round_ in range(ROUNDS)
    for k, kind in enumerate(KINDS)
    for n, law in enumerate(LAWS)
]


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_bound_closes_on_the_optimum_from_nothing(kind, law, seed, by_lp_alone):
    assert_closes(*enumerated(kind, law, seed))


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS[::5])
def test_tightening_aims_and_enumeration_close_on_it_from_a_dear_design(kind, law, seed, monkeypatch):
    monkeypatch.setattr(proof, "_TRIAL_SHARE", 0)
    monkeypatch.setattr(proof, "_ROUND_SHARE", inf)
    problem, known = enumerated(kind, law, seed)
    dearest = next((entry.design for entry in reversed(known) if entry.miss <= 0), None)
    assert_closes(problem, known, dearest)


def test_the_problems_are_mostly_feasible_and_their_limits_bind():
    cases = [enumerated(*key)[1] for key in PROBLEMS]
    best = [optimum(known, TOLERANCE) for known in cases]
    assert best.count(None) < len(best) / 5
    assert sum(cost == known[0].cost for cost, known in zip(best, cases, strict=True)) < len(best) / 5


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_the_box_of_a_design_that_holds_is_never_dropped(kind, law, seed, by_lp_alone):
    problem, known = enumerated(kind, law, seed)
    good = [entry for entry in known if entry.miss <= TOLERANCE]
    statement = contracted(*relaxed_cases(problem, None))
    for k, entry in enumerate(good[:2] + good[5::200]):
        assert_never_dropped(problem, statement, entry, by_node=k % 2 == 0)


def test_tightening_shrinks_a_box_that_the_plain_duals_leave_wide():
    problem, known = enumerated(*PROBLEMS[0])
    statement, target = contracted(*relaxed_cases(problem, None)), 1.001 * optimum(known, TOLERANCE)
    node_solver = NodeSolver(problem, statement, "highs", target)
    (first,) = (node,) = node_solver.survey(Node(0.0, statement.root), target, inf).open
    for chain in range(len(first.box.low)):
        (node,) = node_solver.tighten(node, chain, target, inf).open
    assert shrinkage(first.box, node.box) > 0.1
    assert node_solver.survey(node, target, inf).open[0].bound > first.bound


def test_a_box_with_few_designs_left_is_settled_without_a_cut():
    problem, known = enumerated(*PROBLEMS[0])
    statement, best = contracted(*relaxed_cases(problem, None)), optimum(known, TOLERANCE)
    node_solver, nodes = NodeSolver(problem, statement, "highs", best), [Node(0.0, statement.root)]
    while not (results := node_solver.explore(nodes[:1], best + 1, work=1, seconds=inf)).floor < inf:
        nodes = sorted(nodes[1:] + results.open)
    assert results.floor == pytest.approx(best) and not results.open
    assert nodes[0].box.allowed.sum(axis=1).prod() > 1
