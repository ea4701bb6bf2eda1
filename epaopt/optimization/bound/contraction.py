"""Takes hanging branches out of a statement, by dynamic programming from their ends inwards.

A pipe is contracted only where its curve is exact, which is where more head at the root never hurts.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.optimization.bound.branches import Branches, BranchPipe, Curve
from epaopt.optimization.bound.chains import Chains
from epaopt.optimization.bound.curves import Curves
from epaopt.optimization.bound.narrowing import narrowed
from epaopt.optimization.bound.statement import Statement, state
from epaopt.optimization.tree.convex_front import ConvexFront, convex_front_of
from epaopt.optimization.tree.front import Front, front_of
from epaopt.problem.arrays import Floats
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.connectivity import cut_off
from epaopt.simulation.laws import OptionHydraulics

_MOST_STEPS = 2000  # a pipe whose curve would be longer stays in the LP, so that none has to be thinned
_DOUBT = 1e-3  # a flow within this share of a limit may miss it by too little to tell
_PER_ARC_OF_FRAME = "start", "end", "chain", "sign", "offset", "loss_slack"
_PER_ARC_OF_STATEMENT = "least", "most", "pressure_class", "is_closed", "is_check_valve", "is_device", "leak"


def contracted(problem: Problem, snapshots: list[Snapshot]) -> Statement:
    """As `state`, but with curves in place of the branches that allow it."""
    whole = state(problem, snapshots)
    # A curve knows one head per root, so it cannot choose one size for several cases.
    if len(problem.loadings) > 1 or problem.network.duration:
        return whole
    found = narrowed(whole, whole.root, rounds=3)
    if found is None:
        return whole
    branches = _Contraction(problem, whole, snapshots[0], found[0].head_high).branches()
    return _without(problem, whole, branches) if branches.branch_pipes else whole


class _Contraction:
    """`top` is the most head that each node has in any feasible design."""

    def __init__(self, problem: Problem, statement: Statement, snapshot: Snapshot, top: Floats) -> None:
        self._problem, self._statement, self._top = problem, statement, top
        self._ceiling = problem.network.nodes.elevation + snapshot.limits.max_pressure - statement.datum
        self._is_fed = problem.network.nodes.is_junction & ~cut_off(problem.network, snapshot.closed)
        frame = statement.frame
        self._drop = OptionHydraulics(problem).table(np.abs(frame.offset))[0] - frame.loss_slack[:, None]
        self._curves: dict[int, Curve] = {}

    def branches(self) -> Branches:
        branch_pipes, in_lp = [], set[int]()  # nothing that feeds a node of the LP can be contracted
        for link, up, down in self._leaves_first():
            pipe = (
                self._branch_pipe(link, up, down)
                if down not in in_lp and self._is_plain(link, up, down)
                else None
            )
            curve = self._joined(pipe) if pipe else None
            if pipe and curve and 0 < len(curve.head) <= _MOST_STEPS:
                branch_pipes.append(pipe)
                self._curves.pop(down, None)
                self._curves[up] = curve
            else:
                in_lp.add(up)
        return Branches(branch_pipes[::-1], self._curves)

    def _leaves_first(self) -> Iterator[tuple[int, int, int]]:
        frame = self._statement.frame
        for down, _, link, _ in Chains.of(self._problem.network).forest:
            yield link, int(frame.start[link] + frame.end[link] - down), down

    def _is_plain(self, link: int, up: int, down: int) -> bool:
        """An open pipe of its own in a branch, with an outward flow and no upper pressure limit in reach."""
        statement, frame = self._statement, self._statement.frame
        decision = frame.decision[link]
        if frame.sign[link] or frame.is_shared[decision] or not self._is_fed[up]:
            return False
        offered, flow = statement.root.allowed[decision], frame.offset[link]
        rated = statement.pressure_class[link, offered].min() + statement.ground[[up, down]].min()
        limits = np.array([statement.least[link], statement.most[link]])
        return bool(
            not (statement.is_closed[link] or statement.is_check_valve[link] or statement.is_device[link])
            and (flow >= 0 if frame.start[link] == up else flow <= 0)
            and statement.root.head_high[up] <= min(rated, self._ceiling[down])
            and not (np.abs(limits - abs(flow)) < _DOUBT * abs(flow)).any()
            and (not self._problem.split or offered.sum() == 1 or statement.may_mix[decision, offered].all())
        )

    def _branch_pipe(self, link: int, up: int, down: int) -> BranchPipe | None:
        statement, frame = self._statement, self._statement.frame
        decision, flow = frame.decision[link], abs(frame.offset[link])
        fits = (statement.least[link] <= flow) & (flow <= statement.most[link])
        options = np.flatnonzero(statement.root.allowed[decision] & fits)
        if not len(options):
            return None
        drop, cost = self._drop[link, options], frame.cost[decision, options]
        own = (convex_front_of if self._problem.split else front_of)(drop, cost)
        options = options[((drop == own.head[:, None]) & (cost == own.cost[:, None])).argmax(axis=1)]
        return BranchPipe(link=link, up=up, down=down, own=own, options=options, beyond=self._curve(down))

    def _joined(self, pipe: BranchPipe) -> Curve:
        """The curve at the pipe's upper node, once the pipe is part of it."""
        others, beyond, own = self._curve(pipe.up), pipe.beyond, pipe.own
        if self._problem.split:
            return ConvexFront(*others).plus(ConvexFront(*beyond).behind(ConvexFront(*own)))
        branch = front_of(*Front(*beyond).across(own.head, own.cost))
        return Front(*others).plus(branch.where(branch.head <= self._top[pipe.up]))

    def _curve(self, node: int) -> Curve:
        alone = self._statement.root.head_low[[node]], np.zeros(1)
        return self._curves.get(node) or (ConvexFront if self._problem.split else Front)(*alone)


def _without(problem: Problem, whole: Statement, branches: Branches) -> Statement:
    """The nodes keep their numbers; those in the branches are left without arcs."""
    frame, root = whole.frame, whole.root
    links = np.setdiff1d(whole.links, [pipe.link for pipe in branches.branch_pipes])
    decisions, decision = np.unique(frame.decision[links], return_inverse=True)
    head_low = root.head_low.copy()
    head_low[list(branches.curves)] = [curve.head[0] for curve in branches.curves.values()]
    pieces, constant = branches.pieces()
    frame = replace(
        frame,
        cost=frame.cost[decisions],
        decision=decision,
        pieces=pieces,
        constant_cost=constant,
        **{name: getattr(frame, name)[links] for name in _PER_ARC_OF_FRAME},
    )
    return replace(
        whole,
        frame=frame,
        root=replace(root, allowed=root.allowed[decisions], head_low=head_low),
        curves=Curves(problem, OptionHydraulics(problem), links),
        branches=branches,
        links=links,
        link_decision=decision,
        devices=tuple(replace(one, arc=int(np.searchsorted(links, one.arc))) for one in whole.devices),
        may_mix=whole.may_mix[decisions],
        **{name: getattr(whole, name)[links] for name in _PER_ARC_OF_STATEMENT},
    )
