"""The ways to get from one design to another. Each disturbs the design and then descends."""

from math import inf

import numpy as np

from epaopt.optimization.search.bench import Point
from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.flows import FlowSearch, Relaxation
from epaopt.optimization.search.outlook import Outlook
from epaopt.optimization.search.rerouting import Detour, Rerouter
from epaopt.optimization.search.tabu import TabuWalk
from epaopt.optimization.search.workshop import Workshop
from epaopt.problem.arrays import Bools, Floats, Ints

_FLOW_TOLERANCE = 1e-4
_FLOW_SHARE = 0.6  # of the time left may go on flows; the rest is for whole sizes
_DIVES = 8
_WALK_DECISIONS, _WALK_PIPES = 64, 160
_MANY_MIXED = 100  # with more mixed pipes than this, rounding up beats mending them all
_DETOURS: dict[str, Detour] = {"open": "open", "cut": "cut", "paths": "paths"}


class Tactics:
    """Each returns a design that holds and costs less than the ceiling, or None."""

    def __init__(self, workshop: Workshop, rng: np.random.Generator, mates: tuple[Ints, ...]) -> None:
        self._workshop, self._bench, self._regions = workshop, workshop.bench, workshop.regions
        self._rng, self._mates = rng, mates
        self._rerouter = Rerouter(self._bench, self._regions, workshop.forests, rng)
        self.descent = Descent(self._bench, self._regions, rng)
        self.best_relaxation: Relaxation | None = None

    def play(self, tactic: str, point: Point, ceiling: float) -> Point | None:
        if tactic in ("polish", "ilp"):
            return self.descent.settle(point, centre=self._busy_node(point), whole=tactic == "ilp")
        if tactic == "tabu":
            return self._walk(point, self._busy_node(point), ceiling, point)
        if tactic == "detour+tabu":
            return self._reroute_and_walk(point, ceiling)
        if tactic == "regraft":
            return self._regraft(point, ceiling)
        if tactic == "cross" and self._mates:
            return self._cross(point, ceiling)
        if detour := _DETOURS.get(tactic.removesuffix("+lp")):
            return self._reroute(point, ceiling, detour, by_lp=tactic.endswith("+lp"))
        return self._kick(point, ceiling)

    def from_flows(self, point: Point, regrafts: int) -> Point | None:
        """Relax the whole design, improve its flows and its tree in turn, and round it."""
        bench, deadline = self._bench, self._bench.deadline
        if deadline < inf:
            bench.deadline -= (1 - _FLOW_SHARE) * max(bench.time_left, 0)
        everywhere, flow = np.ones(len(bench.links), bool), point.states[0].flow
        relaxed = self._relax(bench.decisions.position_of(point.choice), flow, steps=6 if regrafts else 30)
        for _ in range(regrafts):
            position = self._workshop.regrafter.regrafted(
                relaxed.point.position, relaxed, everywhere, self._rng
            )
            rival = self._relax(position, relaxed.point.states[0].flow, steps=8)
            gain, relaxed = relaxed.value - rival.value, min(relaxed, rival, key=lambda found: found.value)
            if gain < 5 * _FLOW_TOLERANCE * abs(relaxed.value) or bench.out_of_time:
                break
        if regrafts and not relaxed.has_settled:
            relaxed = self._relax(relaxed.point.position, relaxed.point.states[0].flow, steps=20, reach=0.5)
        relaxed = self._dived(relaxed, np.ones(len(bench.decisions), bool))
        bench.deadline = deadline
        return self.descent.settle(self._rounded(relaxed), patience=5)

    def transplant(self, point: Point, donor: Ints, where: Bools, ceiling: float) -> Point | None:
        """Give the point the donor's options in these places."""
        choice = np.where(where, donor, point.choice)
        if (choice == point.choice).all():
            return None
        centre = self._node_among(choice != point.choice)
        return self.descent.settle(self._bench.evaluate(choice), ceiling, centre=centre, shunned=point)

    def _kick(self, point: Point, ceiling: float) -> Point | None:
        decisions, regions, rng = self._bench.decisions, self._regions, self._rng
        first = regions.any_busy(point, rng)
        centre = regions.node_of(first)
        distance = regions.decision_ranks(regions.node_ranks(centre)) * rng.lognormal(0, 1, len(decisions))
        kicked = np.union1d(np.argsort(distance)[: rng.integers(0, 4)], first)
        rung = decisions.rung_of[decisions.every, point.choice]
        steps = rng.choice([1, 1, 2], len(kicked)), rng.choice([-2, -1, -1, 1], len(kicked))
        rung[kicked] += np.where(rung[kicked] == 0, *steps)
        choice = point.choice.copy()
        choice[kicked] = decisions.on_rungs(rung)[kicked]
        start = self._bench.evaluate(choice)
        return self.descent.settle(start, ceiling, centre=centre, held=kicked, shunned=point)

    def _cross(self, point: Point, ceiling: float) -> Point | None:
        mate = self._mates[self._rng.integers(len(self._mates))]
        if (mate == point.choice).all():
            return None
        return self.transplant(point, mate, self._regions.patch_of(mate != point.choice, self._rng), ceiling)

    def _reroute(self, point: Point, ceiling: float, detour: Detour, by_lp: bool) -> Point | None:
        choice = self._rerouter.rerouted(point, detour)
        if choice is None:
            return None
        changed = choice != point.choice
        if not by_lp:
            return self.transplant(point, choice, changed, ceiling)
        centre = self._node_among(changed)
        is_free = self._regions.free_around(point, centre, self._rng) | changed
        return self._through_flows(point, self._bench.decisions.position_of(choice), is_free, centre, ceiling)

    def _reroute_and_walk(self, point: Point, ceiling: float) -> Point | None:
        choice = self._rerouter.rerouted(point, _DETOURS[self._rng.choice(list(_DETOURS))])
        if choice is None:
            return None
        return self._walk(
            self._bench.evaluate(choice), self._node_among(choice != point.choice), ceiling, point
        )

    def _walk(self, start: Point, centre: int, ceiling: float, shunned: Point) -> Point | None:
        if not start.balanced:
            return None
        outlook = Outlook(self._bench, start)
        among = self._rng.permutation(self._regions.around(outlook, centre, _WALK_DECISIONS, self._rng))
        pipes = np.bincount(self._bench.decisions.pipes_of(among)[1])
        among = among[np.cumsum(pipes) <= _WALK_PIPES]
        return TabuWalk(self._bench, outlook, among, self._rng).best(ceiling, shunned) if len(among) else None

    def _regraft(self, point: Point, ceiling: float) -> Point | None:
        bench, centre = self._bench, self._busy_node(point)
        position, is_free = (
            bench.decisions.position_of(point.choice),
            self._regions.free_around(point, centre, self._rng),
        )
        priced = self._relax(position, point.states[0].flow, steps=2, reach=1.0 * is_free)
        near = self._regions.node_ranks(centre)[bench.network.links.start] < self._rng.choice([15, 40, 120])
        moved = self._workshop.regrafter.regrafted(position, priced, near, self._rng)
        if (moved == position).all():
            return None
        return self._through_flows(point, moved, is_free | (moved != position), centre, ceiling)

    def _through_flows(
        self, point: Point, position: Floats, is_free: Bools, centre: int, ceiling: float
    ) -> Point | None:
        relaxed = self._relax(position, point.states[0].flow, steps=10, cutoff=ceiling, reach=1.0 * is_free)
        if (relaxed := self._dived(relaxed, is_free, ceiling)).value > ceiling:
            return None
        return self.descent.settle(self._rounded(relaxed), ceiling, centre=centre, shunned=point, patience=3)

    def _relax(
        self, position: Floats, flow: Floats, steps: int, cutoff: float = inf, reach: Floats | float = 1.0
    ) -> Relaxation:
        relaxed = FlowSearch(self._bench, position, flow, reach=reach).run(steps, _FLOW_TOLERANCE, cutoff)
        if not self.best_relaxation or relaxed.value < self.best_relaxation.value:
            self.best_relaxation = relaxed
        return relaxed

    def _dived(self, relaxed: Relaxation, is_free: Bools, cutoff: float = inf) -> Relaxation:
        """Give whole sizes, a few at a time, to the pipes that their own limit holds between two.

        Half a size does not halve a velocity, and the capacity that rounding adds lets other flows move.
        """
        bench, is_free = self._bench, is_free.copy()
        for _ in range(_DIVES):
            point, links = (
                relaxed.point,
                np.unique(bench.margins.link[(relaxed.price > 0) & (bench.margins.link >= 0)]),
            )
            links = links[point.share[links] > 0]
            if not len(links) or relaxed.value > cutoff:
                break
            nearly_whole = links[np.argsort(-point.share[links] * self._rng.uniform(0.7, 1, len(links)))]
            fixed, position = (
                bench.decisions.of_link[nearly_whole[: 1 + len(links) // 3]],
                point.position.copy(),
            )
            position[fixed], is_free[fixed] = np.ceil(position[fixed]), False
            relaxed = FlowSearch(bench, position, point.states[0].flow, reach=0.7 * is_free).run(
                3, _FLOW_TOLERANCE
            )
        return relaxed

    def _rounded(self, relaxed: Relaxation) -> Point:
        lift = 0.98 if np.count_nonzero(relaxed.point.share) > _MANY_MIXED else self._rng.uniform(0.4, 0.8)
        return self._bench.evaluate(
            self._bench.decisions.on_rungs((relaxed.point.position + lift).astype(int))
        )

    def _busy_node(self, point: Point) -> int:
        return self._regions.node_of(self._regions.any_busy(point, self._rng))

    def _node_among(self, decisions: Bools) -> int:
        return self._regions.node_of(int(self._rng.choice(np.flatnonzero(decisions))))
