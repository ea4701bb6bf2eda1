"""The optimum of a tree when a pipe may have any diameter within its bounds.

The price of a pipe is convex in its head loss, so the split-pipe LP over a grid of diameters approaches
that optimum as the grid closes in on the diameters in use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import inf

import numpy as np

from epaopt.optimization.tree.cases import Cases
from epaopt.optimization.tree.program import TreeProgram
from epaopt.optimization.tree.task import Task
from epaopt.problem import objective
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.economics import PriceLaw
from epaopt.problem.options import Action, Options, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.run import Run
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.laws import area

_GRAVITY = 9.81  # Habeebullah and Zaki's
_WHOLE_RANGE = np.linspace(0, 1, 12)
_NEARBY = np.linspace(-1, 1, 11)
_REACHES = 0.5 * 0.35 ** np.arange(10)  # of the nearby diameters in each round, as a logarithm


@dataclass(frozen=True, eq=False)
class Optimum:
    cost: float
    diameter: Floats  # per link
    head_choices: tuple[HeadChoice, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousSizing:
    cases: Cases
    snapshots: Sequence[Snapshot]  # with the demands to design for
    law: PriceLaw
    is_sized: Bools
    least: Floats  # diameter, per link
    most: Floats
    friction_factor: float | None

    def solve(self, start: Design, run: Run) -> Optimum | None:
        """None if no diameters meet the limits. Each pipe has the roughness that it has in `start`."""
        diameter = chosen(self.cases.problem.options.diameter, start.option)
        optimum: Optimum | None = None
        for reach in _REACHES:
            problem = self._on_grid(start, diameter, reach)
            cases = Cases(problem, self.cases.tree, self.snapshots)
            task = self._with_friction(cases, cases.task(range(len(cases))))
            near = [[choice.head for choice in optimum.head_choices]] if optimum else []
            seconds = run.time_left if optimum else inf
            design = None if task.is_impossible else TreeProgram(task, near).solve(run.solver, seconds).design
            if design is None:
                break
            bore = np.where(self.is_sized[:, None], problem.options.diameter, 1.0)
            diameter = np.where(self.is_sized, design.blend(bore**-5) ** -0.2, diameter)
            optimum = Optimum(objective.cost(problem, design), diameter, design.heads)
        return optimum

    def _on_grid(self, start: Design, centre: Floats, reach: float) -> Problem:
        problem, sized = self.cases.problem, self.is_sized[:, None]
        least, most = (np.where(self.is_sized, bound, 1.0)[:, None] for bound in (self.least, self.most))
        grid = np.hstack([least * (most / least) ** _WHOLE_RANGE, centre[:, None] * np.exp(reach * _NEARBY)])
        grid = np.sort(np.clip(grid, least, most), axis=1)
        tables = {
            field.name: np.repeat(chosen(table, start.option)[:, None], grid.shape[1], axis=1)
            for field in fields(Options)
            if (table := getattr(problem.options, field.name)).ndim == 2
        }
        cost = problem.economics.pipe_weight * self.law(grid) * problem.network.links.length[:, None]
        tables["cost"] = np.where(sized, cost, tables["cost"])
        tables["diameter"] = np.where(sized, grid, tables["diameter"])
        tables["pressure_class"] = np.full(grid.shape, inf)
        count = np.where(self.is_sized, grid.shape[1], 1)
        return replace(
            problem, options=Options(count=count, group=problem.options.group, **tables), split=True
        )

    def _with_friction(self, cases: Cases, task: Task) -> Task:
        """h = (f L / D + K) v^2 / 2g"""
        if self.friction_factor is None:
            return task
        links = cases.problem.network.links
        diameter = np.where(links.is_pipe[:, None], cases.problem.options.diameter, 1.0)
        heights = self.friction_factor * links.length[:, None] / diameter + links.minor_loss[:, None]
        resistance = heights / (2 * _GRAVITY * area(diameter) ** 2)
        loss = resistance[..., None] * (cases.flow * np.abs(cases.flow))[:, None]
        return replace(task, drop=np.where(links.is_pipe[:, None, None], loss, task.drop))


def is_sized(options: Options) -> Bools:
    """The pipes that are laid anew whatever the design."""
    return np.asarray((options.action == Action.NEW).all(axis=1))
