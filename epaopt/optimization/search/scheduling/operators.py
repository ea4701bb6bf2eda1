"""The search's operators for schedules, and for changes to the plant that only pay with another schedule."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.pipe_variables import NEAR
from epaopt.optimization.search.scheduling.levels import LevelModel
from epaopt.optimization.search.scheduling.shifts import Shifts
from epaopt.optimization.search.scheduling.timetables import TimetableBeam
from epaopt.optimization.search.scheduling.valve_settings import ValveSettings
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.levels import LevelsDecision
from epaopt.problem.decisions.timetable import TimetableDecision
from epaopt.simulation.stepper import Stepper

NAMES = ("timetable", "levels", "shift", "settings", "resize")
_OVERHEAD = 2000  # of an evaluation beside its simulation, as a size


class ScheduleOperators:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._settings = evaluator, evaluator.settings
        self._shifts, self._valves = Shifts(evaluator), ValveSettings(evaluator)
        self._has_timetables = any(isinstance(one, TimetableDecision) for one in self._shifts.pumps)
        self._has_levels = any(isinstance(one, LevelsDecision) for one in self._shifts.pumps)
        self._has_plant = bool(len(evaluator.pipes) or len(evaluator.decisions))
        self._step_size = len(evaluator.links) + self._settings.links_per_step

    def begin(
        self, rng: np.random.Generator, descent: Descent, with_pipes: Callable[[Evaluation, int], Evaluation]
    ) -> None:
        """`with_pipes` sizes the pipes of a design anew, in so many steps."""
        self._rng, self._descent, self._with_pipes = rng, descent, with_pipes
        self._tried: set[bytes] = set()
        vars(self).pop("_stepper", None)  # its last flows would make this task depend on the one before

    def applies(self, operator: str) -> bool:
        return {
            "timetable": self._has_timetables,
            "levels": self._has_levels,
            "shift": bool(self._shifts.pumps),
            "settings": bool(self._valves.valves),
            "resize": self._has_plant and bool(self._evaluator.decisions.scheduled),
        }[operator]

    def apply(self, operator: str, now: Evaluation, ceiling: float) -> Evaluation | None:
        rng, thorough = self._rng, 1 / (1 + 3 * self._has_plant)
        with self._counted(now):
            if operator == "timetable":
                found = self._timetabled(now, rng.choice(self._settings.timetable_steps) * thorough, passes=4)
            elif operator == "levels":
                found = self._levelled(
                    now, self._settings.level_generations[0] * rng.choice([1, 2]), thorough
                )
            elif operator == "shift":
                trials = self._trials(now, thorough if self._has_levels else 0.1)
                found = self._shifts.walk(now, trials, rng, heat=rng.choice([0.001, 0.003]))
            elif operator == "settings":
                found = self._valves.tuned(now, 12, rng)
        if operator == "resize":
            found = self._with_other_plant(now, ceiling)
        if not found.meets_limits and found.rank < (self._descent.nearest or now).rank:
            self._descent.nearest = found
        return found if found.meets_limits and found.cost < ceiling and found.key != now.key else None

    def replanned(self, now: Evaluation, steps: int) -> Evaluation:
        """A schedule for its pumps and tanks, pipes for that in so many steps, and a schedule for those."""
        if steps and len(self._evaluator.pipes):
            now = self._with_pipes(self.rescheduled(now, is_lenient=True), steps)
        return self.rescheduled(now)

    def rescheduled(self, now: Evaluation, is_lenient: bool = False) -> Evaluation:
        """With a schedule that suits its plant, found quickly. If lenient, pipes must mend pressures."""
        if is_lenient and not self._has_timetables:
            return now
        with self._counted(now):
            if is_lenient:
                return self._timetabled(now, self._settings.quick_timetable_steps / 2, is_lenient=True)
            if self._has_timetables:
                passes = 1 if self._has_plant else 3
                now = min(
                    now,
                    self._timetabled(now, passes * self._settings.quick_timetable_steps, passes),
                    key=_rank,
                )
            if self._valves.valves:
                now = min(now, self._valves.tuned(now, 8), key=_rank)
            if self._has_levels:
                now = min(now, self._quickly_levelled(now), key=_rank)
        return now

    def _timetabled(
        self, now: Evaluation, steps: float, passes: int = 1, is_lenient: bool = False
    ) -> Evaluation:
        """By a beam that takes about so many hydraulic steps of a small network."""
        evaluator, count = self._evaluator, len(self._stepper.times) - 1
        self._stepper.heeds_limits = not is_lenient
        beam = TimetableBeam(evaluator, self._stepper, now, self._rng)
        width = steps * self._settings.links_per_step / self._step_size / (count * beam.combinations * passes)
        found: list[Evaluation] = []
        for values in beam.best(
            int(np.clip(width, 4, count * (3 if passes > 1 else 0.7) + 8)), passes, most=2 + 2 * passes
        ):
            found.append(evaluator.evaluate(now.choice, values))
            if found[-1].meets_limits or is_lenient or evaluator.out_of_time:
                break
        evaluator.work += beam.guide.solved // 12
        best = min(found, key=_rank, default=now)
        # The beam knows one day of the base case, and not the fires, outages and other days.
        is_left = passes == 1 and self._rng.random() < 0.7
        return (
            best
            if best.meets_limits or is_lenient or is_left
            else self._shifts.walk(best, self._trials(now, 0.02), self._rng, 0.0)
        )

    def _quickly_levelled(self, now: Evaluation) -> Evaluation:
        thorough, quick = self._settings.level_generations
        if not self._has_plant:
            return self._levelled(now, thorough, 0.5)
        if now.worst_miss < 0.3 and self._rng.random() < 0.7:
            return self._shifts.walk(now, self._trials(now, 0.08), self._rng, 0.001)
        return self._levelled(now, quick, 0.2)

    def _levelled(self, now: Evaluation, generations: int, effort: float) -> Evaluation:
        evaluator, rng = self._evaluator, self._rng
        pumps = [one for one in self._shifts.pumps if isinstance(one, LevelsDecision)]
        places = sorted(rng.permutation(len(pumps))[: self._settings.most_level_pumps].tolist())
        stepper = Stepper(evaluator.problem, evaluator.simulator.version, evaluator.laws)
        model = LevelModel(evaluator, stepper, [pumps[k] for k in places], now)
        likeliest = model.best(generations, self._trials(now, 0.1 * effort), rng)
        found = [evaluator.evaluate(now.choice, values) for values in likeliest if not evaluator.out_of_time]
        evaluator.work += int(
            model.ticks_played / 300 + stepper.solved * self._step_size / self._settings.schedule_size
        )
        fine = 0.1 * evaluator.running_cost(now)
        start = min(found, key=lambda one: (one.cost + fine * one.shortfall, one.shortfall), default=now)
        return min(
            [self._shifts.walk(start, self._trials(now, 0.3 * effort), rng, 0.0005), *found], key=_rank
        )

    def _with_other_plant(self, now: Evaluation, ceiling: float) -> Evaluation:
        """The best of a few changes with a new schedule, or one with new pipes too; then a descent."""
        steps, fine = 4 * (self._rng.random() < 0.3), 0.05 * abs(now.cost)
        trials = [self.replanned(self._resized(now), steps) for _ in range(1 if steps else 3)]
        found = min(trials, key=lambda one: one.cost + fine * one.shortfall)
        if found.cost > ceiling + 0.03 * abs(found.cost):
            return found
        return self._descent.settle(found, ceiling, shunned=now, patience=1, most_gains=3) or found

    def _resized(self, now: Evaluation) -> Evaluation:
        """With the next size of a few pumps, tanks or pipes; of the pipes, rather those that carry much."""
        for _ in range(10):
            choice, values = self._changed(now)
            if (
                key := choice.tobytes() + values[self._evaluator.decisions.is_free].tobytes()
            ) not in self._tried:
                break
        self._tried.add(key)
        return self._evaluator.evaluate(choice, values)

    def _changed(self, now: Evaluation) -> tuple[Ints, Floats]:
        evaluator, rng, pipes = self._evaluator, self._rng, self._evaluator.pipes
        choice, values = now.choice.copy(), now.values
        for _ in range(rng.choice([1, 1, 2, 2, 3])):
            if len(evaluator.decisions) and (not len(pipes) or rng.random() < 0.55):
                near = evaluator.decisions.neighbours(values)
                is_near = len(near) and rng.random() < 0.7
                values = values + rng.choice(near) if is_near else evaluator.decisions.perturbed(values, rng)
            else:
                odds = (pipes.members @ (now.highest_flow * evaluator.network.links.length**0.5)) ** 2 + 1e-12
                variable = rng.choice(len(pipes), p=odds / odds.sum())
                near = pipes.neighbours[variable, choice[variable], NEAR]
                choice[variable] = rng.choice(near[near >= 0]) if (near >= 0).any() else choice[variable]
        return choice, values

    def _trials(self, now: Evaluation, share: float) -> int:
        most, size = self._settings.shift_trials
        return max(int(share * min(most, size / self._evaluator.size(now))), 5)

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._evaluator.problem, self._evaluator.simulator.version, self._evaluator.laws)

    @contextmanager
    def _counted(self, like: Evaluation) -> Iterator[None]:
        """Simulations are what these operators spend."""
        evaluator, runs = self._evaluator, self._evaluator.simulations
        solved = self._stepper.solved if self._has_timetables else 0
        yield
        solved = self._stepper.solved - solved if self._has_timetables else 0
        size = evaluator.size(like)
        spent = 2 * (evaluator.simulations - runs) * (size + _OVERHEAD) + solved * self._step_size
        evaluator.work += 1 + int(spent / max(self._settings.schedule_size, 4 * size))
        evaluator.simulations += solved * self._step_size // size


def _rank(evaluation: Evaluation) -> tuple[float, float]:
    return evaluation.rank
