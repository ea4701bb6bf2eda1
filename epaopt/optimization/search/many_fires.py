"""Many fires as one case. Each has two rows: the pressure at its hydrant, and at the worst other node."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.simulation.fire_batch import SolvedFires
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.simulator import Simulator
from epaopt.validation.automatic_limits import todays_options

_RESERVE = 5e-4  # m, against the difference from EPANET
_FAINT = 2e-3  # m
_MOST_KEPT = 4e6  # flows, for the next design to start from


@dataclass(frozen=True, eq=False, kw_only=True)
class FireResults(SimulationResults):
    """Its one step has each link's highest flow in any of the fires."""

    margins: Floats  # per row; infinite for a fire that only EPANET can solve
    stated_margins: Floats | None  # under a budget, where `margins` are over the floors
    slopes: sp.csr_matrix  # (rows, links): what a margin gains if the link loses twice the head


class ManyFires:
    """`positions` are those of the loadings that it stands for: instant fires with only minimum pressures."""

    def __init__(self, simulator: Simulator, least_size: float) -> None:
        problem = simulator.problem
        self._network, self._groups = problem.network, dict[object, list[Loading]]()
        plain = {
            limits for limits in {one.limits for one in problem.loadings if one.fire} if _is_plain(limits)
        }
        place = {one: k for k, one in enumerate(problem.loadings)}
        fires = [one for one in place if one.fire and not one.fire.duration and one.limits in plain]
        for loading in fires * (len(fires) * len(problem.network.links) >= least_size):
            # Under a budget, a fire that passes today is seldom at risk: it is checked like any other case.
            if not problem.budget or problem.budget.is_short(place[loading], is_fire=True):
                self._groups.setdefault(loading.demands, []).append(loading)
        if self._groups and not _can_solve(simulator, fires[-1]):
            self._groups.clear()
        ordered = [one for group in self._groups.values() for one in group]
        self.positions = np.array([place[one] for one in ordered], int)
        self.nodes = np.repeat([one.fire.node for one in ordered if one.fire], 2).astype(int)  # per row
        self._flows: dict[object, Floats] = {}
        self._budget = problem.budget
        self._wanted = (
            dict(zip(problem.loadings, problem.budget.wanted, strict=True)) if problem.budget else {}
        )

    def run(self, simulator: BatchSimulator, cold: bool) -> FireResults:
        """Of the design that the simulator has. Unless `cold`, each fire starts from its last flows."""
        links, first = len(self._network.links), 0
        margins, highest = np.full(len(self.nodes), np.inf), np.zeros(links)
        stated = margins.copy()
        entries: list[tuple[Ints, Ints, Floats]] = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for demands, group in self._groups.items():
            no_fire, last = simulator.without_fire(group[0]), self._flows.pop(demands, None)
            hydrants, flows = (
                self.nodes[first : first + 2 * len(group) : 2],
                [one.fire.flow for one in group if one.fire],
            )
            kept = np.tile(no_fire.flow.T, len(group)) if links * len(group) <= _MOST_KEPT else None
            for chunk in simulator.solve(group[0], hydrants, np.array(flows), None if cold else last):
                solved = np.flatnonzero(chunk.solved)
                for side, (margin, over_stated, slopes) in enumerate(
                    self._rows(chunk, group[chunk.which], hydrants[chunk.which], no_fire)
                ):
                    rows = first + 2 * (chunk.which.start + solved) + side
                    link, fire = np.nonzero(np.abs(slopes := slopes[:, solved]) > _FAINT)
                    entries.append((rows[fire], link, slopes[link, fire]))
                    margins[rows], stated[rows] = margin[solved] - _RESERVE, over_stated[solved] - _RESERVE
                highest = np.maximum(highest, np.abs(chunk.flow[:, solved]).max(axis=1, initial=0))
                if kept is not None:
                    kept[:, chunk.which.start + solved], self._flows[demands] = chunk.flow[:, solved], kept
            first += 2 * len(group)
        row, link, slope = map(np.concatenate, zip(*entries, strict=True))
        step = {name: getattr(no_fire, name) for name in ("times", "head", "power", "speed", "valve_state")}
        return FireResults(
            **step,
            flow=highest[None],
            shut=no_fire.shut & (highest == 0),
            lapsed=None,
            unserved={},
            unbalanced_at=0 if np.isposinf(margins[::2]).mean() > 0.5 else None,
            margins=margins,
            stated_margins=stated if self._budget else None,
            slopes=sp.csr_matrix((slope, (row, link)), shape=(len(margins), links)),
        )

    def _rows(
        self, chunk: SolvedFires, fires: list[Loading], hydrants: Ints, no_fire: SimulationResults
    ) -> list[tuple[Floats, Floats, Floats]]:
        """Margins over the limits and over the stated ones, which only a budget sets apart; and slopes."""
        nodes, links, each = self._network.nodes, self._network.links, np.arange(len(fires))
        margin = chunk.head.T - nodes.elevation - np.array([one.limits.min_pressure for one in fires])
        if no_fire.lapsed is not None:
            margin[:, no_fire.lapsed[0]] = np.inf
        stated = margin
        if self._budget:
            stated = (
                chunk.head.T - nodes.elevation - np.array([self._wanted[one].min_pressure for one in fires])
            )
            stated[np.isinf(margin)] = np.inf
        at_hydrant = margin[each, hydrants], stated[each, hydrants]
        margin[each, hydrants] = stated[each, hydrants] = np.inf
        if self._budget:
            stated[:, list(self._budget.low_nodes)] = np.inf
        worst, loss, rows = stated.argmin(axis=1), chunk.head[links.start] - chunk.head[links.end], []
        elsewhere = margin.min(axis=1) if self._budget else margin[each, worst], stated[each, worst]
        for node, least in ((hydrants, at_hydrant), (worst, elsewhere)):
            on_heads = np.zeros(chunk.head.shape)
            on_heads[node, each] = 1
            rows.append((*least, chunk.influence(on_heads) * loss * (chunk.flow != 0)))
        return rows


def _can_solve(simulator: Simulator, fire: Loading) -> bool:
    """With today's pipes or, if those are placeholders, with middling ones."""
    count = simulator.problem.options.count
    for option in (todays_options(simulator.problem), count // 2):
        simulator.apply(Design(option))
        if isinstance(simulator, BatchSimulator) and simulator.run_in_batch(fire):
            return True
    return False


def _is_plain(limits: Limits) -> bool:
    most = limits.max_velocity, limits.max_gradient
    return not (limits.min_velocity.any() or any(np.isfinite(column).any() for column in most))
