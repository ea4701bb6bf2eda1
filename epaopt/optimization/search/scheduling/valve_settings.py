"""Valve settings by the hour: a sequential LP with a row for each limit in each of those hours.

Without tanks the hours are independent. One run then differences a valve in all of them, and each hour keeps
or drops its own change.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.optimization.search.constraints import NO_LIMIT
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.many_fires import FireResults
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.clock import DAY
from epaopt.problem.decisions.valve import ValveDecision
from epaopt.problem.network import LinkKind
from epaopt.simulation.billing import running_costs
from epaopt.solvers.matrix import Program

_PROBE = 1e-3  # of a setting's range
_RESERVE = 5e-4  # m that the LP aims above each limit
_FINE = 0.5  # of an hour's running cost, for each metre missed


@dataclass(frozen=True, eq=False)
class _Hours:
    evaluation: Evaluation
    margin: Floats  # (hours, rows)
    cost: Floats  # per hour


class ValveSettings:
    """An `hour` lasts from one time of day at which a setting may change to the next."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, network = evaluator, evaluator.network
        self.valves = [
            one for one in evaluator.problem.decisions if isinstance(one, ValveDecision) and one.is_schedule
        ]
        self._times = np.unique([time for valve in self.valves for time in valve.times])
        self._are_apart = not network.tanks and all(len(one.times) == len(self._times) for one in self.valves)
        owners = [(k, one, slot) for k, one in enumerate(self.valves) for slot in range(len(one.times))]
        self._places = np.array(
            [evaluator.decisions.part_of(one).start + 1 + slot for _, one, slot in owners], int
        )
        self._valve = np.array([k for k, _, _ in owners], int)
        self._low, self._high = (end[self._places] for end in evaluator.decisions.domain[:2])
        self._hour = np.searchsorted(self._times, [one.times[slot] for _, one, slot in owners])
        self._block = self._hour * self._are_apart  # the numbers of a block stand or fall together

    def tuned(self, start: Evaluation, steps: int, rng: np.random.Generator | None = None) -> Evaluation:
        """With `rng`, from other settings than those it has."""
        first = self._by_hour(start)
        self._fine = _FINE * (np.abs(first.cost).mean() or 1.0) * (1 if self._are_apart else len(first.cost))
        now = self._at(start, self._shaken(start.values[self._places], rng)) if rng else first
        reach = np.full(self._block.max() + 1, 0.1)
        for _ in range(steps):
            if self._evaluator.out_of_time or reach.max() < 1e-5:
                break
            now = self._at(start, self._in_play(now))
            if (change := self._planned(now, reach[self._block] * (self._high - self._low))) is None:
                break
            settings = self._settings(now)
            trial = self._at(start, settings + change)
            gains, moved = self._merit(trial) < self._merit(now), np.zeros(len(reach))
            np.maximum.at(moved, self._block, np.abs(change) / np.maximum(self._high - self._low, 1e-12))
            reach = np.where(gains, np.minimum(2 * moved + 1e-4 * (moved > 1e-5), 0.2), moved / 3)
            now = trial if gains.all() else self._at(start, settings + change * gains[self._block])
        gains = self._merit(now, strict=True) < self._merit(first, strict=True)
        return self._at(
            start, np.where(gains[self._block], self._settings(now), self._settings(first))
        ).evaluation

    def _settings(self, hours: _Hours) -> Floats:
        return hours.evaluation.values[self._places]

    def _shaken(self, settings: Floats, rng: np.random.Generator) -> Floats:
        """Which valves are shut is what an LP cannot change. So try another hour's settings, or any."""
        if self._are_apart and rng.random() < 0.4:
            table = settings.reshape(len(self.valves), -1)
            return np.asarray(table[:, rng.permutation(table.shape[1])].ravel())
        anywhere = settings + rng.normal(0.05, 0.2, len(settings)) * (self._high - self._low)
        return np.where(rng.random(len(settings)) < (0.6 if self._are_apart else 0.15), anywhere, settings)

    def _in_play(self, now: _Hours) -> Floats:
        """A valve that stands wide open is set to what it passes, where a change begins to tell."""
        network, settings = self._evaluator.network, self._settings(now)
        links, ground, passed = network.links, network.nodes.elevation, np.full(len(settings), -np.inf)
        for k, valve in enumerate(self.valves):
            own, sign = np.flatnonzero(self._valve == k), -1 if valve.kind == LinkKind.PSV else 1
            node = (links.start if sign < 0 else links.end)[valve.index]
            for run in (run for run in now.evaluation.runs if not isinstance(run, FireResults)):
                held = (
                    run.flow[:, valve.index]
                    if valve.kind == LinkKind.FCV
                    else run.head[:, node] - ground[node]
                )
                np.maximum.at(passed, own[self._slots(np.array(valve.times), run.times)], sign * held)
            if valve.kind != LinkKind.TCV:
                is_open = np.isfinite(passed[own]) & (passed[own] < sign * settings[own] - 1e-3 * valve.unit)
                settings[own] = np.where(is_open, sign * passed[own], settings[own])
        return settings

    def _planned(self, now: _Hours, reach: Floats) -> Floats | None:
        settings, span = self._settings(now), self._high - self._low
        opens_down = np.array([one.most_open < one.highest for one in self.valves])[self._valve]
        probe = _PROBE * span * np.where(opens_down, 1, -1)
        probe = np.where((settings + probe < self._low) | (settings + probe > self._high), -probe, probe)
        tight = np.argwhere(
            now.margin <= np.sort(now.margin, axis=1)[:, :40].max(axis=1, keepdims=True, initial=0)
        )
        hours, rows = tight[now.margin[tuple(tight.T)] < NO_LIMIT / 2].T
        effect, cost = np.zeros((len(rows), len(settings))), np.zeros(len(settings))
        colours = self._valve if self._are_apart else np.arange(len(settings))
        for colour in np.unique(colours[span > 0]).tolist():
            own = np.flatnonzero(colours == colour)
            after = self._at(now.evaluation, settings + probe * (colours == colour))
            felt = (hours[:, None] == self._hour[own]) | (not self._are_apart)
            effect[:, own] = felt * (after.margin - now.margin)[hours, rows, None].clip(-1, 1) / probe[own]
            cost[own] = self._summed(after.cost - now.cost)[self._block[own]] / probe[own]
            if self._evaluator.out_of_time:
                return None
        missed = sp.csc_matrix(
            (np.ones(len(rows)), (np.arange(len(rows)), hours)), (len(rows), len(now.cost))
        )
        unit, none = np.maximum(span, 1e-12), np.zeros(len(now.cost))
        program = Program(
            cost=np.append(cost * unit / self._fine, none + 1),
            matrix=sp.hstack([sp.csc_matrix(effect * unit), missed], "csc"),
            row_low=_RESERVE - now.margin[hours, rows],
            row_high=np.full(len(rows), np.inf),
            low=np.append(np.maximum(self._low - settings, -reach) / unit, none),
            high=np.append(np.minimum(self._high - settings, reach) / unit, none + np.inf),
        )
        found = self._evaluator.solver.solve(program).x
        return None if found is None else found[: len(settings)] * unit * (effect.any(axis=0) | (cost != 0))

    def _merit(self, hours: _Hours, strict: bool = False) -> Floats:
        """Per block. If `strict`, any miss outweighs any cost."""
        miss = np.maximum(-hours.margin.min(axis=1, initial=0), 0)
        return self._summed(
            hours.cost + self._fine * (1e3 * (miss + (miss > 1e-5)) if strict else 0.2 * miss)
        )

    def _summed(self, per_hour: Floats) -> Floats:
        return per_hour if self._are_apart else per_hour.sum(keepdims=True)

    def _at(self, like: Evaluation, settings: Floats) -> _Hours:
        values = like.values.copy()
        values[self._places] = settings.clip(self._low, self._high)
        return self._by_hour(self._evaluator.evaluate(like.choice, values))

    def _slots(self, starts: Ints, times: Ints) -> Ints:
        return np.asarray(
            (np.subtract.outer(self._evaluator.network.clock.time_of_day(times), starts) % DAY).argmin(axis=1)
        )

    def _by_hour(self, found: Evaluation) -> _Hours:
        constraints, base = found.constraints, found.runs[0]
        margin, (offset, weight) = (
            np.full((len(self._times), len(found.margin) + 1), NO_LIMIT),
            constraints.terms(found.design),
        )
        for case, (run, span) in enumerate(zip(found.runs, constraints.spans, strict=True)):
            hours = self._slots(self._times, run.times)
            if isinstance(run, FireResults):
                margin[hours[0], span] = found.margin[span]
                continue
            table = np.nan_to_num(offset[span] + weight[span] * constraints.by_step(case, run), nan=NO_LIMIT)
            np.minimum.at(
                margin[:, span], hours, table + np.minimum(found.margin[span] - table.min(axis=0), 0)
            )
        hours = self._slots(self._times, base.times)
        if self._are_apart:
            margin[hours[np.isin(base.times, [time for time, _ in base.warnings])], -1] = -1.0
        else:
            margin[0, constraints.totals] = found.margin[constraints.totals]
        cost = np.bincount(hours, running_costs(self._evaluator.problem, base), len(self._times))
        return _Hours(found, margin.clip(-NO_LIMIT, NO_LIMIT), cost.astype(float))
