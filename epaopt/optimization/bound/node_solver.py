"""Works through boxes, lowest bound first. Each worker has one."""

import heapq
from dataclasses import dataclass, field, replace
from math import ceil, inf, isfinite
from time import monotonic

import numpy as np

from epaopt.optimization.bound import branching
from epaopt.optimization.bound.candidates import roundings, survivors
from epaopt.optimization.bound.certificate import Certificate, certify, cheaper_part
from epaopt.optimization.bound.design_checks import DesignChecks
from epaopt.optimization.bound.narrowing import narrowed, shrinkage
from epaopt.optimization.bound.separation import Separation
from epaopt.optimization.bound.statement import Statement
from epaopt.optimization.bound.tightening import flow_prices
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Solver
from epaopt.solvers.cutsets import Cutsets
from epaopt.solvers.relaxation import Relaxation, Relaxed, Start
from epaopt.solvers.relaxation_data import Box, Corners

# Shares of the room between a box's bound and the target:
_ACCURACY, _FIRST_ACCURACY = 0.08, 0.01  # to which its LP is solved, and that of a box that is not cut yet
_WORTH_BY_NODE = 0.05  # that the larger LP must gain on the first box, to be used for all
_SHARP = 0.1  # that mixing flows may save, for a design read off the LP to be worth a simulation
_WORTH_AGAIN = 0.15  # a box that shrinks by this share is solved again before it is cut
_WORTH_MORE_CUTSETS = 0.1  # and so is one whose bound rose by this share when it was solved again
_ROUGH_ACCURACY = 0.05  # to which the LPs that only shrink a range are solved

_CUTSET_LEVELS = 3  # new cutsets are sought at every so many levels
_FEW_DESIGNS, _FEW_LOADINGS = 64, 8  # simulating these takes about as long as cutting their box a few times


@dataclass(frozen=True, eq=False)
class Node:
    bound: float
    box: Box
    start: Start | None = None
    by_node: bool | None = None  # the kind of its LP; None until both have been tried
    depth: int = 0
    origin: tuple[int, float] | None = None  # the variable whose cut made it, and that cut's promise
    chain_flow: Floats | None = None  # where its LP ends, after a survey
    violated: Cutsets | None = None  # by the LP that ended at `start`

    def __lt__(self, other: "Node") -> bool:
        return (self.bound, -self.depth) < (other.bound, -other.depth)


@dataclass(eq=False)
class NodeResults:
    """Every design of the nodes handed out lies in `open`, or costs at least the target or `floor`."""

    open: list[Node]
    floor: float = inf
    designs: list[tuple[float, Design]] = field(default_factory=list)  # they meet the limits
    work: float = 0.0
    boxes: int = 0


@dataclass(frozen=True, eq=False)
class _Solved:
    by_node: bool
    relaxed: Relaxed
    certificate: Certificate


def room_under(target: float, bound: float, typical_cost: float) -> float:
    """The scale of accuracies and gains. It is capped, since without a design the target is far off."""
    return min(target - bound, typical_cost / 4)


