"""Both proofs against brute force, on problems that mix what the other tests take one at a time."""

from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.economics import EconomicsSection, priced
from epaopt.config.options import PipeRule
from epaopt.optimization import bound
from epaopt.optimization.tree import method as tree
from epaopt.problem import objective
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import with_automatic_limits
from tests.builders import problem_from, random_network
from tests.optimization.bound.oracle import LAWS, ROUNDS, SIZES
from tests.optimization.tree.brute import least_cost

SEEDS = range(8 * ROUNDS)


def mixed_network(seed, rng):
    """Five pipes: a tree, a loop, or a path between two sources."""
    junctions, loops, sources = ((5, 0, 1), (4, 1, 1), (4, 0, 2))[seed % 3]
    text = random_network(seed, junctions, loops, sources, rng.choice(LAWS), rng.choice([0, 8]))
    rows = text.replace(" 300 ", " 125 ").splitlines()
    for k, (name, *words) in enumerate(map(str.split, rows)):
        if name == "P1" and rng.random() < 0.4:
            rows[k] += " CV"
        elif name == "P4" and junctions == 4:
            rows[k] += rng.choice(["", "", " CV", " CLOSED"])
        elif name == "J2":
            rows[k] = f"J2 {words[0]} {rng.choice([words[1], words[1], -12, 0])}"
        elif name == "R1" and rng.random() < 0.6:
            rows[k] = f"[TANKS]\nR1 {float(words[0]) - 10} 3 0 8 10 0"
    return "\n".join(rows)


def mixed_problem(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (f"P{k}" for k in rng.choice(5, 3, replace=False))
    rules = {a: PipeRule(action=rng.choice(["parallel", "replace", "size"]))}
    if rng.random() < 0.4:
        rules |= {b: PipeRule(group="g"), c: PipeRule(group="g")}
    problem = problem_from(mixed_network(seed, rng), SIZES, rules=rules)
    limits, options = problem.limits, problem.options
    limits.min_velocity[:] = rng.choice([0, 0, 0.15])
    limits.max_velocity[:] = rng.choice([np.inf, 1.8])
    limits.max_gradient[:] = rng.choice([np.inf, np.inf, 0.02])
    if rng.random() < 0.4:
        options = replace(options, pressure_class=np.where(options.size == 0, 38.0, np.inf))
    others = [
        Loading(name="night", limits=limits, demand_factor=0.5, base_demands={3: 0.02}),
        Loading(name="fire", limits=limits, fire=Fire(1, 0.015)),
        Loading(name="outage", limits=limits, outage=int(rng.integers(1, 5))),
    ]
    loadings = (*problem.loadings, *(loading for loading in others if rng.random() < 0.3))
    problem = replace(problem, options=options, loadings=loadings)
    if rng.random() < 0.4:
        problem = priced(problem, EconomicsSection(criterion="annual", charge_rate=0.13))
    return with_automatic_limits(problem)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_proof_rules_out_a_design_that_holds(seed):
    whole = mixed_problem(seed)
    best, split = least_cost(whole), replace(whole, split=True)
    exact = bound.prove(whole, None, Run(), 600)
    assert exact.infeasible if best is None else exact.lower_bound == pytest.approx(best, rel=OPTIMAL_GAP)
    proofs = [(whole, exact), (split, bound.prove(split, exact.design, Run(), None))]
    proofs += [(each, tree.solve(each, Run())) for each in (whole, split) if not tree.unfit(each)]
    for problem, proof in proofs:
        found = [other.design for asked, other in proofs if asked is problem and other.design]
        costs = [objective.cost(problem, design) for design in filter(Auditor(problem).holds, found)]
        for cost in costs + [best] * (best is not None):
            assert not proof.infeasible and (proof.lower_bound or 0) <= cost * (1 + 1e-9)
