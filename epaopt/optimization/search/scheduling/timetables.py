"""Builds timetables step by step: a beam search over tank levels, each step of it run in EPANET.

A partial timetable is ranked by its cost so far and the cost to go from its levels. Of those with nearly the
same levels and starts left, the best stands for all.
"""

from dataclasses import dataclass
from itertools import product
from math import floor, prod

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.scheduling.cost_to_go import CostToGo, LinearDay
from epaopt.optimization.search.scheduling.learned_costs import LearnedCosts, Samples
from epaopt.optimization.search.scheduling.pump_groups import PumpGroup, Speeds
from epaopt.optimization.search.scheduling.tank_bounds import TankBounds
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.clock import DAY
from epaopt.problem.decisions.timetable import TimetableDecision
from epaopt.simulation.stepper import Latches, Stepped, Stepper

_MOST_COMBINATIONS = 18
_Key = tuple[tuple[float, ...], Latches]
_SPREAD = 0.5, 0.1  # step costs, in the first pass and in later ones
_CELLS = 20  # in a tank's depth: levels in the same one are alike
_PROBE = 0.05  # of a tank's depth
_MISS = 20.0  # step costs for each metre by which a limit is missed, and 0.1 m more for missing it at all


@dataclass(frozen=True, slots=True)
class _Partial:
    before: "_Partial | None"
    combination: int
    levels: list[float]
    latches: Latches
    states: tuple[int, ...]  # per group
    cost: float  # with the price of what it misses
    peak: float

    @property
    def key(self) -> _Key:
        return tuple(self.levels), self.latches


