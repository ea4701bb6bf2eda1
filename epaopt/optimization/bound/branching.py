"""Where to cut a box in two. Any choice keeps the bound true; a good one raises it."""

from dataclasses import dataclass, replace

import numpy as np

from epaopt.optimization.bound.branches import USED
from epaopt.optimization.bound.certificate import Certificate
from epaopt.optimization.bound.enclosure import arc_flows
from epaopt.optimization.bound.statement import Statement
from epaopt.problem.arrays import Bools, Floats
from epaopt.solvers.multipliers import Passage
from epaopt.solvers.relaxation import Relaxed
from epaopt.solvers.relaxation_data import Box, Corners, Frame

_NARROWEST = 1e-9  # m3/s
_EDGE = 0.2  # no cut comes nearer to the end of a range than this share of it
# Of a step in a pipe's price, and in a branch's, what forcing a choice tends to cost once other pipes adapt:
_ROUNDING_SHARE, _STEP_SHARE = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Disjunction:
    origin: tuple[int, float]  # the variable (chains, then decisions, then curves) and its promise
    halves: tuple[Box, Box]


class BranchingRule:
    """A promise is a rough guess at the rise of the bound. It is weighted by how earlier ones came true."""

    def __init__(self, statement: Statement, typical_cost: float) -> None:
        self._statement, frame = statement, statement.frame
        self._chains = len(statement.root.low)
        self._curves = self._chains + len(frame.cost)  # the number of the first
        self._negligible = 1e-8 * typical_cost
        self._kept, self._tried = np.zeros((2, self._curves + len(frame.pieces.roots)))

    def cut(self, box: Box, by_chain: Floats, relaxed: Relaxed, weights: Floats) -> Disjunction | None:
        """None if no cut promises anything."""
        by_decision, side = decision_promise(self._statement, weights)
        divides = (box.allowed & side).any(axis=1) & (box.allowed & ~side).any(axis=1)
        by_curve, step_end = curve_promise(self._statement.frame, box, relaxed)
        is_wide = box.high - box.low > _NARROWEST
        promise = np.concatenate([by_chain * is_wide, by_decision * divides, by_curve])
        score = np.where(promise > self._negligible, promise * self._trust(), -1.0)
        variable = int(score.argmax())
        if not score[variable] >= 0:
            return None
        if variable < self._chains:
            halves = cut_chain(box, variable, relaxed.chain_flow[variable])
        elif variable >= self._curves:
            curve = variable - self._curves
            halves = cut_head(box, self._statement.frame.pieces.roots[curve], step_end[curve])
        else:
            halves = cut_decision(box, variable - self._chains, side[variable - self._chains])
        return Disjunction((variable, float(promise[variable])), halves)

    def learn(self, origin: tuple[int, float] | None, rise: float) -> None:
        if origin is not None:
            variable, promise = origin
            self._kept[variable] += np.sqrt(np.clip(rise / promise, 0, 20))
            self._tried[variable] += 1

    def _trust(self) -> Floats:
        """Each variable starts from the mean of its kind."""
        means = []
        for kind in (slice(self._chains), slice(self._chains, self._curves), slice(self._curves, None)):
            kept, tried = self._kept[kind], self._tried[kind]
            means.append((kept + 2 * (kept.sum() + 5) / (tried.sum() + 5)) / (tried + 2))
        return np.concatenate(means) ** 2


def option_weights(frame: Frame, corners: Corners, relaxed: Relaxed) -> Floats:
    weights = np.zeros(frame.cost.shape)
    np.add.at(weights, (frame.decision[corners.arc], corners.option), relaxed.weight)
    return weights / np.bincount(frame.decision)[:, None]


