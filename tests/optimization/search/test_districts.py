"""A district stands for the whole network, and what it gains holds there."""

import gc

import numpy as np
import pytest

from epaopt.optimization.search.coordinator import Search
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.settings import Settings
from epaopt.optimization.search.tasks import Candidate, Task
from epaopt.optimization.search.worker import WorkerState, explore
from epaopt.problem.run import Run
from epaopt.support.garbage import collector_paused
from epaopt.validation.audit import Auditor
from tests.builders import problem_from, random_network

SIZES = {80: 21, 125: 34, 200: 63.5, 300: 116, 450: 210, 700: 420}
SMALL = Settings(districts_from=1, district_nodes=(8, 14), district_work=10, effort=0.02)
BOOSTED = "[VALVES]\nV J20 A 200 PRV 36\n[PIPES]\nQ A J31 300 300 120 0 CV\n[OPTIONS]"


def town(seed, law="H-W"):
    text = random_network(seed, 45, 9, 2, law, minor_loss=3.0)
    if law == "H-W":
        text = text.replace("[RESERVOIRS]", "A 2 0\n[RESERVOIRS]").replace("[OPTIONS]", BOOSTED)
    return problem_from(text.replace("LPS", "LPS" if seed % 2 else "CMH"), SIZES, max_velocity=2.5)


def started(problem):
    state = WorkerState(problem, "highs", SMALL)
    return state, state.mended(state.economic(np.zeros(0), widens=True), most_gains=1)


@pytest.mark.parametrize(("seed", "law"), [(1, "H-W"), (2, "D-W"), (3, "C-M")])
def test_the_present_design_has_the_same_heads_in_a_district(seed, law):
    problem = town(seed, law)
    state, now = started(problem)
    for _ in range(4):
        district = state.operators.district(now)
        part = WorkerState(district.problem, "highs", SMALL).evaluator
        same = part.evaluate(now.choice[district.variables], now.values)
        nodes = [int(name) for name in part.network.nodes.ids]
        assert len(nodes) < len(problem.network.nodes) and same.margin.min() > -1e-3
        np.testing.assert_allclose(same.runs[0].head[0], now.runs[0].head[0, nodes], atol=1e-3)
        whole = state.evaluator.pipes.cost[district.variables]
        np.testing.assert_array_equal(part.pipes.cost, whole)


def test_districts_alone_make_a_design_cheaper_that_then_holds():
    problem = town(1)
    state, now = started(problem)
    odds = np.array([name == "district" for name in SMALL.operators], float)
    task = Task(
        number=1, seed=1, trajectory=1, kind="improve", parent=Candidate.of(now, 0), odds=odds, work=80
    )
    best = explore(state, task).best
    assert now.meets_limits and best.cost < 0.99 * now.cost and Auditor(problem).holds(best.design)


def test_the_search_takes_them_up():
    problem = town(2, "D-W")
    assert Auditor(problem).holds(Search(problem, Run(settings=(SMALL,))).solve().design)


def test_a_district_leaves_nothing_behind():
    state, now = started(town(1))
    odds = np.array([name == "district" for name in SMALL.operators], float)
    task = Task(
        number=1, seed=1, trajectory=1, kind="improve", parent=Candidate.of(now, 0), odds=odds, work=20
    )
    gc.collect()
    with collector_paused():
        before = sum(type(one) is Evaluator for one in gc.get_objects())
        assert explore(state, task).spent @ odds > 0
        assert sum(type(one) is Evaluator for one in gc.get_objects()) == before