class TimetableBeam:
    """For one design. Where the pumps have too many combinations, some keep the timetable that they have."""

    def __init__(
        self, evaluator: Evaluator, stepper: Stepper, now: Evaluation, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._stepper, self._now, self._rng = evaluator, stepper, now, rng
        self._steps, problem = len(stepper.times) - 1, evaluator.problem
        self._timetables = [one for one in problem.decisions if isinstance(one, TimetableDecision)]
        stepper.begin(now.design, [one.index for one in self._timetables])
        self._parts = [evaluator.decisions.part_of(one) for one in self._timetables]
        self._held = np.array([now.values[part] for part in self._parts]).round().astype(int)
        self._charge = problem.economics.bill_weight * problem.network.tariff.demand_charge
        bounds = TankBounds(problem, stepper, now.design)
        self._lowest, self._highest, self._last = bounds.lowest, bounds.highest, bounds.last
        self._area = bounds.area
        self._depth = np.maximum(np.minimum(self._highest, 1e3) - self._lowest, 0.1)
        self._groups = self._grouped()
        self._combinations = list(product(*(group.choices for group in self._groups)))
        self._running = [[sum(map(bool, speeds)) for speeds in one] for one in self._combinations]
        self._speeds = [[self._speeds_of(k, one) for one in self._combinations] for k in range(self._steps)]
        self._paid_peak = self._start_price = 0.0
        self._outcomes: list[dict[_Key, list[Stepped]]] = [{} for _ in range(self._steps)]
        self._samples = [Samples() for _ in range(self._steps)]
        self.guide = self._guide()

    @property
    def combinations(self) -> int:
        return len(self._combinations)

    def best(self, width: int, passes: int, most: int) -> list[Floats]:
        """So many values of the decisions, cheapest first. Each pass learns from those before it."""
        stepper, found = self._stepper, list[_Partial]()
        learned = LearnedCosts(self.guide, self._depth, self._groups * (passes > 1), self._running)
        states = (0,) * len(self._groups)
        first = _Partial(None, 0, stepper.first_levels, stepper.first_latches, states, 0.0, self._paid_peak)
        for number in range(passes):
            if number and stepper.first_levels:
                learned.learn(self._samples)
            # The first of several passes goes far and wide.
            spread = (
                self.guide.step_cost
                * (_SPREAD[number > 0] if passes > 1 else 0.02)
                * self._rng.lognormal(0, 0.5)
            )
            beam, self._start_price = [first], self.guide.step_cost * self._rng.uniform(0.02, 0.15)
            for step in range(1, self._steps + 1):
                if self._evaluator.out_of_time:
                    return self._cheapest(found, most)
                beam = self._grown(step - 1, beam)
                if step < self._steps:
                    beam = self._chosen(step, beam, width, spread, learned, refines=not number)
            found += beam
        return self._cheapest(found, most)

    def _grown(self, step: int, beam: list[_Partial]) -> list[_Partial]:
        known, grown = self._outcomes[step], []
        self._simulate(step, [key for key in dict.fromkeys(one.key for one in beam) if key not in known])
        following: dict[tuple[int, ...], list[tuple[int, ...]]] = {}
        for one in beam:
            if one.states not in following:
                following[one.states] = [
                    tuple(map(PumpGroup.after, self._groups, one.states, counts)) for counts in self._running
                ]
            for combination, (levels, latches, cost, peak, _) in enumerate(known[one.key]):
                if -1 not in (states := following[one.states][combination]):
                    cost += one.cost + self._charge * max(peak - one.peak, 0.0)
                    grown.append(
                        _Partial(one, combination, levels, latches, states, cost, max(peak, one.peak))
                    )
        return grown

    def _simulate(self, step: int, keys: list[_Key]) -> None:
        """Every combination from each of these states. One combination at a time converges soonest."""
        lowest, miss_price = self._lowest.tolist(), _MISS * self.guide.step_cost
        rows: list[list[Stepped]] = [[] for _ in keys]
        for speeds in self._speeds[step]:
            for row, (levels, latches) in zip(rows, keys, strict=True):
                found = self._stepper.advance(step, speeds, list(levels), latches)
                miss = max(-found.margin, *map(float.__sub__, lowest, found.levels), 0.0)
                row.append(
                    found._replace(cost=found.cost + miss_price * (miss + 0.1)) if miss > 1e-5 else found
                )
        samples = self._samples[step]
        for key, row in zip(keys, rows, strict=True):
            self._outcomes[step][key] = row
            samples.levels.append(list(key[0]))
            samples.after.append([one.levels for one in row])
            samples.cost.append(
                [one.cost + self._charge * max(one.peak - self._paid_peak, 0) / 3 for one in row]
            )

    def _chosen(
        self,
        step: int,
        grown: list[_Partial],
        width: int,
        spread: float,
        learned: LearnedCosts,
        refines: bool,
    ) -> list[_Partial]:
        """The best, with a handicap of some `spread`s for each that is like a better one."""
        if len(grown) <= width:
            return grown
        levels = np.array([one.levels for one in grown]).reshape(len(grown), -1)
        states, cost = np.array([one.states for one in grown]), np.array([one.cost for one in grown])
        cost += learned.error_at(step, levels, states)
        for k, group in enumerate(self._groups):
            if not learned.knows_starts_of(k):
                cost += (
                    self._start_price
                    * (1 - step / self._steps) ** 0.5
                    * np.array(group.starts_used)[states[:, k]]
                )
        for count in range(max(int(np.log2(width)) - 2, 1) if refines else 0):
            among = np.argsort(cost + self.guide.at(step, levels))[: 2 * width]
            direction = levels[among] / self._depth @ self._rng.normal(size=levels.shape[1])
            self.guide.refine(step, levels[among[direction.argmax() if count else 0]])
        score = cost + self.guide.at(step, levels)
        order = np.argsort(score, kind="stable")
        shares = levels[order] / self._depth + self._rng.random(levels.shape[1])
        twins = _places(np.column_stack([states[order], (shares * 2 * width).astype(int)]))
        alike = _places(np.column_stack([0 * order, (shares * _CELLS).astype(int)]))
        handicap = spread * (np.log1p(alike) + 0.2 * np.log1p(_places(states[order])) + 3 * twins)
        return [grown[k] for k in order[np.argsort(score[order] + handicap, kind="stable")[:width]].tolist()]

    def _cheapest(self, whole: list[_Partial], most: int) -> list[Floats]:
        """Those whose tanks end high enough come first."""
        last = self._last.tolist()
        ranked = {
            (sum(max(a - b, 0) for a, b in zip(last, one.levels, strict=True)), one.cost): one
            for one in whole
        }
        price = _MISS * self.guide.step_cost
        order = sorted(ranked, key=lambda key: key[1] + price * (key[0] + 0.1 * (key[0] > 0)))
        return [self._values(ranked[key]) for key in order[:most]]

    def _values(self, last: _Partial) -> Floats:
        steps, one = [], last
        while one.before is not None:
            steps.append(self._combinations[one.combination])
            one = one.before
        values = self._now.values.copy()
        for k, group in enumerate(self._groups):
            for member, row in zip(
                group.members, group.shared_out([step[k] for step in steps[::-1]]), strict=True
            ):
                values[self._parts[member]] = row
        return values

    def _speeds_of(self, step: int, combination: tuple[Speeds, ...]) -> tuple[float, ...]:
        places = self._held[:, step].copy()
        for group, speeds in zip(self._groups, combination, strict=True):
            places[group.members] = speeds
        return tuple(one.speeds[k] for one, k in zip(self._timetables, places.tolist(), strict=True))

    def _grouped(self) -> list[PumpGroup]:
        """Pumps are identical if each does the same alone, and the same is lost without it."""
        problem, timetables = self._evaluator.problem, self._timetables
        assert problem.operating_rules
        starts = {rule.link: rule.max_starts for rule in problem.operating_rules.pumps}
        traits, middle = [], (self._lowest + np.minimum(self._highest, self._last + self._depth)) / 2
        for k in range(len(timetables)):
            speeds = [
                tuple(pump.speeds[-1] * ((j == k) == alone) for j, pump in enumerate(timetables))
                for alone in (1, 0)
            ]
            traits.append(
                [
                    self._effect(step, at, middle)
                    for step in range(0, self._steps, 3)
                    for at in speeds
                    if timetables[1:]
                ]
            )
        members: list[list[int]] = []
        for k, one in enumerate(timetables):
            for known in members:
                other = timetables[known[0]]
                is_like = (one.speeds, starts[one.index]) == (other.speeds, starts[other.index])
                if (
                    is_like
                    and len(known) < 7 - len(one.speeds)
                    and np.allclose(traits[k], traits[known[0]], 1e-4, 1e-3)
                ):
                    known.append(k)
                    break
            else:
                members.append([k])
        groups, share = list[PumpGroup](), min(problem.network.duration / DAY, 1)
        for k in self._rng.permutation(len(members)).tolist():
            one = timetables[members[k][0]]
            most = starts[one.index]
            group = PumpGroup(
                members[k], len(one.speeds), None if most is None else floor(most * share + 1e-9)
            )
            if not groups or prod(len(each.choices) for each in (*groups, group)) <= _MOST_COMBINATIONS:
                groups.append(group)
        return groups

    def _effect(self, step: int, speeds: tuple[float, ...], levels: Floats) -> Floats:
        """As in LinearDay, and then the peak."""
        found: Stepped = self._stepper.advance(
            step, speeds, levels.tolist(), self._stepper.first_latches, DAY
        )
        return np.array([*(found.levels - levels), found.cost, found.margin, found.peak])

    def _guide(self) -> CostToGo:
        """About the design's own levels. If it misses a limit, once more about the LP's."""
        stepper, run = self._stepper, self._now.runs[0]
        levels = np.tile(stepper.first_levels, (self._steps, 1))
        for k, tank in enumerate(stepper.tanks * (not run.is_broken)):
            levels[:, k] += np.interp(stepper.times[:-1], run.times, run.head[:, tank]) - run.head[0, tank]
        for _ in range(1 if self._now.meets_limits else 2):
            guide = CostToGo(self._linear(levels), self._evaluator.solver)
            path = guide.refine(0, np.array(stepper.first_levels))
            levels = levels if path is None else path
        return guide

    def _linear(self, levels: Floats) -> LinearDay:
        probe, tanks = _PROBE * self._depth, len(self._stepper.tanks)
        is_full = np.maximum(levels, np.roll(levels, -1, axis=0)) > self._highest - 2 * probe
        levels = np.clip(levels, self._lowest + 2 * probe, self._highest - 2 * probe)
        effect = np.array(
            [[self._effect(k, one, at) for one in self._speeds[k]] for k, at in enumerate(levels)]
        )
        slope = np.zeros((self._steps, len(probe), len(probe) + 2))
        for k, at in enumerate(levels):
            is_sound = effect[k, :, -2] >= min(effect[k, :, -2].max(), -1.0)
            usual = int(
                np.where(is_sound, np.abs(effect[k, :, :-3] / self._depth).sum(axis=1), np.inf).argmin()
            )
            for tank, change in enumerate(np.diag(probe)[:tanks]):
                slope[k, tank] = (self._effect(k, self._speeds[k][usual], at + change) - effect[k, usual])[
                    :-1
                ] / probe[tank]
        turned_away = np.zeros((self._steps, len(probe), len(probe)))
        for k, tank in np.argwhere(is_full).tolist():
            turned_away[k, tank] = self._turned_away(k, tank, levels[k], effect[k])
        if self._charge:  # one peak is taken as paid for, so that the first hours do not shun it
            peaks = [*effect[:, :, -1].max(axis=0), *[self._now.runs[0].power.sum(axis=1).max()] * 2]
            self._paid_peak = float(self._rng.choice(peaks))
            effect[:, :, -3] += self._charge * np.maximum(effect[:, :, -1] - self._paid_peak, 0) / 3
        return LinearDay(
            reference=levels,
            effect=effect[:, :, :-1],
            slope=slope,
            turned_away=turned_away,
            lowest=self._lowest,
            highest=self._highest,
            last=self._last,
        )

    def _turned_away(self, step: int, tank: int, levels: Floats, effect: Floats) -> Floats:
        """A full tank does not spill, but shuts its inlet. The water goes elsewhere, or is not pumped."""
        fastest, is_own = int(effect[:, tank].argmax()), np.arange(len(levels)) == tank
        when_full = self._effect(step, self._speeds[step][fastest], np.where(is_own, self._highest, levels))
        change = (when_full - effect[fastest])[: len(levels)]
        gains = np.where(is_own | (change[tank] > -1e-3), 0.0, change.clip(0)) / max(-change[tank], 1e-3)
        return np.asarray(gains / max(gains @ self._area / (0.98 * self._area[tank] + 1e-9), 1.0))


def _places(rows: Ints) -> Ints:
    """For each row, how many equal ones come before it."""
    keys = rows @ (1_000_003 ** np.arange(rows.shape[1], dtype=np.uint64)).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    places = np.empty(len(keys), int)
    places[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return places
