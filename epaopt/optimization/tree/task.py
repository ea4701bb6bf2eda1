"""Sizing a tree at known flows, as plain numbers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.optimization.tree.layout import Tree
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.head import LEAST_DUTY, LEAST_PUMP_HEAD, HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem

ROUNDING = 1e-9  # m
_SOLVER_NOISE = 1e-6  # m


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """In each case, head[down] = min(head[up] - drop + gain * chosen head, cap), and low <= head <= high."""

    problem: Problem
    tree: Tree
    allowed: Bools  # (links, options)
    drop: Floats  # (links, options, cases)
    cap: Floats  # (links, cases): behind a pressure-reducing valve; inf elsewhere
    gain: Floats  # (links, cases): of a chosen pump, per metre of its duty head
    duty: Floats  # (links,): the flow of a chosen pump's duty point
    source: Floats  # (nodes, cases): read at the fixed heads
    low: Floats  # (nodes, cases)
    high: Floats
    tolerance: float  # low and high already allow for it

    @cached_property
    def top(self) -> Floats:
        """Per node and case, no design gives more head."""
        return self._extreme_heads(self.least_drop, [decision.highest for decision in self.problem.heads])

    @cached_property
    def bottom(self) -> Floats:
        """Per node and case, no feasible design gives less head."""
        worst = np.where(self.allowed[..., None], self.drop, -np.inf).max(axis=1)
        lowest = self._extreme_heads(worst, [decision.lowest for decision in self.problem.heads])
        most_gain = self.gain * self._per_link([decision.highest for decision in self.problem.heads])
        return np.maximum(lowest, self.tree.needs(self.low, self.least_drop - most_gain))

    @cached_property
    def least_drop(self) -> Floats:
        return np.where(self.allowed[..., None], self.drop, np.inf).min(axis=1)

    @cached_property
    def usable(self) -> Bools:
        """`allowed`, less the options that lose more head over a whole pipe than there can be."""
        tree, options = self.tree, self.problem.options
        room = self.top[tree.up] - self.bottom[tree.down] + ROUNDING
        fits = (self.drop <= room[:, None]).all(axis=2)
        exempt = ~tree.is_open | ~tree.network.links.is_pipe | (options.may_be_split & self.problem.split)
        return for_whole_groups(self.problem, self.allowed & (fits | exempt[:, None]))

    @property
    def is_impossible(self) -> bool:
        """Proved by arithmetic alone."""
        if not self.allowed.any(axis=1).all():
            return True
        short = self.bottom > np.minimum(self.top, self.high) + ROUNDING
        return bool(short.any() or not self.usable.any(axis=1).all())

    def _per_link(self, heads: list[float]) -> Floats:
        return pump_heads(self.problem, heads)[:, None]

    def _extreme_heads(self, drop: Floats, heads: list[float]) -> Floats:
        source = with_reservoirs(self.problem, self.source, heads)
        return self.tree.heads(source, drop - self.gain * self._per_link(heads), self.cap)


@dataclass(frozen=True, eq=False)
class Sized:
    """`bound` is inf where no design exists. `finished` means that more effort would not help."""

    design: Design | None = None
    bound: float | None = None
    finished: bool = False


def last_true(table: Bools) -> Ints:
    """Per row; the last column where none is."""
    return np.asarray(len(table.T) - 1 - table[:, ::-1].argmax(axis=1))


def for_whole_groups(problem: Problem, allowed: Bools) -> Bools:
    group, by_all = problem.options.group, np.ones_like(allowed)
    np.logical_and.at(by_all, group, allowed)
    return by_all[group]


def pump_heads(problem: Problem, heads: list[float]) -> Floats:
    """Spreads the heads of the chosen pumps over the links."""
    per_link = np.zeros(len(problem.network.links))
    for decision, head in zip(problem.heads, heads, strict=True):
        if decision.kind == "pump":
            per_link[decision.index] = head
    return per_link


def with_reservoirs(problem: Problem, source: Floats, heads: list[float]) -> Floats:
    source = source.copy()
    for decision, head in zip(problem.heads, heads, strict=True):
        if decision.kind == "reservoir":
            source[decision.index] = head
    return source


def head_choices_at(problem: Problem, heads: list[float], duty: Floats) -> tuple[HeadChoice, ...]:
    """These heads, within their ranges; `duty` is per link."""
    choices = []
    for decision, wanted in zip(problem.heads, heads, strict=True):
        head, flow = float(min(max(wanted, decision.lowest), decision.highest)), 0.0
        if decision.kind == "pump":
            head = max(head, LEAST_PUMP_HEAD) if head > _SOLVER_NOISE else 0.0
            flow = max(float(duty[decision.index]), LEAST_DUTY)
        choices.append(HeadChoice(kind=decision.kind, index=decision.index, head=head, flow=flow))
    return tuple(choices)
