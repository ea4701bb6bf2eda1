"""What follows for a network from the optional pipes that are left out. `omitted` is per link."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.options import OMITTED_DIAMETER, Action
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import never_open, reached


class Layout:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._nodes, self._links = problem, problem.network.nodes, problem.network.links
        self.optional: Bools = (problem.options.action == Action.OMIT).any(axis=1)
        self.has_choices = bool(self.optional.any())
        self._last: tuple[bytes, Bools] | None = None

    @cached_property
    def wanted(self) -> Bools:
        """The customers, inflows and hydrants of any case."""
        wanted, cases = self._nodes.draws_water | (self._nodes.base_demand != 0), self._problem.loadings
        wanted[[case.fire.node for case in cases if case.fire]] = True
        wanted[[node for case in cases for node, flow in case.base_demands.items() if flow]] = True
        return np.asarray(wanted)

    @cached_property
    def kept_tanks(self) -> Bools:
        """Those that are not optional themselves, and that some layout joins to a customer."""
        rules, tanks = self._problem.operating_rules, self._nodes.kind == NodeKind.TANK
        tanks[[self._nodes.index[name] for name in (rules.optional_tanks if rules else ())]] = False
        return np.asarray(tanks & self._joined_to_a_customer(self._shut))

    def omitted(self, design: Design | None) -> Bools:
        """Without a design, as the file has them."""
        if design is None:
            return self.optional & (self._links.closed | (self._links.diameter == OMITTED_DIAMETER))
        return np.asarray(design.blend(self._omits) == 1) if self.has_choices else self.optional

    def unbuilt(self, omitted: Bools) -> Bools:
        """The junctions that only mark a route that is not laid. No limit binds them."""
        if not omitted.any():
            return np.zeros(len(self._nodes), bool)
        if self._last is None or self._last[0] != omitted.tobytes():
            self._last = omitted.tobytes(), self._may_be_in_use & ~self._in_use(self._shut | omitted)
        return self._last[1]

    def severed_tanks(self, omitted: Bools) -> Bools:
        if not (omitted.any() and self.kept_tanks.any()):
            return np.zeros(len(self._nodes), bool)
        return self.kept_tanks & ~self._joined_to_a_customer(self._shut | omitted)

    def dead_ends(self, omitted: Bools) -> Bools:
        """The optional pipes that are laid, but lead to nothing."""
        start, end, left = self._links.start, self._links.end, ~omitted
        while self.has_choices and self._waypoints.any():
            meeting = np.bincount(np.append(start[left], end[left]), minlength=len(self._nodes))
            is_tip = self._waypoints & (meeting == 1)
            if not (last := left & (is_tip[start] | is_tip[end])).any():
                break
            left &= ~last
        return self.optional & ~omitted & ~left

    @cached_property
    def _omits(self) -> Floats:
        return np.asarray(self._problem.options.action == Action.OMIT, float)

    @cached_property
    def _shut(self) -> Bools:
        return never_open(self._problem.network) & ~self.optional

    @cached_property
    def _waypoints(self) -> Bools:
        found, is_pump = self._nodes.is_junction & ~self.wanted, self._links.kind == LinkKind.PUMP
        found[self._links.start[is_pump]] = found[self._links.end[is_pump]] = False
        return found

    @cached_property
    def _may_be_in_use(self) -> Bools:
        return self._in_use(self._shut)

    def _in_use(self, shut: Bools) -> Bools:
        """A pump that delivers into the network draws on its inlet, whatever is laid to that."""
        found = reached(self._problem.network, self.wanted | ~self._nodes.is_junction, shut)
        found[self._links.start[(self._links.kind == LinkKind.PUMP) & found[self._links.end]]] = True
        return found

    def _joined_to_a_customer(self, shut: Bools) -> Bools:
        ends, count = (self._links.start[~shut], self._links.end[~shut]), len(self._nodes)
        graph = sp.csr_matrix((np.ones(len(ends[0])), ends), shape=(count, count))
        part = connected_components(graph, directed=False)[1]
        return np.isin(part, part[self.wanted])