class NodeSolver:
    def __init__(self, problem: Problem, statement: Statement, solver: Solver, typical_cost: float) -> None:
        self._statement, self._frame = statement, statement.frame
        self._relaxations = [Relaxation(self._frame, solver, typical_cost, kind) for kind in (False, True)]
        self._separation = Separation(self._frame)
        self._branching = branching.BranchingRule(statement, typical_cost)
        self._checks, self._typical_cost = DesignChecks(problem, statement), typical_cost
        self._box_work = (
            7000 if problem.options.may_be_doubled.any() else 1000
        )  # parallel pipes take iteration
        self._few = _FEW_DESIGNS // ceil(len(problem.loadings) / _FEW_LOADINGS)
        self._results, self._target, self._deadline = NodeResults([]), inf, inf

    def explore(self, nodes: list[Node], target: float, work: float, seconds: float) -> NodeResults:
        """Drop what cannot cost less than `target`, until work or time runs out or a design is met."""
        self._results = results = NodeResults(sorted(nodes))
        self._target, self._deadline = target, monotonic() + seconds
        while results.open and results.work < work and monotonic() < self._deadline and not results.designs:
            node = heapq.heappop(results.open)
            if node.bound < target:
                for child in self._expand(node):
                    heapq.heappush(results.open, child)
                results.boxes += 1
                results.work += self._box_work + self._checks.work
                results.designs, self._checks.designs, self._checks.work = self._checks.designs, [], 0.0
        return results

    def survey(self, node: Node, target: float, seconds: float) -> NodeResults:
        """Solve a box and shrink it, but leave it whole."""
        self._results = results = NodeResults([], boxes=1)
        self._target, self._deadline = target, monotonic() + seconds
        if found := narrowed(self._statement, node.box, rounds=20):
            solved = self._solve(node, *found)
            if solved is None:
                results.open.append(replace(node, chain_flow=None, violated=None))
            elif box := cheaper_part(self._statement, *found, solved.certificate, target):
                bound, relaxed = max(node.bound, solved.certificate.bound), solved.relaxed
                node = Node(bound, box, relaxed.start, solved.by_node, chain_flow=relaxed.chain_flow)
                results.open.append(replace(node, violated=self._violated(found[1], relaxed)))
        return results

    def tighten(self, node: Node, chain: int, target: float, seconds: float) -> NodeResults:
        """Shrink a surveyed box from both ends of one chain's range."""
        assert node.chain_flow is not None
        self._results, self._target, deadline = NodeResults([]), target, monotonic() + seconds
        relaxation, room = self._relaxations[bool(node.by_node)], self._room(node.bound)
        box: Box | None = node.box
        for flow_price in flow_prices(node.box, chain, node.chain_flow, room):
            if box is None or (found := narrowed(self._statement, box, rounds=1)) is None:
                box = None
            elif relaxed := relaxation.solve(
                *found, node.start, _ROUGH_ACCURACY * room, deadline, flow_price
            ):
                certificate = certify(self._frame, *found, relaxed.multipliers)
                if isfinite(certificate.bound):
                    box = cheaper_part(self._statement, *found, certificate, target)
        work, relaxation.work = self._results.work + relaxation.work, 0.0
        return NodeResults([replace(node, box=box)] if box else [], work=work)

    def _expand(self, node: Node) -> list[Node]:
        found = narrowed(self._statement, node.box, rounds=1 if node.depth else 20)
        if found is None:
            self._branching.learn(node.origin, self._target - node.bound)
            return []
        box, corners = found
        if (box.allowed.sum(axis=1) == 1).all():
            self._settle(box.allowed.argmax(axis=1)[None])
            return []
        solved = self._solve(node, box, corners)
        if solved is None:
            return self._cut_blindly(replace(node, box=box), np.zeros(box.allowed.shape))
        relaxed, certificate = solved.relaxed, solved.certificate
        self._branching.learn(node.origin, min(certificate.bound, self._target) - node.bound)
        smaller = cheaper_part(self._statement, box, corners, certificate, self._target)
        if smaller is None:
            return []
        choices = survivors(self._statement, smaller, certificate, self._target, self._few)
        if choices is not None:
            self._settle(choices)
            return []
        bound = max(node.bound, certificate.bound)
        violated = None if node.depth % _CUTSET_LEVELS else self._violated(corners, relaxed)
        is_rising = not node.origin and bound - node.bound > _WORTH_MORE_CUTSETS * self._room(bound)
        node = Node(bound, smaller, relaxed.start, solved.by_node, node.depth, violated=violated)
        if shrinkage(box, smaller) > _WORTH_AGAIN or (violated and is_rising):
            return [node]
        weights = branching.option_weights(self._frame, corners, relaxed)
        promise = branching.chain_promise(self._statement, box, corners, relaxed, certificate)
        if promise.sum() < _SHARP * self._room(node.bound):
            self._try_roundings(weights)
        cut = self._branching.cut(smaller, promise, relaxed, weights)
        if cut is None:
            return self._cut_blindly(node, weights)
        return [replace(node, box=half, depth=node.depth + 1, origin=cut.origin) for half in cut.halves]

    def _violated(self, corners: Corners, relaxed: Relaxed) -> Cutsets:
        violated = self._separation.violated(corners, relaxed.weight, relaxed.start.cutsets)
        self._results.work, self._separation.work = self._results.work + self._separation.work, 0.0
        return violated

    def _room(self, bound: float) -> float:
        return room_under(self._target, bound, self._typical_cost)

    def _solve(self, node: Node, box: Box, corners: Corners) -> _Solved | None:
        best, start = None, node.start
        if start and node.violated:
            start = start.with_more(node.violated)
        accuracy = (_ACCURACY if node.depth else _FIRST_ACCURACY) * self._room(node.bound)
        for by_node in (False, True) if node.by_node is None else (node.by_node,):
            relaxation = self._relaxations[by_node]
            relaxed = relaxation.solve(box, corners, start, accuracy, self._deadline)
            self._results.work, relaxation.work = self._results.work + relaxation.work, 0.0
            if relaxed is None:
                continue
            certificate = certify(self._frame, box, corners, relaxed.multipliers)
            needed = -inf if best is None else best.certificate.bound
            if best is not None:
                needed += _WORTH_BY_NODE * abs(self._target - needed)
            if needed < certificate.bound < inf:
                best = _Solved(by_node, relaxed, certificate)
            if monotonic() > self._deadline:
                break
        return best

    def _cut_blindly(self, node: Node, weights: Floats) -> list[Node]:
        halves = branching.cut_blindly(self._statement, node.box, weights)
        if halves is None:
            self._results.floor = min(self._results.floor, node.bound)
        return [replace(node, box=half, depth=node.depth + 1, origin=None) for half in halves or ()]

    def _settle(self, choices: Ints) -> None:
        """Simulate each design that is left in a box."""
        for options in choices:
            cost = self._checks.least_cost((options, {}), self._target)
            if cost < self._target:
                self._results.floor = min(self._results.floor, cost)

    def _try_roundings(self, weights: Floats) -> None:
        for choice in roundings(self._statement, weights):
            self._checks.least_cost(choice, self._target)
            if self._checks.designs:
                return
