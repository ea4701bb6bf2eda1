"""Newton's iterations on many fires at once. Those that have converged drop out."""

from typing import NamedTuple

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import Network
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.fire_batch.devices import MOST_GAIN
from epaopt.simulation.fire_batch.edges import Edges, Sizes
from epaopt.simulation.fire_batch.elimination import Elimination
from epaopt.simulation.fire_batch.equations import Equations, Jacobian
from epaopt.simulation.fire_batch.links import FLOW_TOLERANCE, FrozenLinks
from epaopt.simulation.fire_batch.statuses import OPEN, Switches

TOLERANCE = 1e-5  # m, between the head loss of any link and the drop of head along it
_MOST_STEPS = 30
_EAGER_STEPS, _SETTLED = 8, 1e-2  # later, a status changes only within this many metres, lest it cycle
_FIRST_VELOCITY = 0.3  # m/s: the least at which the first step towards a fire takes a pipe's slope
_FORCED_HEAD = 1e3  # m across a link that is not open: water is pressed through, as it has no other way
_WORTH_DROPPING = 0.25  # of the fires


class States(NamedTuple):
    """Tables of (edges, fires), (heads, fires) and (switches, fires)."""

    flow: Floats
    head: Floats
    status: Ints

    def of(self, fires: Ints) -> "States":
        return States(self.flow.take(fires, 1), self.head.take(fires, 1), self.status.take(fires, 1))


class Newton:
    """For one snapshot and one set of sizes."""

    def __init__(
        self,
        network: Network,
        elimination: Elimination,
        snapshot: Snapshot,
        frozen: FrozenLinks,
        sizes: Sizes,
    ) -> None:
        self._network, self._snapshot = network, snapshot
        self._edges = edges = Edges(network, frozen, sizes)
        self._switches = switches = Switches(network, frozen, edges)
        self.equations = equations = Equations(elimination, edges, switches, len(network.nodes))
        self._demand = np.zeros((elimination.size + 1, 1))
        self._demand[elimination.place[:-1], 0] = snapshot.demand[: elimination.size]
        self._head = np.zeros((len(equations.row), 1))
        fixed = snapshot.head[elimination.size :], network.nodes.elevation[edges.emitters]
        self._head[elimination.size :, 0] = np.concatenate(fixed)
        self._switch_ends = equations.row[np.stack([switches.start, switches.end])]
        self._powered = np.flatnonzero(np.isinf(frozen.shutoff))  # the pumps of constant power

    def solved(self, hydrants: Ints, flows: Floats, start: Floats, is_near: bool) -> tuple[States, Bools]:
        """`start` has the links' flows for each fire if `is_near`, and otherwise one column for all."""
        equations, places = self.equations, self.equations.row[hydrants]
        left, solved, state = np.arange(len(hydrants)), np.zeros(len(hydrants), bool), self._first(start)
        result = state.of(left % start.shape[1])
        residual, gradient = equations.residuals(*state)
        if not is_near:  # a still pipe would take all the fire's flow
            least = self._edges.losses(_FIRST_VELOCITY * self._edges.area)[1]
            gradient = np.where(self._edges.is_pipe, np.maximum(gradient, least), gradient)
        for step in range(0 if self._network.has_leakage else _MOST_STEPS):
            state = self._stepped(state, residual, gradient, places[left], flows[left])
            residual, gradient = equations.residuals(*state)
            error = np.maximum(residual.max(axis=0), -residual.min(axis=0))
            changed = self._revise(state, (error < _SETTLED) | (step < _EAGER_STEPS))
            if changed.any():
                residual, gradient = equations.residuals(*state)
            done = (error < TOLERANCE) & ~changed
            if done.mean() >= _WORTH_DROPPING or step == _MOST_STEPS - 1:
                ended, going = state.of(np.flatnonzero(done)), np.flatnonzero(~done)
                solved[left[done]] = self._is_sound(ended)
                for table, columns in zip(result, ended, strict=True):
                    table[:, left[done]] = columns
                if not len(going):
                    break
                left, state = left[going], state.of(going)
                residual, gradient = residual.take(going, 1), gradient.take(going, 1)
        return result, solved

    def _first(self, start: Floats) -> States:
        equations, edges, switches = self.equations, self._edges, self._switches
        flow = edges.shared_out(start)
        if len(edges.emitters):
            flow[len(edges.link) :] = (equations.inflow @ flow - self._demand)[equations.row[edges.emitters]]
        status = switches.guessed(flow[switches.edge], self._snapshot.head)
        return States(flow, np.repeat(self._head, flow.shape[1], axis=1), status)

    def _stepped(
        self, state: States, residual: Floats, gradient: Floats, places: Ints, fire_flows: Floats
    ) -> States:
        """It overwrites its tables, whose one column may stand for all fires."""
        equations, count, head, status = self.equations, len(places), state.head, state.status
        jacobian = Jacobian(equations, gradient, status)
        residual *= jacobian.conductance
        at_same_heads = np.subtract(state.flow, residual, out=residual)
        surplus = equations.inflow @ at_same_heads
        surplus -= self._demand
        if surplus.shape[1] < count:
            surplus, head, status = surplus.repeat(count, 1), head.repeat(count, 1), status.repeat(count, 1)
        surplus[places, np.arange(count)] -= fire_flows
        rise, flow = jacobian.response(surplus)
        head[: len(rise)] += rise
        flow += at_same_heads
        flow[self._powered] = np.maximum(flow[self._powered], state.flow[self._powered] / 2)  # as in EPANET
        return States(flow, head, status)

    def _revise(self, state: States, may_change: Bools) -> Bools:
        """Changes the statuses in place, and tells for which fires."""
        switches = self._switches
        revised = switches.revised(state.status, state.flow[switches.edge], *state.head[self._switch_ends])
        changed = (revised != state.status).any(axis=0) & may_change
        state.status[:, changed] = revised[:, changed]
        return np.asarray(changed)

    def _is_sound(self, state: States) -> Bools:
        drop = np.subtract(*state.head[self._switch_ends])
        is_forced = ((state.status != OPEN) & (np.abs(drop) > _FORCED_HEAD)).any(axis=0)
        gain = -(self.equations.drop[self._powered] @ state.head) if len(self._powered) else 0.0
        is_forced |= ((gain > MOST_GAIN) & (state.flow[self._powered] > FLOW_TOLERANCE)).any(axis=0)
        if self._network.needs_epanet23:  # which may forbid backflow at emitters
            is_forced |= (state.flow[len(self._edges.link) :] < 0).any(axis=0)
        return np.asarray(~is_forced)
