"""A plan gives each option a share of its pipe's length. It becomes a design once it can be laid."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import pipe_loss
from epaopt.solvers.sizing_data import SizingSolution

NOTHING_MISSED = 1e-4
NO_SHARE = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    shares: Floats  # (links, options)
    head_choices: tuple[HeadChoice, ...]
    points: list[OperatingPoint]  # per loading
    cost: float
    missed: float  # the sum of all that is missed at these flows, mostly in metres
    answer: SizingSolution | None = None  # of the LP that made it
    design: Design | None = None  # if this is the simulation of one

    @property
    def is_feasible(self) -> bool:
        return self.missed <= NOTHING_MISSED

    @property
    def used(self) -> Bools:
        return self.shares > NO_SHARE


def shares_of(problem: Problem, design: Design) -> Floats:
    shares = one_each(problem, design.option).astype(float)
    for link, split in design.splits.items():
        shares[link, design.option[link]] -= split.share
        shares[link, split.option] += split.share
    return shares


def one_each(problem: Problem, option: Ints) -> Bools:
    return np.arange(problem.options.cost.shape[1]) == option[:, None]


def can_be_split(problem: Problem, used: Bools) -> Bools:
    """Per link: all the options in use are new sizes, of a pipe that stands alone."""
    return problem.options.may_be_split & ~(used & (problem.options.action != Action.NEW)).any(axis=1)


def design_of(problem: Problem, shares: Floats, head_choices: tuple[HeadChoice, ...], flow: Floats) -> Design:
    """Each link's two main options where it can be split, the wider one upstream; elsewhere its main one."""
    option, used, splits = shares.argmax(axis=1), shares > NO_SHARE, {}
    for link in np.flatnonzero((used.sum(axis=1) > 1) & can_be_split(problem, used)).tolist():
        narrow, wide = np.sort(np.argsort(shares[link])[-2:]).tolist()
        option[link], last = (wide, narrow) if flow[link] >= 0 else (narrow, wide)
        splits[link] = Split(last, float(shares[link, last] / shares[link, [narrow, wide]].sum()))
    return Design(option, splits, head_choices)


def equivalent_pipes(problem: Problem, shares: Floats, loss: Floats, flow: Floats) -> tuple[Floats, Floats]:
    """The diameter and roughness of one pipe that loses `loss` at this positive flow, for each link."""
    links, main = problem.network.links, shares.argmax(axis=1)
    diameter, roughness = (
        chosen(table, main) for table in (problem.options.diameter, problem.options.roughness)
    )
    pipes = np.flatnonzero(links.is_pipe)
    for _ in range(12):
        wall = diameter[pipes], roughness[pipes], links.minor_loss[pipes]
        found, _ = pipe_loss(problem.network, flow[pipes], links.length[pipes], *wall)
        diameter[pipes] *= (found / loss[pipes]) ** (1 / 4.871)
    return diameter, roughness