def chain_promise(
    statement: Statement, box: Box, corners: Corners, relaxed: Relaxed, certificate: Certificate
) -> Floats:
    """Per chain, what its arcs save by mixing corners instead of all carrying the chain's flow."""
    frame = statement.frame
    flows = arc_flows(frame, relaxed.chain_flow)
    arc, option = np.nonzero(np.isfinite(certificate.arc_price) & (frame.sign != 0)[:, None])
    flow, decision = flows[arc], frame.decision[arc]
    size = np.abs(flow)
    loss = np.sign(flow) * statement.curves.loss(size, arc, option)
    for device in statement.devices:
        heads = relaxed.head[[frame.start[device.arc], frame.end[device.arc]]]
        loss[arc == device.arc] = device.likely_loss(flows[device.arc], *heads)
    on_curves = Corners(arc, arc, option, flow, loss, flow * loss, flow, flow, np.zeros(len(arc), bool))
    price = np.minimum(*Passage(frame, box, on_curves).prices(relaxed.multipliers))
    excess = np.abs(price - certificate.arc_price[arc, option]) + certificate.option_excess[decision, option]
    fits = (size >= statement.least[arc, option]) & (size <= statement.most[arc, option])
    used = np.flatnonzero(relaxed.weight > USED)
    used_arc, weight = corners.arc[used], relaxed.weight[used]
    spread = np.bincount(used_arc, weight * np.abs(corners.flow[used] - flows[used_arc]), len(flows))
    paid = np.bincount(
        used_arc, weight * frame.cost[frame.decision[used_arc], corners.option[used]], len(flows)
    )
    paid[statement.is_device] = paid.sum()  # they cost nothing, but every pipe gains by their head
    blur = (paid + 1e-3 * paid.mean()) * spread / (np.abs(flows) + spread + 1e-9)
    saving = 2 * blur
    np.minimum.at(saving, arc[fits], excess[fits])
    saving = (saving + 0.01 * blur)[frame.looped]
    return np.bincount(frame.chain[frame.looped], saving, len(box.low)).astype(float)


def decision_promise(statement: Statement, weights: Floats) -> tuple[Floats, Bools]:
    """Per decision, what mixing options saves, and the options on one side of the best cut."""
    cost, columns = statement.frame.cost, np.arange(weights.shape[1])
    last = np.floor(weights @ columns + USED)
    side = columns <= last[:, None]
    # Sizes that may share a split pipe stay together, and the heaviest other option goes.
    splits = statement.may_mix.any(axis=1)
    side[splits] = columns == np.where(statement.may_mix, -1, weights).argmax(axis=1)[splits, None]
    side &= ~statement.may_mix
    share = np.clip((weights * side).sum(axis=1), 1e-12, 1 - 1e-12)
    step = (weights * cost * side).sum(axis=1) / share - (weights * cost * ~side).sum(axis=1) / (1 - share)
    mixing = np.minimum(share, 1 - share)
    return _ROUNDING_SHARE * np.where(mixing > USED, mixing * np.abs(step), 0.0), side


def curve_promise(frame: Frame, box: Box, relaxed: Relaxed) -> tuple[Floats, Floats]:
    """Per branch, what its hull saves on the step that its head is on, and the head where that step ends."""
    head = np.clip(relaxed.head, box.head_low, box.head_high)
    step = frame.pieces.within(head, head)
    ends = frame.pieces.high[step.key]
    divides = (step.rate == 0) & (ends < box.head_high[step.node])
    return _STEP_SHARE * (step.cost - relaxed.curve_cost) * divides, ends


def cut_head(box: Box, node: int, head: float) -> tuple[Box, Box]:
    low, high = box.head_low.copy(), box.head_high.copy()
    low[node], high[node] = np.nextafter(head, np.inf), head
    return replace(box, head_high=high), replace(box, head_low=low)


def cut_chain(box: Box, chain: int, flow: float) -> tuple[Box, Box]:
    edge = _EDGE * (box.high[chain] - box.low[chain])
    low, high = box.low.copy(), box.high.copy()
    low[chain] = high[chain] = np.clip(flow, box.low[chain] + edge, box.high[chain] - edge)
    return replace(box, high=high), replace(box, low=low)


def cut_decision(box: Box, decision: int, side: Bools) -> tuple[Box, Box]:
    one, other = box.allowed.copy(), box.allowed.copy()
    one[decision] &= side
    other[decision] &= ~side
    return replace(box, allowed=one), replace(box, allowed=other)


def cut_blindly(statement: Statement, box: Box, weights: Floats) -> tuple[Box, Box] | None:
    """For when the relaxation points at nothing, or could not be solved. None if the box is a point."""
    whole = box.allowed & ~statement.may_mix
    is_open = whole.any(axis=1) & (box.allowed.sum(axis=1) > 1)
    if is_open.any():
        decision = int(np.where(is_open, (statement.frame.cost * box.allowed).max(axis=1), -np.inf).argmax())
        option = np.where(whole[decision], weights[decision], -1).argmax()
        return cut_decision(box, decision, np.arange(whole.shape[1]) == option)
    width = box.high - box.low
    if width.max(initial=0) <= _NARROWEST:
        return None
    chain = int(width.argmax())
    return cut_chain(box, chain, box.low[chain] + width[chain] / 2)
