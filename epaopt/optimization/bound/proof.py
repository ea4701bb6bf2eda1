"""Hands the open boxes to the workers, and reads the bound off them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from math import ceil, inf, log2

import numpy as np

from epaopt.optimization.bound.aiming import AdaptiveAim, Aims
from epaopt.optimization.bound.bound_state import BoundState
from epaopt.optimization.bound.cases import case_count, relaxed_cases, unfit
from epaopt.optimization.bound.contraction import contracted
from epaopt.optimization.bound.frontier import Frontier
from epaopt.optimization.bound.narrowing import narrowed, shrinkage
from epaopt.optimization.bound.node_solver import Node, NodeResults, NodeSolver, room_under
from epaopt.optimization.bound.statement import Statement
from epaopt.optimization.bound.tightening import chains_in_turn, common_part
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Run
from epaopt.solvers.relaxation_data import Box
from epaopt.support.errors import SimulationError
from epaopt.support.workers import Pool

_TASK_WORK = 1e5  # in units of about a microsecond
_DEFAULT_ARCS = 120  # beyond this, the default work proves nothing of use
_NEAR = 0.02  # a gap this small often closes all at once
_VERY_NEAR = 0.005
_ALMOST = 0.003  # a gap this small is worth the default work once more
_WORTH_ANOTHER_ROUND = 0.15  # the share by which a round of tightening has shrunk the ranges
_POOR_ROUND = 0.01  # of cutsets: it closes no more than this share of the gap
_MOST_BYTES = 1e9
_GRACE = 2.0  # seconds for the answers that are under way
# Shares of the budget:
_TRIAL_SHARE, _DEFAULT_TRIAL_SHARE = 0.04, 0.25  # spent before judging how far the bound will get
_HOPEFUL_SHARES = 0.06, 0.1, 0.15  # spent on the target itself, for as long as it looks within reach
_ROUND_SHARE = 0.04  # the most that a round of tightening may be expected to take
_CUTSET_SHARE = 0.2  # the most for the first box, while a design has yet to be found
_LAST_TIGHTENING = 0.8


def prove(problem: Problem, design: Design | None, run: Run, seconds: float | None) -> Outcome:
    """Bound the cost of every design, given the best one known to meet the limits.

    Without `seconds` it spends a set, small number of steps in this process, and none on a large network. The
    outcome has a design only if a cheaper one was met. If it is `infeasible` though a design was given, the
    model contradicts that design.
    """
    flowing = max(sum(not loading.is_static for loading in problem.loadings), 1)
    is_large = len(problem.network.links) * min(case_count(problem), flowing) > _DEFAULT_ARCS
    if (seconds is None and is_large) or unfit(problem):
        return Outcome(design=None)
    state, statement, interrupted = BoundState(problem, design, run, seconds), None, False
    try:
        eased, snapshots = relaxed_cases(problem, design)
        if snapshots:
            statement = contracted(eased, snapshots)
            if design and _rules_out(statement, design):
                return Outcome(design=None, infeasible=True)
            arguments = problem, statement, run.solver, state.typical_cost
            with Pool(0 if seconds is None else run.workers, NodeSolver, *arguments) as pool:
                proof = Proof(statement, state, pool)
                (proof.pursue_briefly if seconds is None else proof.pursue)()
    except KeyboardInterrupt:
        interrupted = True
    except SimulationError:
        if statement is None:  # otherwise the bound so far stands
            raise
    return state.outcome(interrupted) if statement else Outcome(design=None, interrupted=interrupted)


def _rules_out(statement: Statement, design: Design) -> bool:
    """If the first box has no place for a feasible design, an assumption fails and nothing is proved."""
    found = narrowed(statement, statement.root, rounds=3)
    is_whole = ~np.isin(statement.links, list(design.splits))
    taken = statement.link_decision[is_whole], design.option[statement.links[is_whole]]
    return found is None or not found[0].allowed[taken].all()


class Proof:
    def __init__(self, statement: Statement, state: BoundState, pool: Pool) -> None:
        self._frame, self._state, self._pool = statement.frame, state, pool
        self._first = Node(state.bound, statement.root)
        arcs, nodes = len(self._frame.start), len(self._frame.draw)
        self._most_boxes = _MOST_BYTES / (2000 + 80 * arcs + 20 * nodes + arcs * nodes / 4)
        self._batch, self._keys = 1, count()

    def pursue_briefly(self) -> None:
        state, frontier = self._state, Frontier([self._first])
        self._advance(frontier, _DEFAULT_TRIAL_SHARE)
        if not self._may_close(2 * self._foreseen_rise() + _NEAR * state.bound):
            return
        # So near the target, few flows are cheap enough, and a new start from those is the quicker way.
        if state.has_design and 0 < state.target - state.bound < _VERY_NEAR * state.bound:
            root = self._tightened(self._first, state.target)
            frontier = Frontier([root]) if root else frontier
        if state.bound < state.target:
            self._advance(frontier, 1)
        if state.has_design and 0 < state.target - state.bound < _ALMOST * state.bound:
            self._advance(frontier, 2)

    def pursue(self) -> None:
        """Go straight for the target while that looks promising, and otherwise by rising aims."""
        state = self._state
        root = self._surveyed(self._first, state.target)
        if root is None:
            return
        frontier = Frontier([root])
        self._advance(frontier, _TRIAL_SHARE)
        tightens = 2 * len(root.box.low) * state.spent < _ROUND_SHARE * state.boxes
        for share in () if tightens else _HOPEFUL_SHARES:
            if self._may_close(self._foreseen_rise()):
                self._advance(frontier, share)
        if not state.has_design:  # it takes one to aim under
            self._advance(frontier, 1, until_design=True)
        if state.has_design and frontier.has_work(state.target):
            del frontier  # the aims need its memory
            self._take_aims(root, tightens)

    def _foreseen_rise(self) -> float:
        """Of the bound, if it keeps its pace for the rest of the budget."""
        return -self._state.pace * log2(min(max(self._state.spent, 1e-9), 1))

    def _may_close(self, rise: float) -> bool:
        return not self._state.has_design or rise >= 0.7 * (self._state.target - self._state.bound)

    def _take_aims(self, first: Node, tightens: bool) -> None:
        state, aims = self._state, Aims(self._state.pace)
        root = self._tightened(first, state.target) if tightens else first
        while root and state.bound < state.target and state.may_go_on(1):
            aim, before = aims.next(state.bound, state.target, 1 - state.spent), state.spent
            node = self._tightened(root, aim) if tightens and aim < state.target else root
            if node:
                self._advance(Frontier([node]), 1, AdaptiveAim(aim, 1 - state.spent))
            if state.bound < aim:
                return
            aims.reached(state.spent - before)

    def _advance(
        self,
        frontier: Frontier,
        share: float,
        adaptive: AdaptiveAim | None = None,
        until_design: bool = False,
    ) -> None:
        """Until the frontier reaches the aim or the target, or this share of the budget is spent."""
        state = self._state

        def hand_out() -> None:
            if len(frontier) > self._most_boxes or (until_design and state.has_design):
                return
            target = min(
                adaptive.aim(frontier, state.bound, 1 - state.spent) if adaptive else inf, state.target
            )
            while self._idle and frontier.has_work(target) and state.may_go_on(share):
                frontier.floor = min(frontier.floor, target)
                key, size = next(self._keys), min(self._batch, ceil(len(frontier) / self._idle))
                task = frontier.lend(key, size), target, _TASK_WORK, state.time_left
                self._pool.submit(key, NodeSolver.explore, *task)

        for key, results in self._answers(hand_out):
            frontier.take_back(key, results)
            state.raise_to(frontier.bound)
            self._batch = max(results.boxes, 1) if results else 1

    def _surveyed(self, node: Node, target: float) -> Node | None:
        """Solve a box that holds every design under the target, while cutsets pay. None if it is empty."""
        poor_rounds, share = 0, 1 if self._state.has_design else _CUTSET_SHARE
        while True:
            self._pool.submit(next(self._keys), NodeSolver.survey, node, target, self._state.time_left)
            left = [node]
            for _, results in self._answers():
                left = results.open if results else left
                self._state.raise_to(min([target, *(each.bound for each in left)]))
            if not left:
                return None
            node, rise = left[0], left[0].bound - node.bound
            room = room_under(target, node.bound, self._state.typical_cost)
            poor_rounds = poor_rounds + 1 if rise <= _POOR_ROUND * room else 0
            if not node.violated or poor_rounds == 2 or not self._state.may_go_on(share):
                return node

    def _tightened(self, node: Node, target: float) -> Node | None:
        """As `_surveyed`, with rounds of shrinking every chain's range by LP."""
        before = None
        while surveyed := self._surveyed(node, target):
            has_stalled = before is not None and shrinkage(before, surveyed.box) < _WORTH_ANOTHER_ROUND
            if has_stalled or surveyed.chain_flow is None or not self._state.may_go_on(_LAST_TIGHTENING):
                break
            node, before = replace(surveyed, box=self._shrunk(surveyed, target)), surveyed.box
        return surveyed

    def _shrunk(self, node: Node, target: float) -> Box:
        """Each worker takes a chain, and starts from what all have found so far."""
        box, chains = node.box, chains_in_turn(self._frame, node.box)

        def hand_out() -> None:
            while chains and self._idle and self._state.may_go_on(_LAST_TIGHTENING):
                task = replace(node, box=box), chains.pop(0), target, self._state.time_left
                self._pool.submit(next(self._keys), NodeSolver.tighten, *task)

        for _, results in self._answers(hand_out):
            if results and results.open:
                box = common_part(box, results.open[0].box)
            elif results:
                box, chains = replace(box, allowed=np.zeros_like(box.allowed)), []
        return box

    @property
    def _idle(self) -> int:
        return max(self._pool.size, 1) - self._pool.pending

    def _answers(
        self, hand_out: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[int, NodeResults | None]]:
        """Each task's key and results, which are None if its worker died, until none is under way."""
        hand_out()
        while self._pool.pending and self._state.time_left > -_GRACE:
            if done := self._pool.next_done(timeout=0.5):
                yield done[0], self._state.enter(done[1])
            self._state.report()
            hand_out()
