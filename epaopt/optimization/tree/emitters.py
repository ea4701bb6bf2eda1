"""The least-cost design of a tree with emitters: labels propose designs, and EPANET judges them."""

from contextlib import suppress
from math import inf

import numpy as np

from epaopt.optimization import support
from epaopt.optimization.incumbent import Best
from epaopt.optimization.tree.cases import Cases
from epaopt.optimization.tree.exact import NARROW, WIDE
from epaopt.optimization.tree.labels import GaveUp, Labelling
from epaopt.optimization.tree.layout import Tree
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.simulation.steady import SLACK, SnapshotSimulator, first_snapshots

_LABELS = 64, 512, 4096, 32768  # a step, in each round
_LABELS_FOR_A_BOUND = 200_000
_MOST_WORK = 2_000_000  # links times labels
_MOST_TRIES = 60  # designs simulated in a round

SUPPORTED = support.STEADY_PIPES | support.PUMPS_AND_VALVES | support.features(Nodes="emitter")


def unfit(problem: Problem) -> str | None:
    """Beyond being a tree, what the methods for emitters ask."""
    network = problem.network
    if reason := support.unsupported(problem, SUPPORTED):
        return reason
    if not (network.links.is_pipe | network.links.closed).all():
        return "the network has pumps or valves in service"
    if (network.nodes.base_demand < 0).any():
        return "a junction has a negative demand"
    return None


def solve(problem: Problem, tree: Tree, run: Run) -> Outcome:
    snapshots = first_snapshots(problem)
    cases = Cases(problem, tree, [max(snapshots, key=lambda snapshot: snapshot.demand.sum())])
    best, simulator = Best(problem, run, "dynamic programming"), SnapshotSimulator(problem, snapshots)
    backwards = tree.is_reversed & (problem.network.links.kind == LinkKind.CHECK_VALVE_PIPE)
    if not cases.is_sound or backwards.any() or cases.snapshots[0].demand.min() < 0:
        return best.outcome()
    with best.interruptible(), suppress(GaveUp):
        for most in _LABELS:
            labelling = Labelling(cases, most, 0.0, False, lambda: run.time_left)
            _try_cheapest(labelling, simulator, best, SLACK)
            if not labelling.thinned or 8 * most * len(tree.order) > _MOST_WORK:
                break
        if _can_be_bounded(cases):
            most = min(_LABELS_FOR_A_BOUND, 2 * _MOST_WORK // len(tree.order))
            labelling = Labelling(cases, most, WIDE, True, lambda: run.time_left)
            _try_cheapest(labelling, simulator, best, SLACK)
            best.raise_bound(labelling.least_cost)
            if not best.is_settled:
                _try_cheapest(labelling, simulator, best, NARROW, tries=1)
    return best.outcome(simulations=simulator.runs)


def _can_be_bounded(cases: Cases) -> bool:
    """Labels know neither split pipes nor emitters that suck water in."""
    problem, nodes = cases.problem, cases.problem.network.nodes
    pressurised = (cases.low[:, 0] - WIDE >= nodes.elevation)[nodes.emitter > 0].all()
    return bool(pressurised) and not (problem.split and problem.options.may_be_split.any())


def _try_cheapest(
    labelling: Labelling, simulator: SnapshotSimulator, best: Best, slack: float, tries: int = _MOST_TRIES
) -> None:
    """Each branch from a source moves on to its next design until all meet the limits."""
    tree, problem = labelling.tree, labelling.problem
    if labelling.least_cost == inf:
        return
    branch_of = np.zeros(len(problem.network.nodes), int)
    for links in tree.levels:
        branch_of[tree.down[links]] = links if links is tree.levels[0] else branch_of[tree.up[links]]
    waiting = {link: labelling.designs(link) for link in labelling.ends}
    option, failing = problem.options.cost.argmin(axis=1), set(waiting)
    for _ in range(tries):
        for link in failing:
            if (options := next(waiting[link], None)) is None:
                return
            option[list(options)] = list(options.values())
        design = Design(option.copy())
        if objective.cost(problem, design) >= best.cost:
            return
        states = simulator.simulate(design, cold=True)
        if simulator.shortfall(design, states) <= slack and best.offer(design):
            return
        short = np.zeros(len(branch_of), bool)
        for state, snapshot in zip(states, simulator.snapshots, strict=True):
            short |= state.head - problem.network.nodes.elevation < snapshot.limits.min_pressure - slack
        failing = set(branch_of[short].tolist()) & waiting.keys() or set(waiting)
