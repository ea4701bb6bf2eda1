"""Identical pumps are one group, of which only the number running matters, and how many starts are left."""

from itertools import combinations, combinations_with_replacement

import numpy as np

from epaopt.problem.arrays import Ints

Pump = tuple[bool, bool, int]  # ran at first, runs now, spells of running so far
Speeds = tuple[int, ...]  # of a group's pumps, fastest first, as places in their list of speeds
_MOST_WAYS = 12


class PumpGroup:
    """A `state` numbers a set of ways to share out the starts so far. State 0 is before the first step."""

    def __init__(self, members: list[int], speeds: int, max_starts: int | None) -> None:
        self.members, self._most = members, max_starts
        self.choices: list[Speeds] = list(combinations_with_replacement(range(speeds)[::-1], len(members)))
        self._ways: list[tuple[tuple[Pump, ...], ...]] = [()]
        self._numbers: dict[tuple[tuple[Pump, ...], ...], int] = {}
        self._next: dict[tuple[int, int], int] = {}
        self.starts_used = [0.0]

    def after(self, state: int, running: int) -> int:
        """-1 if that takes too many starts."""
        if self._most is None:
            return 0
        if (state, running) not in self._next:
            found = {
                tuple(sorted(way)) for old in self._ways[state] or [()] for way in self._on(old, running)
            }
            ways = tuple(sorted(found, key=_evenest)[:_MOST_WAYS])
            if ways and self._numbers.setdefault(ways, len(self._ways)) == len(self._ways):
                self._ways.append(ways)
                self.starts_used.append(
                    min(sum(spells - first / 2 for first, _, spells in way) for way in ways)
                )
            self._next[state, running] = self._numbers[ways] if ways else -1
        return self._next[state, running]

    def table(self, most: int) -> Ints | None:
        """`after` for every state and number running; None if there are more states than so many."""
        rows: list[list[int]] = []
        while len(rows) < len(self._ways) <= most:
            rows.append([self.after(len(rows), running) for running in range(len(self.members) + 1)])
        return np.array(rows) if len(self._ways) <= most else None

    def shared_out(self, steps: list[Speeds]) -> list[list[int]]:
        """Per member, its speed in each step."""
        paths: list[list[tuple[Pump, ...]]] = [[()]]
        for speeds in steps:
            running = sum(map(bool, speeds))
            found = {
                tuple(sorted(way)): [*path, way] for path in paths for way in self._on(path[-1], running)
            }
            paths = [found[way] for way in sorted(found, key=_evenest)[:_MOST_WAYS]]
        rows = []
        for way, speeds in zip(paths[0][1:], steps, strict=True):
            left = iter(speeds)
            rows.append([next(left) if runs else 0 for _, runs, _ in way])
        return [list(column) for column in zip(*rows, strict=True)]

    def _on(self, way: tuple[Pump, ...], running: int) -> list[tuple[Pump, ...]]:
        """With no more switching than is needed. A last spell that joins the first one is no start."""
        if not way:
            found = [tuple((k < running, k < running, int(k < running)) for k in range(len(self.members)))]
        else:
            more = running - sum(runs for _, runs, _ in way)
            able = [k for k, (_, runs, _) in enumerate(way) if runs == (more < 0)]
            found = [
                tuple(
                    (first, not runs, spells + (not runs)) if k in switched else (first, runs, spells)
                    for k, (first, runs, spells) in enumerate(way)
                )
                for switched in combinations(able, abs(more))
            ]
        most = self._most
        return [one for one in found if most is None or all(n <= most + (a and b) for a, b, n in one)]


def _evenest(way: tuple[Pump, ...]) -> tuple[int, tuple[Pump, ...]]:
    return sum((2 * spells - first) ** 2 for first, _, spells in way), way
