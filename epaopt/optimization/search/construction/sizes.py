"""One design's sizes as the rules see them, and the ways to bring them into line."""

from collections.abc import Iterator
from functools import cached_property
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

import numpy as np

from epaopt.optimization.search.construction.tables import Tables
from epaopt.problem.arrays import Ints
from epaopt.problem.options import Action, chosen

Changes = dict[int, int]  # by link, an option
_NEW, _PARALLEL, _OMIT = int(Action.NEW), int(Action.PARALLEL), int(Action.OMIT)


class Stretch(NamedTuple):
    links: list[int]
    beside: list[int]  # the next pipe of the run at either end


class Sizes:
    """Lists by link. `fed` is, per node, the least pipe on its widest path from a supply, as first given."""

    def __init__(self, tables: Tables, choice: Ints) -> None:
        self.tables, self.choice = tables, choice.copy()
        self._first = option = tables.pipes.option(choice)
        self.option: list[int] = option.tolist()
        self.size, self.width, self.need, self.action = (
            chosen(table, option).tolist()
            for table in (tables.size, tables.width, tables.need, tables.options.action)
        )
        self.fed, self._via, self._order = [0.0] * len(tables.at), [-1] * len(tables.at), list[int]()
        if tables.rules.telescoping:
            self._find_widest_paths()

    def set(self, link: int, option: int) -> list[int]:
        """With the rest of its group. Returns those links."""
        tables = self.tables
        self.choice[variable := tables.variable[link]] = option
        for one in tables.members[variable]:
            self.option[one], self.action[one] = option, tables.options.action.item(one, option)
            self.size[one], self.width[one] = tables.size.item(one, option), tables.width.item(one, option)
            self.need[one] = tables.need.item(one, option)
        return tables.members[variable]

    def price(self, changes: Changes) -> float:
        cost, variable = self.tables.pipes.cost, self.tables.variable
        return sum(
            cost.item(variable[link], option) - cost.item(variable[link], self.option[link])
            for link, option in changes.items()
        )

    def changes(self, kind: str, links: list[int], size: float) -> Changes | None:
        """None unless each of the links has such an option."""
        found = {}
        for link in links:
            if (option := self.tables.option_for(kind, link, self.option[link], size)) is None:
                return None
            found[link] = option
        return found

    def supply_of(self, link: int) -> float:
        start, end = self.tables.ends[link]
        return max(self.fed[start], self.fed[end])

    def underfed(self) -> list[int]:
        """The pipes that are larger than their supply, largest first."""
        needy = np.flatnonzero(chosen(self.tables.need, self._first)).tolist()
        return sorted((k for k in needy if self.need[k] > self.supply_of(k)), key=lambda k: -self.need[k])

    def wider_path(self, link: int, most: float = inf) -> Changes | None:
        """The cheapest enlargements that give this pipe its path, of at most so many pipes."""
        tables, size, seen = self.tables, self.need[link], set()
        queue: list[tuple[float, int, tuple[tuple[int, int], ...]]] = [
            (0.0, n, ()) for n in tables.ends[link]
        ]
        while queue:
            price, node, path = heappop(queue)
            if self.fed[node] >= size:
                return dict(path)
            if node in seen:
                continue
            seen.add(node)
            for other, beyond in tables.at[node]:
                if beyond in seen:
                    continue
                if self.width[other] >= size:
                    heappush(queue, (price, beyond, path))
                elif len(path) < most and (wider := self.changes("wide", [other], size)):
                    heappush(queue, (price + max(self.price(wider), 1e-9), beyond, (*path, *wider.items())))
        return None

    def losing_supply(self, link: int, most: int) -> dict[int, float] | None:
        """After this pipe has been narrowed: those that are now larger than their supply, with that supply.

        None if more than so many depend on it.
        """
        tables, fed, width = self.tables, self.fed, self.width[link]
        first = [node for node in tables.ends[link] if self._via[node] == link and fed[node] > width]
        if not first or self._need_beyond[first[0]] <= width:
            return {}
        needy = set()
        for node in first:  # it grows into all nodes whose path ran through the pipe
            for other, beyond in tables.at[node]:
                if self.need[other] > width:
                    needy.add(other)
                if self._via[beyond] == other and other != link and fed[beyond] > width:
                    first.append(beyond)
            if len(needy) > most:
                return None
        now, queue = dict.fromkeys(first, -1.0), list[tuple[float, int]]()
        for node in first:
            for other, beyond in tables.at[node]:
                if beyond not in now:
                    heappush(queue, (-min(fed[beyond], self.width[other]), node))
        while queue:
            narrowness, node = heappop(queue)
            if now[node] < 0:
                now[node] = -narrowness
                for other, beyond in tables.at[node]:
                    if now.get(beyond, 0) < 0:
                        heappush(queue, (max(narrowness, -self.width[other]), beyond))
        left = {one: max(now.get(node, fed[node]) for node in tables.ends[one]) for one in needy}
        return {one: supply for one, supply in left.items() if self.need[one] > supply}

    def short_stretch(self, link: int) -> Stretch | None:
        """The stretch of this pipe, if it is all new, too short, and not its whole run."""
        tables, size = self.tables, self.size[link]
        missing = tables.rules.min_stretch - 1e-6 - tables.length[link]
        if missing <= 0 or self.action[link] != _NEW:
            return None
        found = Stretch([link], [])
        for node in tables.ends[link]:
            last = link
            while (step := self._next_in_run(last, node)) and step[0] != link:
                last, node = step
                if self.size[last] != size:
                    found.beside.append(last)
                    break
                found.links.append(last)
                if (missing := missing - tables.length[last]) <= 0 or self.action[last] != _NEW:
                    return None
        return found if found.beside else None

    def short_stretches_at(self, link: int) -> Iterator[Stretch]:
        tables = self.tables
        near = (other for node in tables.ends[link] if tables.may_join[node] for other, _ in tables.at[node])
        return filter(None, map(self.short_stretch, near))

    def _next_in_run(self, link: int, node: int) -> tuple[int, int] | None:
        if not self.tables.may_join[node]:
            return None
        others = [step for step in self.tables.at[node] if step[0] != link and self.action[step[0]] != _OMIT]
        return others[0] if len(others) == 1 and self.action[others[0][0]] != _PARALLEL else None

    def _find_widest_paths(self) -> None:
        """Breadth first among equally wide ones, so that a loop is fed from both sides."""
        tables, fed, via, width, order = self.tables, self.fed, self._via, self.width, self._order
        waiting, levels = {inf: [(node, -1) for node in tables.supplies]}, [-inf]
        while levels:
            level = -heappop(levels)
            for node, link in (queue := waiting[level]):
                if fed[node]:
                    continue
                fed[node], via[node] = level, link
                order.append(node)
                for other, beyond in tables.at[node]:
                    if fed[beyond] or (own := width[other]) < tables.narrowest:
                        continue
                    if own >= level:
                        queue.append((beyond, other))
                    elif own in waiting:
                        waiting[own].append((beyond, other))
                    else:
                        waiting[own] = [(beyond, other)]
                        heappush(levels, -own)

    @cached_property
    def _need_beyond(self) -> list[float]:
        """Per node, the greatest need of any pipe that it feeds."""
        links, need = np.array(self.tables.ends), np.zeros(len(self.fed))
        np.maximum.at(need, links, chosen(self.tables.need, self._first)[:, None])
        found: list[float] = need.tolist()
        for node in reversed(self._order):
            if self._via[node] >= 0:
                upstream = sum(self.tables.ends[self._via[node]]) - node
                found[upstream] = max(found[upstream], found[node])
        return found
