"""The bound with pumps and valves, against every design of small networks in plain EPANET."""

import ctypes
import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from epaopt.epanet.toolkit.library import UNBALANCED, LinkValue, NodeValue, Project
from epaopt.optimization.bound import prove, unfit
from epaopt.optimization.bound.cases import relaxed_cases
from epaopt.optimization.bound.contraction import contracted
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.run import Run
from epaopt.support.errors import SimulationError
from tests.builders import problem_from, random_network
from tests.optimization.bound.oracle import (
    LAWS,
    ROUNDS,
    SIZES,
    Known,
    assert_closes,
    assert_never_dropped,
    optimum,
)

# By kind: what feeds device X (a well W, a high reservoir H, or a junction), where pipe PN takes its water
# from junction N, and the device.
KINDS = {
    "pump alone": ("W", "J0", "[PUMPS]\nX W N HEAD C\n[CURVES]\nC 45 48"),
    "power alone": ("W", "J0", "[PUMPS]\nX W N POWER 20"),
    "pump beside a reservoir": ("W", "J3", "[PUMPS]\nX W N HEAD C\n[CURVES]\nC 0 62\nC 20 52\nC 45 25"),
    "pump that may shut": ("W", "J3", "[PUMPS]\nX W N HEAD C SPEED 0.9\n[CURVES]\nC 15 39"),
    "pump of many points": ("W", "J2", "[PUMPS]\nX W N HEAD C\n[CURVES]\nC 5 50\nC 15 46\nC 25 36\nC 35 31"),
    "power beside a reservoir": ("W", "J3", "[PUMPS]\nX W N POWER 7"),
    "booster in a loop": ("J0", "J3", "[PUMPS]\nX J0 N HEAD C\n[CURVES]\nC 20 9"),
    "throttle": ("J0", "J3", "[VALVES]\nX J0 N 100 TCV 15"),
    "open valve": ("J0", "J2", "[VALVES]\nX J0 N 100 PRV 5\n[STATUS]\nX OPEN"),
    "reducing valve alone": ("H", "J0", "[VALVES]\nX M N 150 PRV 45 3"),
    "reducing valve in a loop": ("J0", "J3", "[VALVES]\nX J0 N 100 PRV 37"),
    "reducing valve beside a reservoir": ("H", "J3", "[VALVES]\nX M N 100 PRV 38 2"),
}
PROBLEMS = [(kind, 50 * round_ + k) for round_ in range(ROUNDS) for k, kind in enumerate(KINDS)]


def text_of(kind, seed):
    first, last, device = KINDS[kind]
    law = LAWS[seed % 3]
    rows = random_network(seed, 4, 0 if first != "J0" and "alone" not in kind else 1, 1, law).splitlines()
    roughness = next(row for row in rows if row.startswith("P0")).split()[5]
    if "alone" in kind:
        rows = [row for row in rows if not row.startswith(("R0", "P0"))]
    rows.insert(1, "N 5 0" + "\nM 5 0" * (first == "H"))
    rows.insert(rows.index("[RESERVOIRS]") + 1, {"W": "W 4", "H": "H 70"}.get(first, ""))
    feed = f"\nPM H M 900 300 {roughness}" * (first == "H")
    rows.insert(rows.index("[OPTIONS]"), f"PN N {last} 400 300 {roughness}{feed}\n{device}")
    return "\n".join(rows)


@cache
def enumerated(kind, seed):
    text = text_of(kind, seed)
    problem = problem_from(text, SIZES, min_pressure=24.0, max_pressure=90.0)
    network, limits, known = problem.network, problem.limits, []
    pipes, index = np.flatnonzero(network.links.is_pipe), network.links.index
    with Project(text.encode(), "2.2") as project:
        project.call("setoption", 1, 1e-8)
        project.call("openH")
        for option in itertools.product(*map(range, problem.options.count)):
            design = Design(np.array(option))
            sizes = 1000 * design.blend(problem.options.diameter)[pipes]
            project.set_link_values(LinkValue.DIAMETER, (pipes + 1).tolist(), sizes.tolist())
            project.call("initH", 10)
            is_unbalanced = project.call("runH", ctypes.byref(ctypes.c_long())) == UNBALANCED
            head, flow = project.node_values(NodeValue.HEAD), project.link_values(LinkValue.FLOW)
            # A pump that opens and shuts in turn may end up shut, with water still in its pipe.
            is_unbalanced |= abs(flow[index["X"]] - flow[index["PN"]]) > 0.01
            pressure = head - network.nodes.elevation
            miss = max(is_unbalanced, *(limits.min_pressure - pressure), *(pressure - limits.max_pressure))
            cost = design.blend(problem.options.cost).sum()
            known.append(Known(design, cost, miss, [head], [flow * network.units.flow]))
    return problem, sorted(known, key=lambda entry: entry.cost)


@pytest.mark.parametrize(("kind", "seed"), PROBLEMS)
def test_the_bound_closes_on_the_optimum_and_never_drops_a_design_that_holds(kind, seed, by_lp_alone):
    problem, known = enumerated(kind, seed)
    assert_closes(problem, known)
    good = [entry for entry in known if entry.miss <= TOLERANCE]
    statement = contracted(*relaxed_cases(problem, None))
    for k, entry in enumerate(good[:2] + good[5::300]):
        assert_never_dropped(problem, statement, entry, by_node=k % 2 == 0)


def test_the_limits_bind_and_the_devices_take_several_states():
    for kind, seed in PROBLEMS[: len(KINDS)]:
        problem, known = enumerated(kind, seed)
        assert optimum(known, TOLERANCE) > known[0].cost, kind
        if kind in ("pump that may shut", "reducing valve in a loop"):
            device = problem.network.links.index["X"]
            assert {bool(entry.flows[0][device] > 1e-6) for entry in known if not entry.miss} == {True, False}


def test_a_pump_of_constant_power_in_a_loop_needs_a_ceiling():
    with pytest.raises(SimulationError, match="nothing limits the head of pump X"):
        prove(problem_from(text_of("power beside a reservoir", 0)), None, Run(), 10)


@pytest.mark.parametrize(
    ("pump", "pipe", "reason"),
    [
        ("X J N POWER 5", "N END 500 150 120", "no demand or source"),
        ("X J N HEAD C", "N END 500 150 120", "no demand or source"),
        ("X N J HEAD C", "N END 500 150 120", "no demand or source"),
        ("X J N HEAD C", "N END 500 150 120\nQ END HIGH 500 150 120 0 CV", "may shut off pump X"),
    ],
)
def test_a_pump_that_may_stand_open_without_flow_is_declined(pump, pipe, reason):
    text = (
        "[JUNCTIONS]\nJ 0 10\nN 0 0\nEND 0 0\n[RESERVOIRS]\nR 40\nHIGH 90\n"
        f"[PIPES]\nP R J 500 150 120\nH HIGH R 500 150 120 0 CLOSED\nPN {pipe}\n[PUMPS]\n{pump}\n"
        "[CURVES]\nC 0 25.6\nC 7.3 11.8\nC 14.5 7.9\n[OPTIONS]\nUNITS LPS\n"
    )
    with pytest.raises(SimulationError, match=reason):
        prove(problem_from(text, SIZES, max_pressure=200.0), None, Run(), 10)


def test_priced_pumping_is_declined():
    problem = problem_from(text_of("pump alone", 0))
    priced = replace(problem, economics=replace(problem.economics, criterion="annual", energy_weight=1.0))
    assert unfit(problem) is None and "pumping" in unfit(priced)
