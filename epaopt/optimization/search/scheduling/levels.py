"""Finds start and stop levels on a model of the tanks alone, which plays hundreds of candidates at once.

EPANET tabulates how fast each tank rises, and what that costs, for each combination of pumps in each pattern
step. Differential evolution then works on those tables, and its best candidates go back to EPANET.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.scheduling.tank_bounds import TankBounds
from epaopt.problem.arrays import Floats
from epaopt.problem.clock import DAY, in_force
from epaopt.problem.decisions.levels import LevelsDecision
from epaopt.problem.decisions.timetable import TimetableChoice
from epaopt.simulation.stepper import Stepper

_SAMPLED = np.array([0.02, 0.35, 0.7, 0.97])  # shares of a tank's depth
_BINS = 200  # in a tank's depth, and one more for when it is full
_BETWEEN = np.array([np.interp((np.arange(_BINS) + 0.5) / _BINS, _SAMPLED, one) for one in np.eye(4)]).T
_GLIMPSE = 5  # seconds of a step, from which its rates are taken
_MOST_TICKS, _TICKS_A_DAY = 1000, 240
_POPULATION = 200
_FINE = 0.3  # of the running cost, for each metre missed and each start too many


class LevelModel:
    """A candidate is the values of the pumps' decisions, side by side."""

    def __init__(
        self, evaluator: Evaluator, stepper: Stepper, pumps: list[LevelsDecision], now: Evaluation
    ) -> None:
        self._evaluator, self._stepper, self._pumps, self._now = evaluator, stepper, pumps, now
        network, rules, driven = (
            evaluator.network,
            evaluator.problem.operating_rules,
            {one.index for one in pumps},
        )
        assert rules
        off = (0.0,) * (len(stepper.times) - 1)
        choices = tuple(
            TimetableChoice(index=one.index, speeds=off) if one.is_operation and one.index in driven else one
            for one in now.design.choices
        )
        stepper.begin(replace(now.design, choices=choices), [one.index for one in pumps])
        self._bounds = TankBounds(evaluator.problem, stepper, now.design, whole_run=True)
        shapes = [network.tanks[tank] for tank in stepper.tanks]
        self._bottom, self._brim = np.array([(shape.min_level, shape.max_level) for shape in shapes]).T
        parts = [evaluator.decisions.part_of(pump) for pump in pumps]
        self._places = np.concatenate([np.arange(part.start, part.stop) for part in parts])
        self._low, self._high = (end[self._places] for end in evaluator.decisions.domain[:2])
        self._first = np.cumsum([0, *(part.stop - part.start for part in parts)])
        starts = {rule.link: rule.max_starts or np.inf for rule in rules.pumps}
        self._most_starts = np.array([starts[pump.index] for pump in pumps]) * network.duration / DAY
        ticks = min(_MOST_TICKS, _TICKS_A_DAY * max(network.duration // DAY, 1))
        self._times = np.linspace(0, network.duration, ticks + 1)
        self._tables = [self._table(step) for step in range(len(off)) if not evaluator.out_of_time]
        self.ticks_played = 0

    def best(self, generations: int, most: int, rng: np.random.Generator) -> list[Floats]:
        """So many values of the decisions, the likeliest first."""
        span, count = self._high - self._low, _POPULATION
        people = self._arranged(self._low + span * rng.uniform(-0.05, 1.25, (count, len(span))))
        if self._evaluator.out_of_time:
            return []
        merit = self._merits(people)
        for _ in range(generations):
            if self._evaluator.out_of_time:
                break
            leader, (one, other) = (
                np.argsort(merit)[rng.integers(count // 5, size=count)],
                rng.integers(count, size=(2, count)),
            )
            moved = people + rng.uniform(0.1, 0.9, (count, 1)) * (
                people[leader] - people + people[one] - people[other]
            )
            moved += (
                span
                * rng.normal(size=people.shape)
                * (rng.random(people.shape) < 0.1)
                * rng.random((count, 1)) ** 2
            )
            trials = self._arranged(
                np.where(rng.random(people.shape) < rng.uniform(0.2, 1, (count, 1)), moved, people)
            )
            gains = (found := self._merits(trials)) <= merit
            people[gains], merit[gains] = trials[gains], found[gains]
        values = np.tile(self._now.values, (count, 1))
        values[:, self._places] = people
        return list(values[np.unique(merit, return_index=True)[1][:most]])

    def _arranged(self, people: Floats) -> Floats:
        people = np.clip(people.round(), self._low, self._high)
        for pump, first, end in zip(self._pumps, self._first, self._first[1:], strict=False):
            stops = people[:, first + 1 : end - 1 : 2]
            people[:, first : end - 1 : 2] = np.minimum(people[:, first : end - 1 : 2], stops - pump.gap)
        return people

    def _merits(self, people: Floats) -> Floats:
        """As in EPANET, flows stay as they are until the next hydraulic step, a switch or a full tank."""
        stepper, clock, pumps, count = self._stepper, self._evaluator.network.clock, self._pumps, len(people)
        tanks, watched = len(self._brim), [stepper.tanks.index(pump.in_file.tank) for pump in pumps]
        level, ticks = (
            np.tile(stepper.first_levels[:tanks], (count, 1)),
            np.array([pump.tick for pump in pumps]),
        )
        lowest, on, span = level.copy(), people[:, self._first[1:] - 1] > 0, self._times[1]
        spent, starts, rate = np.zeros((count, 2)), np.zeros(on.shape), np.zeros((count, tanks + 2))
        bits, per_metre = (
            (_BINS + 1) * 2 ** np.arange(len(pumps))[::-1],
            _BINS / (self._brim - self._bottom) * (1 + 1e-9),
        )
        offsets, solved_at, is_stale = (
            np.arange(tanks) * 2 ** len(pumps) * (_BINS + 1),
            -1,
            np.ones(count, bool),
        )
        for time in self._times[:-1].astype(int).tolist():
            if is_new_step := solved_at != time // clock.hydraulic_step:
                table = self._tables[(clock.period(time) - clock.period(0)) % len(self._tables)]
                band = self._first[:-1] + [
                    2 * in_force(one.in_file.times, clock.time_of_day(time)) for one in pumps
                ]
                solved_at, start, stop = (
                    time // clock.hydraulic_step,
                    people[:, band] * ticks,
                    people[:, band + 1] * ticks,
                )
            seen = level[:, watched]
            was, on = on, (seen <= start) | (on & (seen < stop))
            if not time:
                was = first = on
            starts += on > was
            stale = np.flatnonzero(is_stale | (on != was).any(axis=1) | is_new_step)
            if len(stale):
                bins = ((level[stale] - self._bottom) * per_metre).astype(int)
                rate[stale] = span * table[(on[stale] @ bits)[:, None] + bins + offsets].sum(axis=1)
            reached = level + rate[:, :tanks]
            level, is_stale = (
                reached.clip(self._bottom, self._brim),
                (reached > self._brim + 1e-6).any(axis=1),
            )
            spent += rate[:, tanks:]
            np.minimum(lowest, reached, out=lowest)
        self.ticks_played += len(self._times)
        missed = np.maximum(self._bounds.last[:tanks] - level, 0) + 5 * np.maximum(
            self._bounds.lowest[:tanks] + 0.01 - lowest, 0
        )
        extra = np.maximum(starts + (first > on) - self._most_starts, 0).sum(axis=1)
        scale = np.mean([one[:, tanks].mean() for one in self._tables]) * tanks * self._times[-1]
        return np.asarray(
            spent[:, 0] + _FINE * scale * (missed.sum(axis=1) + 0.1 * extra + spent[:, 1] / 3600)
        )

    def _table(self, step: int) -> Floats:
        """By tank, combination and bin: the rises, the cost and the margin missed, in a second.

        The rows of all tanks add up to the whole, exactly if only one differs from the design's levels.
        """
        stepper, run, depth = self._stepper, self._now.runs[0], self._brim - self._bottom
        tanks, seconds, at = (
            len(depth),
            stepper.times[step + 1] - stepper.times[step],
            np.array(stepper.first_levels),
        )
        at[:tanks] += run.head[run.step_at(stepper.times[step]), stepper.tanks] - run.head[0, stepper.tanks]
        at[:tanks] = at[:tanks].clip(self._bottom + 0.1 * depth, self._brim - 0.1 * depth)

        def rates(speeds: tuple[float, ...], tank: int, level: float) -> Floats:
            levels = np.where(np.arange(len(at)) == tank, level, at)
            found = stepper.advance(step, speeds, levels.tolist(), stepper.first_latches, _GLIMPSE)
            return np.append(np.append((found.levels - levels)[:tanks], found.cost) / seconds, found.margin)

        table = np.zeros((tanks, 2 ** len(self._pumps), _BINS + 1, tanks + 2))
        for k, speeds in enumerate(product((0.0, 1.0), repeat=len(self._pumps))):
            usual = rates(speeds, 0, at[0])
            for tank in range(tanks):
                sampled = np.array(
                    [rates(speeds, tank, one) for one in self._bottom[tank] + _SAMPLED * depth[tank]]
                )
                table[tank, k, :-1] = _BETWEEN @ sampled
                table[tank, k, -1] = rates(speeds, tank, self._brim[tank])
            table[1:, k, :, :-1] -= usual[:-1]
        table[..., -1] = np.maximum(-table[..., -1], 0)
        return table.reshape(-1, tanks + 2)
