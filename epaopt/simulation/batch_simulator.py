"""A simulator that solves a problem's fires many at a time, and leaves to EPANET those that it cannot."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.loadings import Fire, Loading
from epaopt.simulation.fire_batch import FireBatch, SolvedFires
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import Simulator

_LEAST_WORK = 10_000  # fires times links, below which EPANET is as quick
_AGREEMENT = 5e-3  # m between the two without a fire, or EPANET runs them all


class BatchSimulator(Simulator):
    """Asked for one fire, it solves those that follow it too. Not for the verdict.

    Such a fire's results have no warnings, and NaN for the pumps' power and the valves' states.
    """

    def apply(self, design: Design) -> None:
        super().apply(design)
        for stale in ("_without_fire", "_ready", "_frozen_for"):
            vars(self).pop(stale, None)

    def run(self, loading: Loading) -> SimulationResults:
        return self.run_in_batch(loading) or self.run_in_epanet(loading)

    def run_in_epanet(self, loading: Loading) -> SimulationResults:
        return super().run(loading)

    def run_in_batch(self, loading: Loading) -> SimulationResults | None:
        """None where it is left to EPANET."""
        fire, places = loading.fire, self._places.get(loading.demands, {})
        if fire is None or fire not in places:
            return None
        if (loading.demands, fire) not in self._ready:
            fires = list(places)[places[fire] :]
            hydrants, flows = np.array([one.node for one in fires]), np.array([one.flow for one in fires])
            if (chunk := next(self.solve(loading, hydrants, flows), None)) is None:
                return None
            self._ready.clear()
            for one, results in zip(fires, self._results_of(loading, chunk), strict=False):
                self._ready[loading.demands, one] = results
        return self._ready[loading.demands, fire]

    def solve(
        self, loading: Loading, hydrants: Ints, flows: Floats, start: Floats | None = None
    ) -> Iterator[SolvedFires]:
        """As FireBatch.solve, with these fires for the loading's own. Nothing, if it cannot model them."""
        assert loading.fire
        if loading.fire.duration or loading.fire_at_any_time or (self.design and self.design.splits):
            return
        if self._frozen_for.keys() != {loading.demands}:
            self._frozen_for = {loading.demands: self._freeze(loading)}
        if self._frozen_for[loading.demands]:
            start = self.without_fire(loading).flow[0] if start is None else start
            yield from self._batch.solve(hydrants, flows, start)

    def without_fire(self, loading: Loading) -> SimulationResults:
        """EPANET's run of a fire's case, for as long as the fire but with no flow to it."""
        assert loading.fire
        key = loading.demands, loading.fire.duration
        if key not in self._without_fire:
            self._without_fire[key] = super().run(replace(loading, fire=replace(loading.fire, flow=0.0)))
        return self._without_fire[key]

    @cached_property
    def _without_fire(self) -> dict[Hashable, SimulationResults]:
        return {}

    @cached_property
    def _ready(self) -> dict[Hashable, SimulationResults | None]:
        return {}

    @cached_property
    def _frozen_for(self) -> dict[Hashable, bool]:
        """The demands that the batch has now, and whether it agrees with EPANET under them."""
        return {}

    @cached_property
    def _places(self) -> dict[Hashable, dict[Fire, int]]:
        """By their demands, the fires that are worth a batch, each with its place among them."""
        found: dict[Hashable, dict[Fire, int]] = {}
        for loading in self.problem.loadings:
            if loading.fire and not loading.fire.duration:
                places = found.setdefault(loading.demands, {})
                places.setdefault(loading.fire, len(places))
        least = _LEAST_WORK / len(self.network.links)
        return {demands: places for demands, places in found.items() if len(places) >= max(least, 8)}

    @cached_property
    def _batch(self) -> FireBatch:
        return FireBatch(self.engine)

    def _freeze(self, loading: Loading) -> bool:
        no_fire, batch, options = self.without_fire(loading), self._batch, self.problem.options
        if no_fire.is_broken:
            return False
        batch.engine = self.engine
        batch.freeze(self.fire_snapshot(replace(loading, fire=Fire(0, 0.0))))
        if self.design:
            batch.lay(*self.design.sizes(options))
        (same,) = batch.solve(np.zeros(1, int), np.zeros(1), no_fire.flow[0])
        is_sound = ~self._supply.cut_off(no_fire.shut[0]) & loading.limits.min_stated
        error = np.abs(same.head[:, 0] - no_fire.head[0])[is_sound].max(initial=0.0)
        return bool(same.solved[0] and error < _AGREEMENT)

    def _results_of(self, loading: Loading, chunk: SolvedFires) -> Iterator[SimulationResults | None]:
        """A fire that changes what is cut off is left to EPANET."""
        no_fire = self.without_fire(loading)
        no_fire = replace(no_fire, power=no_fire.power * np.nan, valve_state=no_fire.valve_state * np.nan)
        no_fire, dry = replace(no_fire, warnings=(), pump_trouble=()), self._supply.cut_off(no_fire.shut[0])
        heads, flows = chunk.head.T.copy(), chunk.flow.T.copy()
        shut = np.zeros(flows.shape, bool)
        shut[:, self._may_shut] = flows[:, self._may_shut] == 0
        is_same = (shut == no_fire.shut).all(axis=1)
        for k, is_solved in enumerate(chunk.solved):
            is_sound = is_solved and (is_same[k] or np.array_equal(self._supply.cut_off(shut[k]), dry))
            row = slice(k, k + 1)
            yield replace(no_fire, head=heads[row], flow=flows[row], shut=shut[row]) if is_sound else None
