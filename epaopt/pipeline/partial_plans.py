"""Simulates a design without some of its projects. Their pipes are then as today, or absent if new."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from epaopt.config.as_laid import unchanged
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.options import OMITTED_DIAMETER, Action, Options, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Violation
from epaopt.simulation.connectivity import cut_off, never_open
from epaopt.validation.audit import Auditor
from epaopt.validation.checks import severity
from epaopt.validation.construction import breaches, disconnected

_MANY_FIRES = 2e5  # fires times links times projects, from which those that a project cannot sway are skipped
_SAFETY = 2.0  # on the most that leaving a project out can lower a head in a fire
_CUT_OFF = -1e4  # m: water gets to such a node only through a pipe that is left out


class PartialPlans:
    def __init__(self, problem: Problem, design: Design, projects: list[Ints]) -> None:
        self._problem, self._design, self._projects = problem, design, projects
        self._today = problem.options.cost.shape[1]  # the column that is added to the options

    def without(self, project: int) -> list[Violation]:
        """If most customers then have no water, nothing else is worth a simulation."""
        network, absent = self._problem.network, never_open(self._problem.network)
        served = network.nodes.draws_water & ~cut_off(network, absent)
        absent[self._projects[project]] |= (is_new := new_routes(self._problem))[self._projects[project]]
        absent |= is_new & (chosen(self._problem.options.action, self._design.option) == Action.OMIT)
        if 2 * len(dry := np.flatnonzero(served & cut_off(network, absent))) > served.sum():
            return [disconnected(network, node, self._problem.loadings[0].name) for node in dry]
        others, cases = [k for k in range(len(self._projects)) if k != project], self._problem.loadings
        if self._fires:
            drift = np.abs(self._source_heads(self._design_of(others)) - self._source_heads_now).max()
            safe = {case for case, margins in self._fires.items() if margins[project] > drift}
            cases = tuple(case for case in cases if case not in safe)
        return [*self.with_only(others, cases), *breaches(self._in_batches.problem, self._design_of(others))]

    def with_only(self, built: Sequence[int], cases: Sequence[Loading]) -> list[Violation]:
        design = self._design_of(built)
        auditor = self._in_batches if 4 * len(cases) > len(self._problem.loadings) else self._singly
        auditor.simulator.apply(design)
        checks = (auditor.check(design, case, auditor.simulator.run(case)) for case in cases)
        missed = (miss for check in checks for miss in check.violations(auditor.tolerance))
        found = (_if_cut_off(miss) for miss in missed if miss.limit != "suction" or miss.value > _CUT_OFF)
        return sorted(found, key=severity)

    def _design_of(self, built: Sequence[int]) -> Design:
        option = self._design.option.copy()
        for k in set(range(len(self._projects))).difference(built):
            option[self._projects[k]] = self._today
        splits = {link: split for link, split in self._design.splits.items() if option[link] != self._today}
        return replace(self._design, option=option, splits=splits)

    @cached_property
    def _singly(self) -> Auditor:
        return Auditor(self._in_batches.problem)

    @cached_property
    def _in_batches(self) -> Auditor:
        return Auditor(replace(self._problem, options=_with_today(self._problem)), in_batches=True)

    @cached_property
    def _fires(self) -> dict[Loading, Floats]:
        """By fire, the least margin that it keeps without each project.

        No head falls by more than the old pipes would lose at the design's flows: water also goes round.
        """
        auditor, network, found = self._in_batches, self._problem.network, {}
        fires = [case for case in self._problem.loadings if case.fire and not case.fire.duration]
        if len(self._projects) < 3 or len(fires) * len(network.links) * len(self._projects) < _MANY_FIRES:
            return {}
        links, starts = np.concatenate(self._projects), np.cumsum([0, *map(len, self._projects[:-1])])
        options = np.stack([self._design.option[links], np.full(len(links), self._today)])
        auditor.simulator.apply(self._design)
        for case in (case for case in fires if np.isinf(case.limits.max_velocity).all()):
            run = auditor.simulator.run(case)
            margin = (run.lowest_head - network.nodes.elevation - case.limits.min_pressure).min()
            new, old = auditor.laws.loss(np.abs(run.flow[0, links]), links, options)[0]
            found[case] = margin - _SAFETY * np.add.reduceat(np.abs(old - new), starts)
        return found

    @cached_property
    def _source_heads_now(self) -> Floats:
        return self._source_heads(self._design)

    def _source_heads(self, design: Design) -> Floats:
        """When the fires start. Those of tanks depend on the design."""
        simulator, fires = self._singly.simulator, {case.demands: case for case in self._fires}
        simulator.apply(design)
        heads = np.array([simulator.fire_snapshot(case).head for case in fires.values()])
        return heads[:, ~self._problem.network.nodes.is_junction]


def new_routes(problem: Problem) -> Bools:
    """The pipes that cannot be kept: those to be sized, and the optional ones."""
    return np.asarray((problem.options.action != Action.KEEP).all(axis=1))


def _with_today(problem: Problem) -> Options:
    """The options with one more column."""
    options, today = problem.options, unchanged(problem)[0].options
    is_new = new_routes(problem)
    today.action[is_new], today.diameter[is_new] = Action.OMIT, OMITTED_DIAMETER
    names = (field.name for field in fields(Options) if getattr(options, field.name).ndim == 2)
    return replace(options, **{one: np.hstack([getattr(options, one), getattr(today, one)]) for one in names})


def _if_cut_off(miss: Violation) -> Violation:
    is_cut_off = miss.limit == "min_pressure" and miss.value < _CUT_OFF
    return replace(miss, limit="disconnected", value=0.0, required=0.0, allowance=0.0) if is_cut_off else miss
