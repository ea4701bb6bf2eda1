"""The exact solver, the bound and the published methods decline whatever they do not list."""

from dataclasses import field, fields, make_dataclass, replace

import numpy as np
import pytest

from epaopt.optimization import NAMES, bound, method_named, support
from epaopt.optimization.tree import method as tree
from epaopt.problem import objective
from epaopt.problem.decisions.base import Decision
from epaopt.problem.decisions.head import HeadDecision
from epaopt.problem.design import Design
from epaopt.problem.limits import TankFloor
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import problem_from, random_network
from tests.optimization.tree.brute import example

METHODS = {"tree": tree, "bound": bound} | {name: method_named(name) for name in NAMES if name != "auto"}
TRANSFER = """[JUNCTIONS]\nA 10 0\nB 5 0\n[RESERVOIRS]\nR 60\nS 40
[PIPES]\nP R A 900 200 120\nQ A B 700 200 120\nT B S 500 200 120\n[OPTIONS]\nUNITS LPS\n"""


def suited_to(name):
    problem = (
        example("draw_off_main").problem
        if name == "annual-cost"
        else problem_from(random_network(0, loops=0))
    )
    assert METHODS[name].unfit(problem) is None
    return replace(problem, tank_floors=(TankFloor(node=len(problem.network.nodes) - 1),))


def with_new_field(record, value):
    """As if its class had gained a field `novel`, which is neutral at 0."""
    kind = type(record)
    added = [("novel", float, field(default=0.0))]
    later = make_dataclass(kind.__name__, added, bases=(kind,), frozen=True, eq=False, kw_only=True)
    return later(novel=value, **{each.name: getattr(record, each.name) for each in fields(record)})


def extended(problem, owner, value):
    network, base = problem.network, problem.loadings[0]
    if owner == "Problem":
        return with_new_field(problem, value)
    changes = {
        "Network": {"network": with_new_field(network, value)},
        "Nodes": {"network": replace(network, nodes=with_new_field(network.nodes, value))},
        "Links": {"network": replace(network, links=with_new_field(network.links, value))},
        "Options": {"options": with_new_field(problem.options, value)},
        "Economics": {"economics": with_new_field(problem.economics, value)},
        "TankFloor": {"tank_floors": (with_new_field(problem.tank_floors[0], value),)},
        "Loading": {"loadings": (base, with_new_field(base, value))},
        "Limits": {"loadings": (base, replace(base, limits=with_new_field(base.limits, value)))},
    }
    return replace(problem, **changes[owner])


@pytest.mark.parametrize("name", METHODS)
def test_a_new_field_is_declined_once_it_is_used(name):
    problem, unfit = suited_to(name), METHODS[name].unfit
    for owner in [
        "Problem",
        "Network",
        "Nodes",
        "Links",
        "Options",
        "Economics",
        "TankFloor",
        "Loading",
        "Limits",
    ]:
        assert unfit(extended(problem, owner, 0.0)) is None
        assert unfit(extended(problem, owner, 1.0)) == f"it does not support {owner}.novel"


@pytest.mark.parametrize("name", METHODS)
def test_a_new_kind_of_decision_is_declined(name):
    body = dict.fromkeys(Decision.__abstractmethods__) | {"name": "the diameter of tank T"}
    tank = type("TankDecision", (Decision,), body)(id="T", index=0)
    head = type("Stepped", (HeadDecision,), {})(id="R", index=0, kind="reservoir", lowest=0, highest=9)
    problem = suited_to(name)
    for decision in (tank, head):
        asked = replace(problem, decisions=(*problem.decisions, decision))
        assert METHODS[name].unfit(asked) == f"it cannot choose {decision.name}"


def test_the_bound_proves_nothing_of_what_it_declines():
    outcome = bound.prove(extended(suited_to("bound"), "Limits", 1.0), None, Run(), 600)
    assert outcome.lower_bound is None and not outcome.infeasible


def test_a_limit_is_in_use_where_any_element_has_it():
    problem = suited_to("tree")
    assert "Limits.max_gradient" not in support.used_by(problem)
    problem.limits.max_gradient[2] = 0.01
    assert support.unsupported(problem, support.STEADY_PIPES - {"Limits.max_gradient"}) is not None


def test_accepted_supply_faults_stop_only_the_proofs():
    problem = suited_to("tree")
    base = replace(problem.loadings[0], limits=replace(problem.limits, may_be_cut_off=frozenset({1})))
    eased = replace(problem, loadings=(base,))
    assert tree.unfit(eased) == bound.unfit(eased) == "some junctions are left without supply"
    assert METHODS["lp"].unfit(eased) is None


def transfer_main(text=TRANSFER):
    """No demand: the job is to bring 30 L/s to S. With the least cost at which that is done."""
    problem = problem_from(text)
    problem = replace(problem, tank_floors=(TankFloor(node=problem.network.nodes.index["S"], inflow=0.03),))
    designs = (Design(np.array(option)) for option in np.ndindex(*problem.options.count))
    return problem, min(objective.cost(problem, design) for design in filter(Auditor(problem).holds, designs))


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("name", ["lp", "lpg", "ilp", "velocity", "moshnin"])
def test_a_published_method_delivers_what_a_reservoir_must_receive(name, split):
    problem, best = transfer_main()
    problem = replace(problem, split=split)
    assert best > problem.options.cost.min(axis=1).sum()
    design = METHODS[name].solve(problem, Run()).design
    assert Auditor(problem).holds(design)
    assert objective.cost(problem, design) <= (1.0 if name in ("lp", "lpg", "ilp") else 1.3) * best


def test_the_bound_knows_what_a_reservoir_must_receive():
    problem, best = transfer_main()
    assert bound.prove(problem, None, Run(), 600).lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)


def test_a_mean_inflow_over_a_period_is_not_asked_of_the_peak():
    text = TRANSFER.replace("B 5 0", "B 5 15 day") + "[PATTERNS]\nday 0.1 3 0.1 0.1\n[TIMES]\nDURATION 3:00\n"
    problem, best = transfer_main(text)
    assert 0 < bound.prove(problem, None, Run(), 600).lower_bound <= best


@pytest.mark.parametrize("name", ["tree", "ohgl", "sogh"])
def test_a_tree_gets_no_design_that_misses_a_floor(name):
    problem = problem_from(random_network(0, loops=0))
    drawn, source = problem.network.nodes.base_demand.sum(), problem.network.nodes.index["R0"]
    for share, is_met in ((1.1, True), (0.5, False)):
        asked = replace(problem, tank_floors=(TankFloor(node=source, inflow=-share * drawn),))
        assert (METHODS[name].solve(asked, Run()).design is not None) == is_met
