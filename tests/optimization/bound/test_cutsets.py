"""The rows of cutsets against the curves and against every design, and what they gain."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from epaopt.optimization.bound.cases import relaxed_cases
from epaopt.optimization.bound.certificate import certify
from epaopt.optimization.bound.contraction import contracted
from epaopt.optimization.bound.narrowing import narrowed, with_flows
from epaopt.optimization.bound.node_solver import Node, NodeSolver
from epaopt.problem.limits import TOLERANCE
from epaopt.solvers.cutsets import LEAST_DEMAND, Cutsets
from epaopt.solvers.relaxation import Relaxation
from tests.builders import problem_from, random_network
from tests.optimization.bound.oracle import LAWS, enumerated, lies_in, optimum, shaken
from tests.optimization.bound.test_enumeration import PROBLEMS

SIZES = {80: 20, 100: 28, 150: 45, 200: 65, 300: 120, 400: 190}


def any_cutsets(frame, rng, count):
    inside = (rng.random((count, len(frame.draw))) < rng.random((count, 1))) & np.isfinite(frame.power_slack)
    return Cutsets.of(inside[inside @ frame.draw >= LEAST_DEMAND])


def undercut(law, spoil=lambda corners: corners):
    """The most by which a point of a curve costs less than all its corners, where a share is paid for."""
    problem = problem_from(random_network(1, junctions=8, loops=4, law=law), SIZES)
    statement, rng = contracted(*relaxed_cases(problem, None)), np.random.default_rng(0)
    frame, corners = statement.frame, narrowed(statement, statement.root, rounds=3)[1]
    cutsets, most = any_cutsets(frame, rng, 8), -inf
    for inside, share in zip(
        cutsets.inside(frame), cutsets.shares(frame, spoil(corners)).toarray(), strict=True
    ):
        demand, inwards = frame.draw[inside].sum(), inside[frame.end].astype(int) - inside[frame.start]
        for arc in np.flatnonzero(inwards * frame.sign):
            for option in np.unique(corners.option[corners.arc == arc]):
                own = (corners.arc == arc) & (corners.option == option)
                if not (flow := inwards[arc] * corners.flow[own]).min() < demand < flow.max():
                    continue
                at = np.append(np.linspace(max(flow.min(), 0), flow.max(), 60), demand)
                loss = statement.curves.loss(at, np.full(len(at), arc), np.full(len(at), option))
                # These prices put the curve's cheapest point at the kink, or near it.
                per_loss, per_flow = rng.uniform(-0.2, 0.5, (2, 20, 1)) / np.array([[[loss[-1]]], [[demand]]])
                on_curve = per_loss * loss + per_flow * at - np.minimum(at / demand, 1)
                at_corners = per_loss * inwards[arc] * corners.loss[own] + per_flow * flow - share[own]
                most = max(most, (at_corners[:, flow >= 0].min(axis=1) - on_curve.min(axis=1)).max())
    return most


@pytest.mark.parametrize("law", LAWS)
def test_the_corners_of_a_curve_cover_its_share(law):
    assert -inf < undercut(law) < 1e-9


def test_their_own_shares_would_not():
    assert (
        undercut("H-W", lambda corners: replace(corners, span_low=corners.flow, span_high=corners.flow))
        > 1e-3
    )


@pytest.mark.parametrize(("kind", "law", "seed"), PROBLEMS[::2])
def test_any_cutsets_leave_the_bound_under_every_design(kind, law, seed):
    """Under the LP's multipliers and under others, in the first box and in one that is cut to a design."""
    problem, known = enumerated(kind, law, seed)
    statement, rng = contracted(*relaxed_cases(problem, None)), np.random.default_rng(seed)
    frame, good = statement.frame, [entry for entry in known if entry.miss <= TOLERANCE]
    for entry in good[:: len(good) // 4 + 1]:
        flow = np.concatenate([flow[statement.links] for flow in entry.flows])
        spread = rng.uniform(1e-5, 1e-2, (2, len(flow)))
        near = with_flows(frame, statement.root, flow - spread[0], flow + spread[1])
        for box, corners in (narrowed(statement, one, rounds=2) for one in (statement.root, near)):
            relaxation = Relaxation(frame, "highs", entry.cost, by_node=True)
            start = relaxation.solve(box, corners, None, 1.0, inf).start.with_more(
                any_cutsets(frame, rng, 30)
            )
            duals = relaxation.solve(box, corners, start, 1.0, inf).multipliers
            dear = replace(duals, cutsets=start.cutsets, supply=np.full(len(start.cutsets), entry.cost))
            least = min(
                other.cost for other in good[: good.index(entry) + 1] if lies_in(statement, box, other)
            )
            for multipliers in (duals, shaken(duals, rng, 0.2), dear):
                assert certify(frame, box, corners, multipliers).bound <= least * (1 + 1e-9)


@pytest.mark.parametrize("solver", ["highs", pytest.param("cbc", marks=pytest.mark.needs("cbc"))])
def test_cutsets_close_much_of_the_first_gap(solver):
    closed = []
    for key in PROBLEMS[:6]:
        problem, known = enumerated(*key)
        statement, best = contracted(*relaxed_cases(problem, None)), optimum(known, TOLERANCE)
        node_solver = NodeSolver(problem, statement, solver, best)
        (first,) = (node,) = node_solver.survey(Node(0.0, statement.root), 10 * best, inf).open
        for _ in range(3):
            (node,) = node_solver.survey(replace(node, box=statement.root), 10 * best, inf).open
        closed.append((node.bound - first.bound) / (best - first.bound))
    assert 0.1 < max(closed) <= 1
