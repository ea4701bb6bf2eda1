"""Optional pipes: those that must be laid so that every customer is joined, and those that stand idle."""

from heapq import heappop, heappush

import numpy as np

from epaopt.optimization.search.construction.sizes import Sizes
from epaopt.optimization.search.construction.tables import Tables
from epaopt.problem.arrays import Bools, Ints
from epaopt.problem.design import Design
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import never_open
from epaopt.simulation.layout import Layout
from epaopt.validation.construction import cut_off_in_outages

OMITTED = 0  # the option that leaves a pipe out: it conveys least


class Routes:
    """`optional` is per variable."""

    def __init__(self, problem: Problem, tables: Tables) -> None:
        self._problem, self._tables, self._layout = problem, tables, Layout(problem)
        self.optional: Bools = tables.is_optional[tables.pipes.leaders]
        self._is_wanted, self._is_kept_tank = self._layout.wanted.tolist(), self._layout.kept_tanks.tolist()
        self._is_source = (~problem.network.nodes.is_junction).tolist()
        self._is_shut = never_open(problem.network).tolist()

    def omitted(self, choice: Ints) -> Bools:
        return self.optional & (choice == OMITTED)

    def options_of(self, omitted: Bools) -> Bools:
        """Per variable and option, whether it suits the layout that leaves these out."""
        leaves_out = np.arange(self._tables.laid.shape[1]) == OMITTED
        return np.asarray(~self.optional[:, None] | (omitted[:, None] == leaves_out))

    def fails_in_an_outage(self, omitted: Bools) -> bool:
        """Whether it leaves a customer with one route where the outages ask for two."""
        option = self._tables.pipes.option(np.where(omitted, OMITTED, self._tables.pipes.count - 1))
        return any(cut_off_in_outages(self._problem, Design(option)))

    def severs_a_tank(self, choice: Ints) -> bool:
        if not (self.optional.any() and self._layout.kept_tanks.any()):
            return False
        return bool(self._layout.severed_tanks(self._omitted_links(choice)).any())

    def joined(self, choice: Ints) -> Ints:
        """With each customer and tank that is cut off joined by the cheapest way, in the smallest size."""
        if not self.omitted(choice).any():
            return choice
        choice = self._joined(choice, self._is_source, self._is_wanted)
        return (
            self._joined(choice, self._is_wanted, self._is_kept_tank)
            if self.severs_a_tank(choice)
            else choice
        )

    def without_dead_ends(self, choice: Ints) -> Ints:
        if not self.optional.any() or not (dead := self._layout.dead_ends(self._omitted_links(choice))).any():
            return choice
        return np.where(self._tables.pipes.members @ ~dead == 0, OMITTED, choice)

    def _omitted_links(self, choice: Ints) -> Bools:
        return self._tables.is_optional & (self._tables.pipes.option(choice) == OMITTED)

    def _joined(self, choice: Ints, is_origin: list[bool], is_goal: list[bool]) -> Ints:
        tables, choice = self._tables, choice.copy()
        queue = [(0.0, node, -1) for node, is_one in enumerate(is_origin) if is_one]
        via: dict[int, int] = {}
        while queue:
            price, node, link = heappop(queue)
            if node in via:
                continue
            via[node], back = link, node
            if price and is_goal[node]:
                price = 0.0
                while via[back] >= 0:
                    if self._is_left_out(choice, via[back]):
                        choice[tables.variable[via[back]]] = tables.pipes.cheapest_laid(
                            tables.variable[via[back]]
                        )
                    back = sum(tables.ends[via[back]]) - back
            for other, beyond in tables.at[node]:
                if beyond not in via and not self._is_shut[other]:
                    heappush(
                        queue,
                        (price + tables.length[other] * self._is_left_out(choice, other), beyond, other),
                    )
        return choice

    def strands(self, sizes: Sizes, link: int, option: int) -> bool:
        """Whether this option of the pipe would cut a customer or a tank off."""
        tables = self._tables
        if not (tables.is_optional[link] and option == OMITTED):
            return False
        gone = tables.members[tables.variable[link]]
        return any(self._is_stranded(sizes, node, gone) for one in gone for node in tables.ends[one])

    def _is_left_out(self, choice: Ints, link: int) -> bool:
        return bool(self._tables.is_optional[link] and choice[self._tables.variable[link]] == OMITTED)

    def _is_stranded(self, sizes: Sizes, first: int, gone: list[int]) -> bool:
        found, seen, has_source, has_customer = [first], {first}, False, False
        for node in found:
            has_source, has_customer = (
                has_source or self._is_source[node],
                has_customer or self._is_wanted[node],
            )
            if has_source and has_customer:
                return False
            for link, beyond in self._tables.at[node]:
                if not (
                    beyond in seen or link in gone or self._is_shut[link] or sizes.action[link] == Action.OMIT
                ):
                    seen.add(beyond)
                    found.append(beyond)
        return has_customer or any(self._is_kept_tank[node] for node in found)
