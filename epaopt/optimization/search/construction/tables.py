"""What the rules of construction need to know of the network and its options, as plain lists."""

from math import inf

import numpy as np

from epaopt.epanet.inp.drawing import PARALLEL_TAG
from epaopt.optimization.search.pipe_variables import PipeVariables
from epaopt.problem.arrays import Bools
from epaopt.problem.construction import SIZE_DECIMALS, ConstructionRules, laid_sizes, supplies
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import never_open


class Tables:
    """Per link and option: `width` is what it counts as on a path, and `need` the path that it must have."""

    def __init__(self, problem: Problem, pipes: PipeVariables) -> None:
        network, links, options = problem.network, problem.network.links, problem.options
        none = np.zeros(len(links))
        self.rules = rules = problem.construction or ConstructionRules(fixed=none > 0, smallest=none)
        self.pipes, self.options = pipes, options
        self.laid = laid_sizes(problem.catalog, options)
        drawn = links.diameter.round(SIZE_DECIMALS)[:, None]
        self.size = np.where(options.action == Action.NEW, self.laid, np.maximum(drawn, self.laid))
        self.width = np.where(rules.fixed[:, None], inf, self.size)
        self.width[never_open(network)[:, None] | (options.action == Action.OMIT)] = 0
        is_exempt = self.laid <= rules.smallest[:, None] + 10.0**-SIZE_DECIMALS / 2
        self.need = np.where(is_exempt | (not rules.telescoping), 0.0, self.laid)
        self.narrowest = float(self.need[self.need > 0].min(initial=inf))  # that any path must be
        self.variable: list[int] = pipes.of_link.tolist()
        self.members = [part.tolist() for part in np.split(pipes.members.indices, pipes.members.indptr[1:-1])]
        self.length: list[float] = links.length.tolist()
        self.ends = list(zip(links.start.tolist(), links.end.tolist(), strict=True))
        self.at: list[list[tuple[int, int]]] = [[] for _ in network.nodes.ids]  # links, with their far ends
        for link, (start, end) in enumerate(self.ends):
            self.at[start].append((link, end))
            self.at[end].append((link, start))
        self.supplies: list[int] = np.flatnonzero(supplies(network)).tolist()
        self.is_optional: Bools = (options.action == Action.OMIT).any(axis=1)
        ends_a_run = ~links.is_pipe | (np.array(links.tags) == PARALLEL_TAG)
        always = np.where(ends_a_run, 3, ~self.is_optional)
        meeting = np.bincount(np.append(links.start, links.end), np.tile(always, 2), len(self.at))
        may_join = (meeting <= 2) & ~supplies(network)
        self.may_join: list[bool] = may_join.tolist()
        is_short = (links.length < rules.min_stretch - 1e-6) & (options.action == Action.NEW).any(axis=1)
        self.short: list[int] = np.flatnonzero(
            is_short & (may_join[links.start] | may_join[links.end])
        ).tolist()
        self._found: dict[tuple[str, int, int, float], int | None] = {}
        self._found_for: object = None

    def option_for(self, kind: str, link: int, now: int, size: float) -> int | None:
        """The nearest option that is `wide` enough, `narrow` enough for such a path, or `new` in that size.

        It keeps its pressure class, if it can.
        """
        if self._found_for is not self.pipes.allowed:
            self._found, self._found_for = {}, self.pipes.allowed
        key = kind, link, now, size
        if key not in self._found:
            self._found[key] = None if self.variable[link] < 0 else self._option_for(*key)
        return self._found[key]

    def _option_for(self, kind: str, link: int, now: int, size: float) -> int | None:
        variable, options = self.variable[link], self.options
        action, rating = options.action[link], options.pressure_class[link]
        suits = {
            "wide": self.width[link] >= size,
            "narrow": (self.need[link] <= size) & (action != Action.OMIT),
            "new": (action == Action.NEW) & (self.size[link] == size),
            "laid": (action == action[now]) & (self.laid[link] == size),
        }[kind] & self.pipes.allowed[variable]
        if not suits.any():
            return None
        wanted = rating[now] if np.isfinite(rating[now]) else self.pipes.highest_pressure[link]
        weaker = np.maximum(wanted - rating, 0)
        first = -self.laid[link] if kind == "narrow" else 0 * weaker
        return int(np.lexsort((self.pipes.cost[variable], first, weaker, ~suits))[0])
