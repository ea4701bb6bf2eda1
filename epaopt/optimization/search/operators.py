"""The ways to get from one design to another. Each disturbs the design and then descends."""

from math import inf
from typing import get_args

import numpy as np

from epaopt.optimization.search.branch_exchange import BranchExchange
from epaopt.optimization.search.budget.operators import NAMES as PLANNING
from epaopt.optimization.search.budget.operators import respent
from epaopt.optimization.search.construction.layouts import idle_routes, options_without
from epaopt.optimization.search.construction.rules import Rules
from epaopt.optimization.search.construction.series import (
    another_series,
    keep_to_sizes_of,
    options_in,
    series_for,
)
from epaopt.optimization.search.descent import Descent
from epaopt.optimization.search.districts import District, district_of, has_districts
from epaopt.optimization.search.evaluation import Evaluation
from epaopt.optimization.search.evaluator import Evaluator
from epaopt.optimization.search.regions import Regions
from epaopt.optimization.search.relaxation import Relaxation, SequentialLP
from epaopt.optimization.search.rerouting import Rerouter, Rerouting
from epaopt.optimization.search.scheduling.operators import NAMES as SCHEDULING
from epaopt.optimization.search.scheduling.operators import ScheduleOperators
from epaopt.optimization.search.starts import Forests
from epaopt.optimization.search.tabu import TabuWalk
from epaopt.problem.arrays import Bools, Floats, Ints


