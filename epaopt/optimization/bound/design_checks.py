"""What EPANET makes of single designs."""

from enum import Enum, auto
from math import inf

import numpy as np

from epaopt.optimization.bound.candidates import Choice
from epaopt.optimization.bound.cases import MARGIN
from epaopt.optimization.bound.statement import Statement
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.problem import Problem
from epaopt.validation.audit import Auditor
from epaopt.validation.checks import Check

_SAFE, _BEYOND = 0.9 * TOLERANCE, 1.05 * TOLERANCE  # the verdict's run may differ by 0.04 mm
_RESERVES = 0.25 * TOLERANCE, 1.5 * TOLERANCE  # the curves lean on the whole margin, and a design may not
_MOST_REMEMBERED = 20_000


class Finding(Enum):
    FEASIBLE = auto()
    FAILS = auto()
    DOUBTFUL = auto()  # at the edge of the tolerance, or unsolved: neither offered nor ruled out


class DesignChecks:
    """`designs` gathers the feasible ones, with their costs. `work` counts about a microsecond a unit."""

    def __init__(self, problem: Problem, statement: Statement) -> None:
        self.designs: list[tuple[float, Design]] = []
        self.work = 0.0
        self._problem, self._statement, self._auditor = problem, statement, Auditor(problem)
        self._branches = branches = statement.branches
        self._in_branches = {
            "link": [pipe.link for pipe in branches.branch_pipes],
            "node": [pipe.down for pipe in branches.branch_pipes],
            "network": [],
        }
        self._strongest = np.zeros(len(problem.network.links), int)
        self._strongest[self._in_branches["link"]] = [pipe.options[0] for pipe in branches.branch_pipes]
        self._cheapest_branches = branches.cost_at(statement.root.head_high)
        self._known: dict[bytes, float] = {}

    def least_cost(self, choice: Choice, target: float) -> float:
        """No feasible design with this choice costs less, whatever its branches; inf if there is none."""
        statement, (options, splits) = self._statement, choice
        design = Design(self._strongest.copy(), splits)
        design.option[statement.links] = options[statement.link_decision]
        cost = float(design.blend(self._problem.options.cost)[statement.links].sum())
        if cost + self._cheapest_branches >= target:
            return cost + self._cheapest_branches
        key = options.astype(np.int16).tobytes()
        if not splits and key in self._known:
            return self._known[key]
        if self._branches.branch_pipes:
            cost += self._cost_of_branches(design, target - cost)
        elif self._try(design) is Finding.FAILS:
            cost = inf
        # A choice that only its branches make too dear is not kept: a higher target may want its design.
        if not splits and not target <= cost < inf:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = cost
        return cost

    def _cost_of_branches(self, design: Design, worth: float) -> float:
        """Their sizes change no flow, so one run gives the heads at their roots for all of them."""
        (check,) = self._auditor.checks(design)
        self._count(design)
        if check.results.unbalanced_at is not None:
            return self._cheapest_branches
        if self._fails_outside_branches(check):
            return inf
        head = check.results.head[0] - self._statement.datum
        cost = self._branches.cost_at(head - (MARGIN - _BEYOND))
        if cost < worth:
            self._try_branches(design, head)
        return cost

    def _fails_outside_branches(self, check: Check) -> bool:
        misses = check.misses(_BEYOND)
        return not all(np.isin(miss.elements, self._in_branches[miss.kind]).all() for miss in misses)

    def _try_branches(self, design: Design, head: Floats) -> None:
        for reserve in _RESERVES:
            self.work += 30 * len(self._branches.branch_pipes)
            if self._try(self._branches.completed(design, head - reserve)) is Finding.FEASIBLE:
                return

    def _try(self, design: Design) -> Finding:
        self._count(design)
        finding = Finding.FEASIBLE
        for check in self._auditor.checks(design):
            if any(check.misses(_SAFE)):
                if check.results.unbalanced_at is None and any(check.misses(_BEYOND)):
                    return Finding.FAILS
                finding = Finding.DOUBTFUL
        if finding is Finding.FEASIBLE:
            self.designs.append((objective.cost(self._problem, design), design))
        return finding

    def _count(self, design: Design) -> None:
        self.work += (2000 if design.splits else 300) * len(self._problem.loadings)
