"""The bound against every design of small networks."""

import os
from math import inf

import numpy as np
import pytest

from epaopt.methods.bound import prove
from epaopt.methods.bound.cases import relaxed_cases
from epaopt.methods.bound.enclosure import arc_flows
from epaopt.methods.bound.explorer import Explorer, Node
from epaopt.methods.bound.statement import state
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.run import OPTIMAL_GAP, Run
from tests.bound.oracle import KINDS, LAWS, enumerated, optimum

ROUNDS = int(os.environ.get("EPAOPT_BOUND_ROUNDS", "1"))
PROBLEMS = [
    (kind, law, 100 * round_ + k + 5 * n)
    for round_ in range(ROUNDS)
    for k, kind in enumerate(KINDS)
    for n, law in enumerate(LAWS)
]


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_bound_closes_on_the_optimum_from_nothing(kind, law, seed):
    problem, known = enumerated(kind, law, seed)
    best, steps = optimum(known, TOLERANCE), []
    outcome = prove(problem, None, Run(report=steps.append), 600)
    if best is None:
        assert outcome.infeasible and outcome.design is None and outcome.lower_bound is None
        return
    assert not outcome.infeasible
    assert best * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= best + 1e-6
    assert max(step.lower_bound for step in steps) <= best + 1e-6
    found = next(entry for entry in known if np.array_equal(entry.design.option, outcome.design.option))
    assert found.miss <= TOLERANCE and found.cost <= optimum(known, 0) * (1 + OPTIMAL_GAP)


def test_the_problems_are_mostly_feasible_and_their_limits_bind():
    cases = [enumerated(*key)[1] for key in PROBLEMS]
    best = [optimum(known, TOLERANCE) for known in cases]
    assert best.count(None) < len(best) / 5
    assert sum(cost == known[0].cost for cost, known in zip(best, cases, strict=True)) < len(best) / 5


def holds(statement, box, entry):
    frame, noise = statement.frame, 2e-6
    ends = arc_flows(frame, box.low), arc_flows(frame, box.high)
    flow = np.concatenate(entry.flows)
    head = np.concatenate(entry.heads)
    head -= head[-1] - statement.root.head_high[-1]
    leak = 1e-8 + 2 * statement.leak[statement.is_closed | statement.is_check_valve].sum()
    return (
        box.allowed[statement.link_decision, entry.design.option].all()
        and np.all((np.minimum(*ends) - leak <= flow) & (flow <= np.maximum(*ends) + leak))
        and np.all((box.head_low - noise <= head) & (head <= box.head_high + noise))
    )


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_the_box_of_a_design_that_holds_is_never_dropped(kind, law, seed):
    problem, known = enumerated(kind, law, seed)
    good = [entry for entry in known if entry.miss <= TOLERANCE]
    eased, snapshots = relaxed_cases(problem, None)
    statement = state(eased, snapshots)
    for k, entry in enumerate(good[:2] + good[5::200]):
        explorer = Explorer(problem, statement, "highs", entry.cost)
        nodes = [Node(0.0, statement.root, by_node=k % 2 == 0)]
        for _ in range(15):
            harvest = explorer.explore(nodes, entry.cost * (1 + 1e-7), work=1, seconds=inf)
            if harvest.floor <= entry.cost + 1e-6:
                break
            # Within EPANET's noise, a design can lie in both halves of a box.
            nodes = [node for node in harvest.open if holds(statement, node.box, entry)]
            assert nodes and min(nodes).bound <= entry.cost
