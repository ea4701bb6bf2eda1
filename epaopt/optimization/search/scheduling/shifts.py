"""Small changes to timetables and levels, of the kinds that keep a tank's balance or mend it."""

import numpy as np

from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.levels import LevelsDecision
from epaopt.problem.decisions.timetable import TimetableDecision


class Shifts:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, problem = evaluator, evaluator.problem
        self.pumps = [one for one in problem.decisions if isinstance(one, TimetableDecision | LevelsDecision)]
        rules = problem.operating_rules.pumps if problem.operating_rules else ()
        self._starts = {rule.link: rule.max_starts or np.inf for rule in rules}

    def walk(self, start: Evaluation, trials: int, rng: np.random.Generator, heat: float) -> Evaluation:
        """The best on a walk that may miss limits at a price, and go uphill by `heat` of the running cost."""
        evaluator, now, best, seen = self._evaluator, start, start, {start.design.choices}
        scale = evaluator.running_cost(start) or abs(start.cost) or 1.0
        fine = scale * rng.uniform(0.05, 0.2)  # for each metre
        for trial in range(trials):
            if evaluator.out_of_time:
                break
            for _ in range(20):
                values = self._changed(now, rng)
                if (choices := evaluator.decisions.choices(values)) not in seen:
                    break
            else:
                break
            seen.add(choices)
            found = evaluator.evaluate(now.choice, values)
            best = min(best, found, key=lambda one: one.rank)
            rise = found.cost - now.cost + fine * (found.shortfall - now.shortfall)
            if rise <= heat * scale * (1 - trial / trials) * rng.exponential():
                now = found
            fine *= 0.99 if now.meets_limits else 1.01
        return best

    def _changed(self, now: Evaluation, rng: np.random.Generator) -> Floats:
        values = now.values.copy()
        for k in rng.integers(len(self.pumps), size=rng.choice([1, 1, 2, 2, 3])).tolist():
            pump, part = self.pumps[k], self._evaluator.decisions.part_of(self.pumps[k])
            if isinstance(pump, LevelsDecision):
                values[part] = _other_levels(pump, values[part].copy(), now, rng)
                continue
            changed = _other_timetable(values[part].copy(), len(pump.speeds), rng)
            if _starts(changed) <= max(self._starts[pump.index], _starts(values[part])):
                values[part] = changed
        return values


def _starts(speeds: Floats) -> int:
    return int(((speeds > 0) & (np.roll(speeds, 1) == 0)).sum())


def _other_timetable(speeds: Floats, count: int, rng: np.random.Generator) -> Floats:
    """A spell begins or ends a step sooner or later, moves as a whole, or a few steps take another speed."""
    edges, kind = np.flatnonzero(speeds != np.roll(speeds, 1)), rng.random()
    if len(edges) and kind < 0.75:
        first, is_later, was = int(rng.integers(len(edges))), rng.random() < 0.5, speeds.copy()
        for edge in np.roll(edges, -first)[: 1 + (kind < 0.25)].tolist():
            speeds[edge - (not is_later)] = was[edge - is_later]
    else:
        steps = (rng.integers(len(speeds)) + np.arange(rng.geometric(0.5))) % len(speeds)
        speeds[steps] = (speeds[steps[0]] + rng.integers(1, count)) % count
    return speeds


def _other_levels(pump: LevelsDecision, value: Floats, now: Evaluation, rng: np.random.Generator) -> Floats:
    """A level that the water never passes has no effect, so changes start from those that it does pass."""
    k, kind, (low, high) = int(rng.integers(len(value) - 1)), rng.random(), pump.span
    if kind < 0.05:
        value[-1] = 1 - value[-1]
        return value
    run = now.runs[0]
    level = (
        run.head[:, pump.in_file.tank] - run.head[0, pump.in_file.tank] + pump.shape.first_level
    ) / pump.tick
    if kind < 0.2:
        value[k] = rng.choice(level)
    elif kind < 0.25:
        value[k] = rng.choice([low, high])
    else:
        change = rng.normal() * (high - low) * np.exp(rng.uniform(np.log(0.005), np.log(0.3)))
        value[k] = np.clip(value[k], level.min(), level.max()) + change
        value[k ^ 1] += change * (kind < 0.45)
    if k % 2:
        value[k - 1] = min(value[k - 1], value[k] - pump.gap)
    return pump.arranged(value)