class NeighbourhoodOperators:
    """Each returns a design that meets the limits and costs less than the ceiling, or None.

    `begin` sets them up for a task. `mates` are then good choices to take parts from.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._settings, self._pipes = evaluator, evaluator.settings, evaluator.pipes
        self._rules = evaluator.rules
        self._has_routes = bool(self._rules and self._rules.routes.optional.any())
        self._regions, self.forests = Regions(evaluator), Forests(evaluator)
        self._exchange = BranchExchange(evaluator, self.forests) if len(self._pipes) else None
        self._has_districts = has_districts(evaluator)
        self.schedules = ScheduleOperators(evaluator)
        self.begin(np.random.default_rng(0))

    def begin(self, rng: np.random.Generator, mates: tuple[Ints, ...] = ()) -> None:
        self._rng, self._mates = rng, mates
        self._rerouter = Rerouter(self._evaluator, self._regions, self.forests, rng)
        self.descent = Descent(self._evaluator, self._regions, rng)
        self.schedules.begin(rng, self.descent, self._resized)
        self.best_relaxation: Relaxation | None = None

    def applies(self, operator: str, now: Evaluation) -> bool:
        if operator in SCHEDULING:
            return self.schedules.applies(operator)
        if self._evaluator.score:
            return operator in PLANNING
        if operator == "district" or (self._has_districts and now.meets_limits):
            return operator == "district" and self._has_districts and now.meets_limits
        if operator == "values":
            return bool(len(self._evaluator.decisions))
        if not len(self._pipes):
            return operator == "polish" and bool(len(self._evaluator.decisions))
        if self._rules and self._rules.max_sizes and operator == "relax":
            return True
        if self._has_routes and "tabu" in operator:
            return False
        if self._evaluator.is_slow(now) or operator in ("polish", "relax"):
            return self._evaluator.is_slow(now) and operator in ("polish", "relax")
        is_steady = all(len(run.times) == 1 for run in now.runs) and not len(self._evaluator.fires.nodes)
        return is_steady or "tabu" not in operator

    def apply(self, operator: str, now: Evaluation, ceiling: float) -> Evaluation | None:
        if operator in SCHEDULING:
            return self.schedules.apply(operator, now, ceiling)
        keep_to_sizes_of(self._rules, now.choice)
        match operator:
            case "perturb" | "cross" if self._evaluator.score and (operator == "perturb" or not self._mates):
                found = respent(self._evaluator, self._regions, self.descent, now, self._rng)
                return found if found and found.cost < ceiling else None
            case "polish":
                return self.descent.settle(now, centre=self._busy_node(now), shunned=now)
            case "relax" if self._rules and self._rules.max_sizes and self._rng.random() < 0.7:
                return self._change_series(self._rules, now, ceiling)
            case "relax":
                return self.from_flows(now, 0, self._settings.slow_steps[1], ceiling)
            case "tabu":
                return self._walk(now, self._busy_node(now), ceiling, now)
            case "reroute":
                return self._reroute(now, ceiling)
            case "reroute+tabu":
                return self._reroute_and_walk(now, ceiling)
            case "values":
                return self._perturb_values(now, ceiling)
            case "cross" if self._mates:
                return self._cross(now, ceiling)
        return self._perturb(now, ceiling)

    def from_flows(
        self, start: Evaluation, exchanges: int, steps: int, ceiling: float = inf
    ) -> Evaluation | None:
        """Relax the whole design, improve its flows and its tree in turn, and round it."""
        evaluator, deadline = self._evaluator, self._evaluator.deadline
        if deadline < inf:
            evaluator.deadline -= (1 - self._settings.flow_share) * max(evaluator.time_left, 0)
        self._pipes.allow(None)
        relaxed = self._relax(start, self._position(start.choice), steps)
        for _ in range(exchanges if self._exchange else 0):
            assert self._exchange
            position = self._exchange.exchanged(relaxed.position, relaxed, self._rng)
            rival = self._relax(relaxed.evaluation, position, steps=8)
            gain, relaxed = relaxed.value - rival.value, min(relaxed, rival, key=lambda found: found.value)
            if gain < 5 * self._settings.flow_tolerance * abs(relaxed.value) or evaluator.out_of_time:
                break
        if exchanges and not relaxed.has_settled:
            relaxed = self._relax(relaxed.evaluation, relaxed.position, steps=20, reach=0.5)
        every = self._pipes.every >= 0
        relaxed = self._dived(self._with_layout(self._in_few_sizes(relaxed), every, ~every), every)
        evaluator.deadline = deadline
        return self.descent.settle(self._rounded(relaxed), ceiling, patience=5)

    def district(self, now: Evaluation) -> District | None:
        in_tree = self.forests.lightest(1 / (now.highest_flow + 1e-9))
        return district_of(self._evaluator, now, in_tree, self._regions.node_ranks(self._busy_node(now)))

    def transplant(self, now: Evaluation, donor: Ints, where: Bools, ceiling: float) -> Evaluation | None:
        """Give the design the donor's options in these places."""
        choice = np.where(where, donor, now.choice)
        if (choice == now.choice).all():
            return None
        start, centre = self._evaluator.evaluate(choice, now.values), self._node_among(choice != now.choice)
        return self.descent.settle(start, ceiling, centre=centre, shunned=now)

    def _perturb(self, now: Evaluation, ceiling: float) -> Evaluation | None:
        pipes, regions, rng = self._pipes, self._regions, self._rng
        first = regions.any_busy(now, rng)
        centre = regions.node_of(first)
        distance = regions.variable_ranks(regions.node_ranks(centre)) * rng.lognormal(0, 1, len(pipes))
        changed = np.union1d(np.argsort(distance)[: rng.integers(0, 4)], first)
        vertex, choice = pipes.vertex_of(now.choice), now.choice.copy()
        steps = rng.choice([1, 1, 2], len(changed)), rng.choice([-2, -1, -1, 1], len(changed))
        vertex[changed] += np.where(vertex[changed] == 0, *steps)
        choice[changed] = pipes.at_vertex(vertex)[changed]
        if len(pipes) <= self._settings.few_variables and rng.random() < 0.7:  # any option, however odd
            changed = np.union1d(np.flatnonzero(rng.random(len(pipes)) < rng.random()), first)
            choice[changed] = rng.integers(pipes.count[changed])
        choice = self._rules.moved(now.choice, choice) if self._rules else choice
        start = self._evaluator.evaluate(choice, now.values)
        return self.descent.settle(start, ceiling, centre=centre, held=changed, shunned=now)

    def _perturb_values(self, now: Evaluation, ceiling: float) -> Evaluation | None:
        """Another pump, tank or head, and the pipes that suit it."""
        start = self._evaluator.evaluate(
            now.choice, self._evaluator.decisions.perturbed(now.values, self._rng)
        )
        relaxed = SequentialLP(self._evaluator, start, self._position(now.choice), value_reach=0.0).run(10)
        return self.descent.settle(self._rounded(relaxed), ceiling, shunned=now, patience=3)

    def _resized(self, now: Evaluation, steps: int) -> Evaluation:
        """With about the pipes that suit its pumps, tanks and schedule."""
        return self._rounded(SequentialLP(self._evaluator, now, self._position(now.choice)).run(steps))

    def _cross(self, now: Evaluation, ceiling: float) -> Evaluation | None:
        mate = self._mates[self._rng.integers(len(self._mates))]
        if (mate == now.choice).all():
            return None
        return self.transplant(now, mate, self._regions.patch_of(mate != now.choice, self._rng), ceiling)

    def _reroute(self, now: Evaluation, ceiling: float) -> Evaluation | None:
        if (choice := self._rerouter.rerouted(now, "paths")) is None:
            return None
        changed = choice != now.choice
        centre = self._node_among(changed)
        is_free = self._regions.free_around(now, centre, self._rng) | changed
        cutoff = inf if self._has_routes else ceiling  # until the layout is settled, every route is laid
        relaxed = self._relax(now, self._position(choice), steps=10, cutoff=cutoff, reach=1.0 * is_free)
        if self._rules:
            relaxed = self._with_layout(relaxed, is_free, self._rules.routes.omitted(now.choice))
        if (relaxed := self._dived(relaxed, is_free, ceiling)).value > ceiling:
            return None
        return self.descent.settle(self._rounded(relaxed), ceiling, centre=centre, shunned=now, patience=3)

    def _reroute_and_walk(self, now: Evaluation, ceiling: float) -> Evaluation | None:
        if (choice := self._rerouter.rerouted(now, self._rng.choice(get_args(Rerouting)))) is None:
            return None
        start = self._nearest_buildable(choice, now.values)
        return self._walk(start, self._node_among(choice != now.choice), ceiling, now)

    def _walk(self, start: Evaluation, centre: int, ceiling: float, shunned: Evaluation) -> Evaluation | None:
        if not start.is_balanced:
            return None
        variables, most_pipes = self._settings.walk_size
        among = self._rng.permutation(self._regions.around(start, centre, variables, self._rng))
        among = among[np.cumsum(np.bincount(self._pipes.pipes_of(among)[1])) <= most_pipes]
        return (
            TabuWalk(self._evaluator, start, among, self._rng).best(ceiling, shunned) if len(among) else None
        )

    def _change_series(self, rules: Rules, now: Evaluation, ceiling: float) -> Evaluation | None:
        """Other sizes to lay, and the design that suits them."""
        allowed = options_in(rules, another_series(rules, rules.sizes_in(now.choice), self._rng))
        self._pipes.allow(allowed & rules.routes.options_of(rules.routes.omitted(now.choice)))
        relaxed = self._dived(
            self._relax(now, self._position(now.choice), 10, ceiling), self._pipes.every >= 0
        )
        if relaxed.value > ceiling:
            return None
        return self.descent.settle(self._rounded(relaxed), ceiling, shunned=now, patience=3)

    def _in_few_sizes(self, relaxed: Relaxation) -> Relaxation:
        if not (self._rules and self._rules.max_sizes):
            return relaxed
        allowed = options_in(self._rules, series_for(self._rules, relaxed.position, self._rng))
        return self._relax_among(allowed, relaxed, self._pipes.every >= 0)

    def _with_layout(self, relaxed: Relaxation, is_free: Bools, was_omitted: Bools) -> Relaxation:
        if not (self._rules and self._has_routes):
            return relaxed
        unwanted = np.where(is_free, idle_routes(self._rules, self.forests, relaxed, self._rng), was_omitted)
        return self._relax_among(options_without(self._rules, unwanted, was_omitted), relaxed, is_free)

    def _relax_among(self, allowed: Bools, relaxed: Relaxation, is_free: Bools) -> Relaxation:
        choice = self._pipes.at_vertex((relaxed.position + 0.5).astype(int))
        self._pipes.allow(allowed)
        return self._relax(relaxed.evaluation, self._position(choice), steps=10, reach=1.0 * is_free)

    def _relax(
        self, near: Evaluation, position: Floats, steps: int, cutoff: float = inf, reach: Floats | float = 1.0
    ) -> Relaxation:
        relaxed = SequentialLP(self._evaluator, near, position, reach).run(steps, cutoff=cutoff)
        if not self.best_relaxation or relaxed.value < self.best_relaxation.value:
            self.best_relaxation = relaxed
        return relaxed

    def _dived(self, relaxed: Relaxation, is_free: Bools, cutoff: float = inf) -> Relaxation:
        """Give whole sizes, a few at a time, to the pipes that their own limit keeps between two.

        Half a size does not halve a velocity, and the capacity that rounding adds lets other flows move.
        """
        is_free, link = is_free.copy(), relaxed.evaluation.constraints.link
        for _ in range(self._settings.dives):
            share, position = relaxed.share, relaxed.position.copy()
            bound = np.unique(self._pipes.of_link[link[(relaxed.price > 0) & (link >= 0)]])
            bound = bound[bound >= 0][share[bound[bound >= 0]] > 0]
            if not len(bound) or relaxed.value > cutoff:
                break
            fixed = bound[
                np.argsort(-share[bound] * self._rng.uniform(0.7, 1, len(bound)))[: 1 + len(bound) // 3]
            ]
            position[fixed], is_free[fixed] = np.ceil(position[fixed]), False
            relaxed = SequentialLP(self._evaluator, relaxed.evaluation, position, 0.7 * is_free).run(3)
        return relaxed

    def _rounded(self, relaxed: Relaxation) -> Evaluation:
        if np.count_nonzero(relaxed.share) > self._settings.many_mixed:
            upwards = 0.8 if self._evaluator.is_slow(relaxed.evaluation) else 0.98
        else:
            upwards = self._rng.uniform(0.4, 0.8)
        vertex = (relaxed.position + upwards).astype(int)
        return self._nearest_buildable(self._pipes.at_vertex(vertex), relaxed.evaluation.values)

    def _nearest_buildable(self, choice: Ints, values: Floats) -> Evaluation:
        return self._evaluator.evaluate(
            self._rules.conformed(choice, nearest=True) if self._rules else choice, values
        )

    def _position(self, choice: Ints) -> Floats:
        return self._pipes.vertex_of(choice).astype(float)

    def _busy_node(self, now: Evaluation) -> int:
        return self._regions.busy_node(now, self._rng)

    def _node_among(self, variables: Bools) -> int:
        return self._regions.node_of(int(self._rng.choice(np.flatnonzero(variables))))
