"""Loops with branches hanging from them: the curves, and the bound that uses them, against enumeration."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from epaopt.config.options import PipeRule
from epaopt.optimization.bound import contraction, proof, prove
from epaopt.optimization.bound.cases import relaxed_cases
from epaopt.optimization.bound.contraction import contracted
from epaopt.optimization.bound.design_checks import DesignChecks
from epaopt.optimization.tree.convex_front import convex_front_of
from epaopt.problem import objective
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.loadings import Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from tests.builders import ROUGHNESS, problem_from
from tests.optimization.bound.oracle import (
    LAWS,
    ROUNDS,
    assert_closes,
    assert_never_dropped,
    every_design,
    optimum,
)

SIZES = {80: 21.3, 125: 35.9, 200: 63.7}
# Each kind, and the pipes that it must contract. A feeds B and C; D hangs elsewhere.
KINDS = {
    "plain": "ABCD",
    "two sources": "ABCD",
    "velocity": "ABCD",
    "least velocity": "ABCD",
    "head loss": "ABCD",
    "rehabilitation": "ABCD",
    "no demand": "ABCD",
    "small inflow": "CD",
    "most pressure": "CD",
    "pressure class": "CD",
    "check valve": "BCD",
    "group": "C",
    "loadings": "",
}
PROBLEMS = [
    (kind, LAWS[(k + round_) % 3], 100 * round_ + k)
    for round_ in range(ROUNDS)
    for k, kind in enumerate(KINDS)
]


def network_text(kind, law, rng):
    """A triangle, or a path between two sources. Pipes are drawn either way round."""
    looped = ["R0 J0", "J0 J1", "J1 J2", "R1 J2" if kind == "two sources" else "J0 J2"]
    hanging = {"A": "J1 JA", "B": "JA JB", "C": "JA JC", "D": f"J{rng.integers(3)} JD"}
    demand = {name: rng.uniform(2, 7) for name in "012ABCD"}
    demand |= {"no demand": {"B": 0}, "small inflow": {"B": -1.5}}.get(kind, {})
    rows = ["[JUNCTIONS]", *(f"J{name} {rng.uniform(0, 15):.2f} {flow:.2f}" for name, flow in demand.items())]
    rows += ["[RESERVOIRS]", *(f"R{k} {rng.uniform(48, 54):.2f}" for k in range(1 + (kind == "two sources")))]
    rows.append("[PIPES]")
    for name, ends in ({f"P{k}": ends for k, ends in enumerate(looped)} | hanging).items():
        has_valve = kind == "check valve" and name == "A"
        ends = ends.split()[:: 1 if has_valve else rng.choice([1, -1])]
        length, minor = rng.uniform(300, 1200), rng.choice([0, 6])
        rows.append(f"{name} {' '.join(ends)} {length:.0f} 100 {ROUGHNESS[law]} {minor} {'CV' * has_valve}")
    return "\n".join([*rows, "[OPTIONS]", "UNITS LPS", f"HEADLOSS {law}", "[END]\n"])


def make(kind, law, seed):
    rules = {"P0": PipeRule(action="fixed")} | {
        "rehabilitation": {"A": PipeRule(action="parallel"), "B": PipeRule(action="fixed")},
        "group": {"B": PipeRule(group="g"), "D": PipeRule(group="g")},
    }.get(kind, {})
    text = network_text(kind, law, np.random.default_rng(seed))
    feeder = next(row for row in text.splitlines() if row.startswith("P0"))
    problem = problem_from(text.replace(feeder, feeder.replace(" 100 ", " 250 ")), SIZES, 28.0, rules=rules)
    limits, network = problem.limits, problem.network
    if kind == "velocity":
        limits.max_velocity[:] = 1.0
    elif kind == "least velocity":
        limits.min_velocity[4:] = 0.25
    elif kind == "head loss":
        limits.max_gradient[:] = 0.007
    elif kind == "most pressure":
        node = network.nodes.index["JB"]
        limits.max_pressure[node] = 43.5 - network.nodes.elevation[node]
    elif kind == "pressure class":
        rating = np.full(problem.options.cost.shape, np.inf)
        rating[network.links.index["B"], 0] = 32.0
        problem = replace(problem, options=replace(problem.options, pressure_class=rating))
    elif kind == "loadings":
        other = Loading(name="east", limits=limits, base_demands={network.nodes.index["JD"]: 0.012})
        problem = replace(problem, loadings=(*problem.loadings, other))
    return problem


@cache
def enumerated(kind, law, seed):
    problem = make(kind, law, seed)
    return problem, every_design(problem)


def contracted_pipes(problem):
    branch_pipes = contracted(*relaxed_cases(problem, None)).branches.branch_pipes
    return "".join(sorted(problem.network.links.ids[pipe.link] for pipe in branch_pipes))


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_bound_closes_on_the_optimum_with_just_the_plain_branches_contracted(kind, law, seed, request):
    problem, known = enumerated(kind, law, seed)
    assert_closes(problem, known)
    request.getfixturevalue("by_lp_alone")
    assert_closes(problem, known)
    assert optimum(known, TOLERANCE) is None or contracted_pipes(problem) == KINDS[kind]


def test_the_problems_are_mostly_feasible_and_their_curves_have_steps():
    steps = [
        len(contracted(*relaxed_cases(problem, None)).frame.pieces.key)
        for problem, known in (enumerated(*key) for key in PROBLEMS)
        if optimum(known, TOLERANCE)
    ]
    assert len(steps) > 0.8 * len(PROBLEMS) and np.median(steps) >= 4


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS)
def test_the_box_of_a_design_that_holds_is_never_dropped(kind, law, seed, by_lp_alone):
    problem, known = enumerated(kind, law, seed)
    good = [entry for entry in known if entry.miss <= TOLERANCE]
    statement = contracted(*relaxed_cases(problem, None))
    for k, entry in enumerate(good[:3] + good[10::300]):
        assert_never_dropped(problem, statement, entry, by_node=k % 2 == 0)


@pytest.mark.parametrize(("kind", "law", "seed"), [key for key in PROBLEMS if KINDS[key[0]] == "ABCD"])
def test_the_curves_price_the_branches_of_each_loop_design_as_enumeration_does(kind, law, seed):
    problem, known = enumerated(kind, law, seed)
    statement, cheapest = contracted(*relaxed_cases(problem, None)), {}
    for entry in known:
        if entry.miss <= 1.1 * TOLERANCE:
            cheapest.setdefault(tuple(entry.design.option[statement.links]), entry)
    for entry in cheapest.values():
        head = entry.heads[0] - statement.datum
        in_loops = entry.design.blend(problem.options.cost)[statement.links].sum()
        assert in_loops + statement.branches.cost_at(head) == pytest.approx(entry.cost)
        assert objective.cost(problem, statement.branches.completed(entry.design, head)) == pytest.approx(
            entry.cost
        )


def test_a_choice_that_was_too_dear_for_one_aim_still_yields_its_design_for_the_next():
    problem, known = enumerated(*PROBLEMS[0])
    statement = contracted(*relaxed_cases(problem, None))
    trials, best = DesignChecks(problem, statement), next(entry for entry in known if entry.miss <= 0)
    choice = best.design.option[statement.links], {}
    assert trials.least_cost(choice, best.cost - 1) == pytest.approx(best.cost)
    assert trials.work and not trials.designs
    trials.least_cost(choice, best.cost + 1)
    assert [cost for cost, _ in trials.designs] == pytest.approx([best.cost])


@pytest.mark.parametrize("solver", ["cbc", "glpk"])
def test_other_solvers_take_curves_and_tighten_too(solver, monkeypatch):
    monkeypatch.setattr(proof, "_TRIAL_SHARE", 0)
    monkeypatch.setattr(proof, "_ROUND_SHARE", np.inf)
    problem, known = enumerated(*PROBLEMS[0])
    dearest = next(entry.design for entry in reversed(known) if entry.miss <= 0)
    outcome = prove(problem, dearest, Run(solver=solver), 600)
    assert outcome.lower_bound == pytest.approx(optimum(known, TOLERANCE), rel=OPTIMAL_GAP)


def test_a_branch_whose_curve_grows_too_long_is_contracted_only_at_its_ends(monkeypatch):
    problem, known = enumerated(*PROBLEMS[0])
    curves = contracted(*relaxed_cases(problem, None)).branches.curves.values()
    monkeypatch.setattr(contraction, "_MOST_STEPS", max(len(curve.head) for curve in curves) - 1)
    assert 0 < len(contracted_pipes(problem)) < 4
    assert_closes(problem, known)


@pytest.mark.parametrize(("kind", "law", "seed"), [key for key in PROBLEMS if key[2] % 100 in (0, 1, 2, 5)])
def test_split_bounds_close_on_the_same_design_with_and_without_curves(kind, law, seed, monkeypatch):
    whole, known = enumerated(kind, law, seed)
    problem = replace(whole, split=True)
    best = optimum(known, 0)
    assert best is not None
    assert contracted_pipes(problem) == ("BCD" if kind == "rehabilitation" else "ABCD")
    curved = prove(problem, None, Run(), 600)
    monkeypatch.setattr(contraction, "_MOST_STEPS", 0)
    assert not contracted_pipes(problem)
    plain = prove(problem, curved.design, Run(), 600)
    assert Auditor(problem).holds(curved.design) and plain.design is None
    cost = objective.cost(problem, curved.design)
    assert cost * (1 - OPTIMAL_GAP) <= curved.lower_bound <= min(best, cost)
    assert plain.lower_bound == pytest.approx(curved.lower_bound, rel=OPTIMAL_GAP)


@pytest.mark.parametrize("seed", range(3))
def test_a_convex_curve_is_the_split_pipe_lp_of_its_branch(seed):
    """Pipe 0 feeds pipes 1 and 2, whose ends need 3 m and 0 m."""
    drop, price = np.random.default_rng(seed).uniform(1, 20, (2, 3, 6))
    pipes = [convex_front_of(*each) for each in zip(drop, price, strict=True)]
    ends = [convex_front_of(np.array([need]), np.zeros(1)) for need in (3.0, 0.0)]
    curve = ends[0].behind(pipes[1]).plus(ends[1].behind(pipes[2])).behind(pipes[0])
    paths = np.repeat([[1, 1, 0], [1, 0, 1]], 6, axis=1) * drop.ravel()
    for head in np.linspace(1, 45, 23):
        lp = linprog(price.ravel(), paths, [head - 3, head], np.repeat(np.eye(3), 6, axis=1), np.ones(3))
        assert curve.at(np.array([head]))[0] == pytest.approx(lp.fun if lp.success else np.inf)
