"""The whole of a trial to first order: its critical steps, joined through the tanks."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.operation.moves import Moves
from epaopt.optimization.operation.rig import Rig, Trial
from epaopt.optimization.operation.step import Step
from epaopt.problem.arrays import Floats, Ints
from epaopt.simulation.simulator import SimulationResults

_PROBES = 12
_EXACT_PROBES = 40  # links up to which each gets a probe of its own
_LEAST_STEPS, _MOST_STEPS, _STEPS_PER_TANK, _EMERGENCY_STEPS = 16, 40, 1, 5
_NEAR = 0.5  # m: margins that differ by less than this, or than themselves, are about equally tight
_SPARE_LEVEL = 0.05  # m that a tank is asked to keep above its bottom


@dataclass(frozen=True, eq=False)
class Forecast:
    """Per column of Margins, the least margin in one loading, and the modelled step that has it."""

    margin: Floats
    step: Ints


class Model:
    def __init__(
        self, rig: Rig, trial: Trial, moves: Moves, detours: float, rng: np.random.Generator
    ) -> None:
        self.rig, self.trial, self.moves = rig, trial, moves
        count = len(rig.network.links)
        probes = (
            np.eye(count) if count <= _EXACT_PROBES else rng.choice([-1, 1], (count, _PROBES)) / _PROBES**0.5
        )
        own = Period(rig, trial, 0, moves, probes, detours)
        self.periods = {0: own} | {
            position: Period(rig, trial, position, moves, probes, detours, own)
            for position in trial.cases
            if position
        }
        self.cost = moves.cost + own.energy()


class Period:
    """One loading, on a few of its steps. A fire starts from the tank levels of the file's `own` loading."""

    def __init__(
        self,
        rig: Rig,
        trial: Trial,
        position: int,
        moves: Moves,
        probes: Floats,
        detours: float,
        own: "Period | None" = None,
    ) -> None:
        rig.mind_the_time()
        self._rig, self._moves = rig, moves
        loading, option, tanks = rig.problem.loadings[position], trial.design.option, rig.tanks
        self._record = results = trial.cases[position].results
        table = rig.margins.table(loading, results, option)
        self._mind_classes(
            table, rig.margins.table(loading, results, option, False) if rig.margins.has_classes else None
        )
        if len(results.times) > 1 and len(tanks):
            self._mind_tanks(table)
        most = min(_LEAST_STEPS + _STEPS_PER_TANK * len(tanks), _MOST_STEPS)
        wanted = {len(results.times) - 1}
        if not position:
            fires = (
                case.results.times[0] for at, case in trial.cases.items() if rig.problem.loadings[at].fire
            )
            wanted.update(np.flatnonzero(np.isin(results.times, list(fires))).tolist())
        chosen, self._nearest = _critical_steps(
            results, table, sorted(wanted), _EMERGENCY_STEPS if loading.is_emergency else most
        )
        self._times: Ints = results.times[chosen]
        self._margins = table[chosen]
        # A margin whose worst step is left out takes that value at its worst step of those kept.
        self._margins[self._margins.argmin(axis=0), np.arange(table.shape[1])] = table.min(axis=0)
        self._steps = [
            Step(rig, loading.limits, results, step, option, moves, probes, detours) for step in chosen
        ]
        rig.work += 3 * rig.step_work * len(chosen)
        self._carried: Floats | None = None
        if len(results.times) > 1 and len(tanks):
            inflows = [step.on_links(0.0, tanks.filling) for step in self._steps]
            feedback = np.array([inflow.T @ tanks.filling for inflow in inflows])
            self._carried = tanks.carry(results, chosen, self._nearest, feedback)
            self._inflows: Floats = np.empty((len(moves), len(chosen) * len(tanks)), np.float32)
            for k, (step, inflow) in enumerate(zip(self._steps, inflows, strict=True)):
                self._inflows[:, k * len(tanks) : (k + 1) * len(tanks)] = step.on_moves(inflow)
        elif loading.fire and own and own._carried is not None and results.times[0] in own._times:
            self._carried, self._inflows = own._carried[own._times == results.times[0]], own._inflows

    def forecast(self, taken: Floats) -> Forecast:
        """`taken` is the share of each move that is made."""
        margins = self._margins
        if taken.any():
            entries, moved = taken[self._moves.entry_move], np.flatnonzero(taken)
            levels = (
                None
                if self._carried is None
                else self._carried @ (taken[moved].astype(np.float32) @ self._inflows[moved])
            )
            margins = margins + [
                step.change(entries, None if levels is None else levels[k])
                for k, step in enumerate(self._steps)
            ]
        return Forecast(margins.min(axis=0), margins.argmin(axis=0))

    def rows(self, steps: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """These margins as they are, and what each move adds to them: (rows, moves)."""
        rows = np.empty((len(columns), len(self._moves)), np.float32)
        through = np.empty((len(columns), 0 if self._carried is None else self._carried.shape[2]), np.float32)
        for k in np.unique(steps):
            by_move, by_level = self._steps[k].rows(columns[steps == k])
            rows[steps == k] = by_move.T
            if self._carried is not None:
                through[steps == k] = by_level.T @ self._carried[k]
        return self._margins[
            steps, columns
        ], rows if self._carried is None else rows + through @ self._inflows.T

    def stirring(self) -> Floats:
        """(moves, tanks): the changes of inflow over the run, added up without their signs, as a level."""
        tanks, stirred = self._rig.tanks, np.zeros((len(self._moves), len(self._rig.tanks)))
        if self._carried is not None:
            spans = np.bincount(self._nearest, self._record.shares) * np.ptp(self._record.times)
            for k, span in enumerate(spans):
                stirred += span / tanks.area * np.abs(self._inflows[:, k * len(tanks) : (k + 1) * len(tanks)])
        return stirred

    def energy(self) -> Floats | float:
        """What each move adds to the price of pumping. Where tanks switch the pumps, the volume stays."""
        rig, results, added = self._rig, self._record, np.zeros(len(self._moves))
        if not rig.energy_price.any():
            return 0.0
        links, pumps = rig.network.links, rig.simulator.pumps
        price = results.shares[:, None] * results.power * rig.energy_price
        per_head = price / np.maximum(
            results.head[:, links.end[pumps]] - results.head[:, links.start[pumps]], 1.0
        )
        per_flow = price / np.maximum(results.flow[:, pumps], 1e-6)
        if len(rig.tanks) and rig.tanks.switch_count(results):
            per_flow *= ~links.switched[pumps]
        for k, step in enumerate(self._steps):
            on_heads = rig.incidence[:, pumps] @ per_head[self._nearest == k].sum(axis=0)
            on_flows = np.zeros((len(links), 1))
            on_flows[pumps, 0] = per_flow[self._nearest == k].sum(axis=0)
            added += step.on_moves(step.on_links(on_heads[:, None], on_flows))[:, 0]
        return added

    def _mind_classes(self, table: Floats, without: Floats | None) -> None:
        """A class that is too low is mended by another option, and not by less pressure."""
        if without is not None:
            missed = table.min(axis=0) < 0
            table[:, missed] = without[:, missed]

    def _mind_tanks(self, table: Floats) -> None:
        """No limit forbids an empty or a full tank, but the heads that follow one cannot be foreseen."""
        tanks = self._rig.tanks
        spare = self._record.head[:, tanks.nodes] - tanks.bottom - _SPARE_LEVEL
        is_harmless = not self._record.unserved and table.min() >= 0
        spare[:, (spare[0] < 0) | (is_harmless & (spare.min(axis=0) < 0))] = np.inf
        table[:, tanks.nodes] = np.minimum(table[:, tanks.nodes], spare)
        if tanks.switch_often(self._record):
            room = tanks.brim - _SPARE_LEVEL - self._record.head[:, tanks.nodes]
            table[:, self._rig.margins.high + tanks.nodes] = np.where(room.min(axis=0) < 0, np.inf, room)


def _critical_steps(
    results: SimulationResults, table: Floats, wanted: list[int], most: int
) -> tuple[Ints, Ints]:
    """The steps to model, and for each step of the run the place of the one most like it.

    After the `wanted` ones come, in turn, the worst step of the tight margin that is served worst so far,
    and the step whose flows are least like any so far.
    """
    count = len(results.times)
    if count <= most:
        return np.arange(count), np.arange(count)
    worst = table.min(axis=0)
    bound = np.flatnonzero(np.isfinite(worst))
    worst, worst_step = worst[bound], table.argmin(axis=0)[bound]
    scale = np.maximum(worst, 0) + _NEAR
    flow = results.flow.astype(np.float32)
    flow /= np.sqrt(np.abs(flow).max(axis=0) + 1e-9)
    length = np.einsum("ij,ij->i", flow, flow)
    served, distance, nearest = np.full(len(bound), np.inf), np.full(count, np.inf), np.zeros(count, int)
    chosen, step = list[int](), wanted.pop()
    while step not in chosen and len(chosen) < most:
        apart = length + length[step] - 2 * (flow @ flow[step])
        apart[step] = -1
        nearest[apart < distance], distance = len(chosen), np.minimum(distance, apart)
        served = np.minimum(served, table[step, bound])
        chosen.append(step)
        gap = (np.minimum(served - worst, scale) + 1e-3 * np.minimum(served - worst, 1e3)) / scale**2
        wants_margin = len(chosen) % 3 and gap.max(initial=0) > 1e-3
        step = (
            wanted.pop() if wanted else int(worst_step[gap.argmax()] if wants_margin else distance.argmax())
        )
    return np.array(chosen), nearest
