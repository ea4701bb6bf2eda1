"""Solves fires a chunk at a time, so that memory does not grow with their number."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.engine import Engine
from epaopt.simulation.fire_batch.edges import Sizes
from epaopt.simulation.fire_batch.elimination import Elimination
from epaopt.simulation.fire_batch.equations import Equations, Jacobian
from epaopt.simulation.fire_batch.links import FrozenLinks
from epaopt.simulation.fire_batch.newton import Newton, States

_CHUNK_VALUES, _LEAST_CHUNK = 120_000, 16  # edges times fires, which the processor's cache holds; and fires


class SolvedFires:
    """One chunk. Tables have a column for each fire, which means nothing unless that is `solved`."""

    def __init__(
        self, equations: Equations, which: slice, hydrants: Ints, state: States, solved: Bools
    ) -> None:
        self._equations, self._hydrants, self._state = equations, hydrants, state
        self.which, self.solved = which, solved  # the former among the fires that were asked for

    @cached_property
    def head(self) -> Floats:
        """(nodes, fires)"""
        return self._state.head[self._rows]

    @cached_property
    def flow(self) -> Floats:
        """(links, fires), with the parallel pipe's. As in EPANET, a shut link has none at all."""
        return self._equations.link_flows(self._state.flow, self._state.status)

    def influence(self, on_heads: Floats, on_flows: Floats | None = None) -> Floats:
        """(links, fires): the change of each fire's weighted sum per metre more of head loss in each link.

        The weights are (nodes, fires) and (links, fires). The loss counts from a link's start to its end.
        """
        equations, weights, edges = self._equations, self._per_place(), self._equations.edges
        weights[equations.elimination.place[:-1]] = on_heads[: len(weights) - 1]
        if on_flows is not None:
            on_flows = np.vstack([on_flows[edges.link], np.zeros((len(edges.emitters), len(self.solved)))])
        return edges.per_link(self._jacobian.influence(weights, on_flows))

    @property
    def _rows(self) -> Ints:
        row = self._equations.row
        return row[: len(row) - len(self._equations.edges.emitters)]

    def _per_place(self) -> Floats:
        return np.zeros((self._equations.elimination.size + 1, len(self.solved)))

    @cached_property
    def _jacobian(self) -> Jacobian:
        state = self._state
        gradient = self._equations.residuals(*state)[1]
        return Jacobian(self._equations, gradient, state.status)


class FireBatch:
    """Demand-driven, as fires are. It starts with the file's sizes, and needs a snapshot before it solves.

    Check valves, pumps, regulating valves and the links of full or empty tanks change status as in EPANET. A
    fire is left unsolved if they do not settle, if it cuts off a demand, or if the network has leakage.
    """

    def __init__(self, engine: Engine) -> None:
        """The engine is only read, for its curves and chosen heads. No pipe may be split."""
        self.engine, self._network = engine, engine.network
        nodes, links = engine.network.nodes, engine.network.links
        size, emitters = nodes.junction_count, np.flatnonzero(nodes.emitter > 0)
        self._elimination = Elimination(
            size,
            np.concatenate([np.minimum(links.start, size), emitters]),
            np.concatenate([np.minimum(links.end, size), np.full(len(emitters), size)]),
        )
        absent = np.zeros(len(links))
        self._sizes: Sizes = links.diameter, links.roughness, absent, absent
        self._newton: Newton | None = None

    def freeze(self, snapshot: Snapshot) -> None:
        """A step without any fire, taken with the choices that the engine has now."""
        self._snapshot, self._frozen = snapshot, FrozenLinks(self.engine, snapshot)
        self._newton = None

    def lay(
        self, diameter: Floats, roughness: Floats, parallel_diameter: Floats, parallel_roughness: Floats
    ) -> None:
        """Give the pipes any sizes, in the catalogue or not."""
        self._sizes, self._newton = (diameter, roughness, parallel_diameter, parallel_roughness), None

    def solve(self, hydrants: Ints, flows: Floats, start: Floats) -> Iterator[SolvedFires]:
        """One fire at each hydrant, of its flow in m3/s. A hydrant may occur more than once.

        `start` is each link's flow without a fire; or, as (links, fires), in an earlier solution of each.
        """
        if self._newton is None:
            self._newton = Newton(self._network, self._elimination, self._snapshot, self._frozen, self._sizes)
        newton, equations = self._newton, self._newton.equations
        most = max(_CHUNK_VALUES // len(equations.edges), _LEAST_CHUNK)
        ends = np.linspace(0, len(hydrants), 1 - len(hydrants) // -most).astype(int).tolist()
        for which in map(slice, ends, ends[1:]):
            first = start[:, None] if start.ndim == 1 else start[:, which]
            with np.errstate(all="ignore"):  # what overflows is left unsolved
                state, solved = newton.solved(hydrants[which], flows[which], first, is_near=start.ndim > 1)
            yield SolvedFires(equations, which, hydrants[which], state, solved)
