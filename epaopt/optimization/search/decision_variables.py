"""The search's view of what is decided beside the pipes: the numbers of all decisions, in one vector."""

from collections.abc import Iterator, Sequence

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.base import Choice, Decision, Domain, Duties
from epaopt.problem.design import Design


class DecisionVariables:
    """`values` is such a vector. It knows no kind of decision."""

    def __init__(self, decisions: Sequence[Decision]) -> None:
        self._decisions = decisions
        domains = [Domain.of_lists(), *(decision.domain for decision in decisions)]
        self.domain = Domain.joined(domains)
        self._ends = np.cumsum([len(domain.low) for domain in domains])
        is_open = self.domain.low < self.domain.high
        is_schedule = np.repeat(np.array([one.is_schedule for one in decisions], bool), np.diff(self._ends))
        # A schedule's numbers have operators of their own, but for whether it is there at all.
        for decision, part in self._parts():
            is_schedule[part.start] &= not decision.is_optional
        self.is_free, self.scheduled = is_open & ~is_schedule, int((is_open & is_schedule).sum())
        self.intervals = np.flatnonzero(self.is_free & ~self.domain.whole)
        self.present = _joined([decision.present for decision in decisions])
        self.safest = _joined([decision.safest for decision in decisions])

    def __len__(self) -> int:
        return int(self.is_free.sum())

    def part_of(self, decision: Decision) -> slice:
        return next(part for one, part in self._parts() if one is decision)

    def choices(self, values: Floats) -> tuple[Choice, ...]:
        return tuple(decision.choice(values[part]) for decision, part in self._parts())

    def values_of(self, design: Design) -> Floats:
        if len(design.choices) != len(self._decisions):
            return self.present
        return _joined(
            [one.value(choice) for one, choice in zip(self._decisions, design.choices, strict=True)]
        )

    def settled(self, design: Design, duties: Duties) -> tuple[Choice, ...]:
        return tuple(
            one.settled(choice, duties) for one, choice in zip(self._decisions, design.choices, strict=True)
        )

    def clipped(self, values: Floats) -> Floats:
        return np.where(self.is_free, np.clip(values, self.domain.low, self.domain.high), values)

    def neighbours(self, values: Floats) -> Floats:
        """A row for each change of the whole numbers to a neighbouring value."""
        changes = []
        for decision, part in self._parts():
            for neighbour in decision.neighbours(values[part]) if self.is_free[part].any() else ():
                changes.append(change := np.zeros(len(values)))
                change[part] = neighbour - values[part]
        return np.array(changes).reshape(len(changes), len(values))

    def perturbed(self, values: Floats, rng: np.random.Generator) -> Floats:
        """With one number elsewhere: some steps away, or at the low end, which often means not building."""
        values, k = values.copy(), int(rng.choice(np.flatnonzero(self.is_free)))
        low, high, step, whole, _ = (column[k] for column in self.domain)
        if whole:
            values[k] = (values[k] + rng.integers(1, high + 1)) % (high + 1)
        else:
            values[k] = low if rng.random() < 0.2 else values[k] + step * rng.normal()
        return self.clipped(values)

    def scattered(self, values: Floats, rng: np.random.Generator) -> Floats:
        """With each whole number anywhere, and rather towards the safe end."""
        low, high = self.domain.low, self.domain.high
        anywhere = np.floor(low + (high - low + 1) * rng.random(len(values)) ** 0.7)
        return np.where(self.is_free & self.domain.whole, anywhere, values)

    def _parts(self) -> Iterator[tuple[Decision, slice]]:
        return zip(self._decisions, map(slice, self._ends[:-1], self._ends[1:]), strict=True)


def _joined(parts: list[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])
