"""The rules as constraints of the search: on the designs that it simulates and the moves that it weighs."""

from collections.abc import Iterator
from itertools import pairwise
from math import inf

import numpy as np

from epaopt.optimization.search.construction.routes import Routes
from epaopt.optimization.search.construction.sizes import Changes, Sizes, Stretch
from epaopt.optimization.search.construction.tables import Tables
from epaopt.optimization.search.moves import Moves, of_several
from epaopt.optimization.search.pipe_variables import PipeVariables
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem

_MOST_FOLLOWERS = 10  # pipes that one move may take along
_NEAREST_ROUNDS, _MOST_ROUNDS = 4, 40
_REMEMBERED = 16  # designs


class Rules:
    def __init__(self, problem: Problem, pipes: PipeVariables) -> None:
        self.tables, self._pipes = Tables(problem, pipes), pipes
        self.max_sizes, self.routes = self.tables.rules.max_sizes, Routes(problem, self.tables)
        self._obeying: dict[bytes, Sizes] = {}

    @staticmethod
    def apply_to(problem: Problem) -> bool:
        return bool(problem.construction or (problem.options.action == Action.OMIT).any())

    def sizes_in(self, choice: Ints) -> Floats:
        laid = np.unique(chosen(self.tables.laid, self._pipes.option(choice)))
        return laid[laid > 0]

    def are_met(self, choice: Ints) -> bool:
        if (key := choice.tobytes()) in self._obeying:
            return True
        sizes = Sizes(self.tables, choice)
        if self._has_too_many(choice) or sizes.underfed() or any(map(sizes.short_stretch, self.tables.short)):
            return False
        if self.routes.severs_a_tank(choice):
            return False
        if len(self._obeying) == _REMEMBERED:
            del self._obeying[next(iter(self._obeying))]
        self._obeying[key] = sizes
        return True

    def conformed(self, choice: Ints, nearest: bool = False) -> Ints:
        """A choice near this one that meets the rules, if one is found.

        Pipes are enlarged where that serves; with `nearest`, whatever changes the cost least is done first.
        """
        choice = choice if choice.tobytes() in self._obeying else self.routes.joined(choice)
        for count in range(_MOST_ROUNDS):
            choice = self.routes.without_dead_ends(choice)
            if self.are_met(choice):
                break
            sizes, either_way = Sizes(self.tables, choice), nearest and count < _NEAREST_ROUNDS
            if self._has_too_many(choice):
                self._drop_a_size(sizes)
            else:
                self._feed(sizes, either_way)
                for stretch in filter(None, map(sizes.short_stretch, self.tables.short)):
                    self._lengthen(sizes, stretch, either_way)
            if (sizes.choice == choice).all():
                break
            choice = sizes.choice
        return choice

    def completed(self, moves: Moves, choice: Ints) -> Moves:
        """Each move of one variable, with the changes that the rules then ask for; or not at all."""
        sizes, found = self._sizes_of(choice), dict[frozenset[tuple[int, int]], int]()
        options = moves.after[np.searchsorted(moves.move, np.arange(len(moves)))]
        for variable, option in zip(moves.variable.tolist(), options.tolist(), strict=True):
            if changes := self._followed(sizes, variable, option, _MOST_FOLLOWERS):
                found.setdefault(frozenset(changes.items()), variable)
        return of_several(self._pipes, choice, list(found.values()), [sorted(one) for one in found])

    def moved(self, choice: Ints, wanted: Ints) -> Ints:
        """With the variables that differ moved to their wanted options, and the rest following."""
        for variable in np.flatnonzero(choice != wanted).tolist():
            changes = self._followed(
                self._sizes_of(choice), variable, int(wanted[variable]), 3 * _MOST_FOLLOWERS
            )
            choice = choice.copy()
            choice[list(changes or [variable])] = list(changes.values()) if changes else wanted[variable]
        return choice

    def allows(self, choice: Ints, variable: int, option: int) -> bool:
        """Whether this variable can move alone."""
        return self._followed(self._sizes_of(choice), variable, option, 0) is not None

    def _sizes_of(self, choice: Ints) -> Sizes:
        return self._obeying[choice.tobytes()] if self.are_met(choice) else Sizes(self.tables, choice)

    def _has_too_many(self, choice: Ints) -> bool:
        return self.max_sizes is not None and len(self.sizes_in(choice)) > self.max_sizes

    def _followed(self, sizes: Sizes, variable: int, option: int, most: int) -> dict[int, int] | None:
        """By variable, the options of the whole move. `sizes` is left as it was."""
        tables, before = self.tables, dict[int, int]()  # by variable
        first = tables.members[variable][0]
        if self.routes.strands(sizes, first, option):
            return None
        goes_up, to_feed, to_lengthen = option > sizes.option[first], list[tuple[int, float]](), list[int]()

        def make(changes: Changes | None, feeds: bool = True) -> bool:
            for link, new in (changes or {}).items():
                if new != sizes.option[link]:
                    if tables.variable[link] in before or len(before) > most:
                        return False
                    before[tables.variable[link]], width = sizes.option[link], sizes.width[link]
                    to_lengthen.extend(members := sizes.set(link, new))
                    to_feed.extend((one, width) for one in members if feeds or len(members) > 1)
            return changes is not None

        works = make({first: option})
        while works and (to_feed or to_lengthen):
            if to_feed:
                link, width = to_feed.pop()
                if sizes.need[link] > sizes.supply_of(link) and goes_up:
                    works = make(sizes.wider_path(link, most), feeds=False)
                elif sizes.width[link] < width:
                    works = make(
                        _narrowed(sizes, sizes.losing_supply(link, 2 * _MOST_FOLLOWERS)), feeds=False
                    )
            elif stretch := next(sizes.short_stretches_at(to_lengthen[-1]), None):
                count = len(before)
                works = make(self._carried_on(sizes, stretch, before, goes_up)) and len(before) > count
            else:
                to_lengthen.pop()
        found = {one: int(sizes.choice[one]) for one in before}
        for one, old in before.items():
            sizes.set(tables.members[one][0], old)
        return found if works else None

    def _carried_on(
        self, sizes: Sizes, stretch: Stretch, moved: dict[int, int], goes_up: bool
    ) -> Changes | None:
        """A stretch that a move has made grows, and one that it has cut short takes the new size."""
        variable, size = self.tables.variable, sizes.size[stretch.links[0]]
        if any(variable[link] in moved for link in stretch.links):
            free = [link for link in stretch.beside if variable[link] not in moved]
            ways = [
                sizes.changes("new", [link], size) for link in free if (sizes.size[link] < size) == goes_up
            ]
        else:
            cutting = [link for link in stretch.beside if variable[link] in moved] or stretch.beside
            ways = [sizes.changes("new", stretch.links, sizes.size[link]) for link in cutting]
            ways += [] if any(ways) else [self._left_alone(stretch)]
        return min(filter(None, ways), key=lambda way: abs(sizes.price(way)), default=None)

    def _left_alone(self, stretch: Stretch) -> Changes | None:
        kept = self.tables.options.action[stretch.links] == Action.KEEP
        return (
            dict(zip(stretch.links, kept.argmax(axis=1).tolist(), strict=True))
            if kept.any(axis=1).all()
            else None
        )

    def _feed(self, sizes: Sizes, either_way: bool) -> None:
        underfed = sizes.underfed()
        waiting = set(underfed)
        for link in underfed:
            if link not in waiting or sizes.need[link] <= sizes.supply_of(link):
                continue
            alike = list(self._joined_to(sizes, link, waiting))
            wider = sizes.wider_path(link)
            narrower = _narrowed(sizes, {one: sizes.supply_of(one) for one in alike})
            goes_down = wider is None or (
                either_way and narrower and -sizes.price(narrower) < sizes.price(wider)
            )
            for one, option in ((narrower if goes_down else wider) or {}).items():
                sizes.set(one, option)

    def _joined_to(self, sizes: Sizes, first: int, waiting: set[int]) -> Iterator[int]:
        """The pipes of this size, of those that are waiting, that one path would feed. They stop waiting."""
        found = [first]
        waiting.remove(first)
        for link in found:
            yield link
            for other, _ in (step for node in self.tables.ends[link] for step in self.tables.at[node]):
                if other in waiting and sizes.need[other] == sizes.need[first]:
                    waiting.remove(other)
                    found.append(other)

    def _lengthen(self, sizes: Sizes, stretch: Stretch, either_way: bool) -> None:
        size, ways = sizes.size[stretch.links[0]], list[tuple[bool, Changes | None]]()
        for link in stretch.beside:
            ways.append((sizes.size[link] < size, sizes.changes("new", stretch.links, sizes.size[link])))
            ways.append((sizes.size[link] > size, sizes.changes("new", [link], size)))
        ways.append((True, self._left_alone(stretch)))
        ranked = [
            (narrows and not either_way, abs(sizes.price(way)), k)
            for k, (narrows, way) in enumerate(ways)
            if way
        ]
        for link, option in (ways[min(ranked)[2]][1] or {}).items() if ranked else ():
            sizes.set(link, option)

    def _drop_a_size(self, sizes: Sizes) -> None:
        """The one that costs least to lay in the next larger size in use; or else, the next smaller."""
        laid, used = chosen(self.tables.laid, np.array(sizes.option)), self.sizes_in(sizes.choice).tolist()
        best: tuple[float, Changes] = inf, {}
        for pairs in (pairwise(used), pairwise(used[::-1])):
            for size, other in pairs if best[0] == inf else ():
                way = sizes.changes("laid", np.flatnonzero(laid == size).tolist(), other)
                best = (price, way) if way and (price := abs(sizes.price(way))) < best[0] else best
        for link, option in best[1].items():
            sizes.set(link, option)


def _narrowed(sizes: Sizes, supplies: dict[int, float] | None) -> Changes | None:
    """Each of these pipes no larger than its supply."""
    found: Changes = {}
    for link, supply in (supplies or {}).items():
        if (change := sizes.changes("narrow", [link], supply)) is None:
            return None
        found |= change
    return None if supplies is None else found
