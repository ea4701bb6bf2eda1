"""Every steady case of a tree with fixed demands. No design changes its flows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.epanet.toolkit.library import LinkState
from epaopt.optimization.tree.layout import Tree
from epaopt.optimization.tree.task import (
    Task,
    for_whole_groups,
    head_choices_at,
    last_true,
    pump_heads,
    with_reservoirs,
)
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.head import LEAST_DUTY
from epaopt.problem.design import Design
from epaopt.problem.limits import Limits
from epaopt.problem.network import LinkKind
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.engine import Engine
from epaopt.simulation.laws import MINOR_LOSS, OptionHydraulics

_SHUT_OFF = 1.33334  # EPANET's one-point curve: this much of the duty head at no flow, none at twice the flow
_CURVE_POWER = np.log2(_SHUT_OFF / (_SHUT_OFF - 1))
_HAIR = 1e-6  # m: kept in hand, or EPANET would warn of negative pressure at a limit of 0 m
_MOST_ENTRIES = 4_000_000  # links times cases


def every_snapshot(problem: Problem) -> list[Snapshot] | None:
    """Each loading at each time step, and each fire at the peak. None if they are too many to store."""
    snapshots: list[Snapshot] = []
    with Engine(problem) as engine:
        engine.apply(Design(problem.options.count - 1))
        for loading in problem.loadings:
            engine.apply_loading(loading)
            first = engine.demand_model.peak_time() if loading.fire else 0
            for time, _ in engine.steps():
                if time >= first:
                    snapshots.append(engine.snapshot(loading, time))
                    if len(snapshots) * len(problem.network.links) > _MOST_ENTRIES:
                        return None
                    if loading.fire:
                        break
    return snapshots


class Cases:
    """Arrays have one column per snapshot. `is_sound` is False where a flow would depend on the design."""

    def __init__(
        self, problem: Problem, tree: Tree, snapshots: Sequence[Snapshot], offered: Bools | None = None
    ) -> None:
        self.problem, self.tree, self.snapshots = problem, tree, snapshots
        self._offered = problem.options.offered if offered is None else offered
        self.hydraulics = OptionHydraulics(problem)
        elevation = problem.network.nodes.elevation
        self.flow = tree.flows(np.column_stack([case.demand for case in snapshots]))
        self.source = np.column_stack([case.head for case in snapshots])
        self.low = np.column_stack([elevation + case.limits.min_pressure for case in snapshots])
        self.high = np.column_stack([elevation + case.limits.max_pressure for case in snapshots])
        self._is_chosen = pump_heads(problem, [1.0] * len(problem.heads)) > 0
        emergencies = {loading.name for loading in problem.loadings if loading.is_emergency}
        ordinary = [case.loading not in emergencies for case in snapshots]
        self.duty = np.maximum(self.flow[:, ordinary].max(axis=1), LEAST_DUTY)
        past_duty = np.maximum(self.flow, 0) / self.duty[:, None]
        self.gain = self._is_chosen[:, None] * (_SHUT_OFF - (_SHUT_OFF - 1) * past_duty**_CURVE_POWER)
        self.device_drop, self.cap = np.zeros_like(self.flow), np.full_like(self.flow, np.inf)
        self._allowed: dict[float, Bools] = {}
        towers = [decision.index for decision in problem.heads if decision.kind == "reservoir"]
        follows_pattern = not np.allclose(self.source[towers], elevation[towers, None], rtol=0, atol=1e-6)
        self.is_sound = not follows_pattern and self._runs_as_drawn() and self._read_devices()

    def __len__(self) -> int:
        return len(self.snapshots)

    def task(self, cases: Sequence[int], tolerance: float = 0.0) -> Task:
        """Pressure limits apply in these cases; velocity and head loss, which rule options out, in all."""
        cases = list(cases)
        losses = np.stack([self.hydraulics.table(self.flow[:, case])[0] for case in cases], axis=2)
        return Task(
            problem=self.problem,
            tree=self.tree,
            allowed=self.allowed(tolerance) & self._strong_enough(tolerance),
            drop=losses + self.device_drop[:, None, cases],
            cap=self.cap[:, cases],
            gain=self.gain[:, cases],
            duty=self.duty,
            source=self.source[:, cases],
            low=self.low[:, cases] - tolerance,
            high=self.high[:, cases] + tolerance,
            tolerance=tolerance,
        )

    def allowed(self, tolerance: float) -> Bools:
        """Per link and option: offered, and within the limits on velocity and head loss in every case."""
        if tolerance not in self._allowed:
            alike: dict[Limits, list[int]] = defaultdict(list)
            for case, snapshot in enumerate(self.snapshots):
                alike[snapshot.limits].append(case)
            allowed = self._offered.copy()
            for limits, cases in alike.items():
                least, most = self.hydraulics.flow_window(widened(limits, tolerance))
                flow = np.abs(self.flow[:, cases])
                fits = (least <= flow.min(axis=1)[:, None]) & (flow.max(axis=1)[:, None] <= most)
                allowed &= fits | ~self.tree.is_open[:, None]
            self._allowed[tolerance] = for_whole_groups(self.problem, allowed)
        return self._allowed[tolerance]

    def _strong_enough(self, tolerance: float) -> Bools:
        """False where a class is below the pressure that every design gives in the case of least flow.

        Near the static head that settles almost every class, so the case need not enter the model.
        """
        problem, nodes, links = self.problem, self.problem.network.nodes, self.problem.network.links
        classes = problem.options.pressure_class
        if len(self) == 1 or np.isinf(classes).all() or not problem.network.has_fixed_demands:
            return np.ones(classes.shape, bool)
        case, lowest = np.abs(self.flow).sum(axis=0).argmin(), [decision.lowest for decision in problem.heads]
        loss = self.hydraulics.table(self.flow[:, case])[0].max(axis=1)
        drop = loss + self.device_drop[:, case] - self.gain[:, case] * pump_heads(problem, lowest)
        head = self.tree.heads(
            with_reservoirs(problem, self.source[:, case], lowest), drop, self.cap[:, case]
        )
        pressure = np.where(nodes.tests_pressure_class, head - nodes.elevation, -np.inf)
        borne = np.maximum(pressure[links.start], pressure[links.end])
        return for_whole_groups(problem, classes + tolerance >= borne[:, None])

    def largest(self) -> Design:
        """The most head that the limits on velocity leave."""
        option = np.minimum(last_true(self.allowed(0.0)), self.problem.options.count - 1)
        return Design(
            option,
            choices=head_choices_at(
                self.problem, [decision.highest for decision in self.problem.heads], self.duty
            ),
        )

    def heads(self, design: Design) -> Floats:
        every = np.arange(len(design.option))[:, None]
        drop = self.hydraulics.loss(self.flow, every, design.option[:, None])[0]
        if design.splits:
            share = np.zeros(every.shape)
            share[list(design.splits), 0] = [split.share for split in design.splits.values()]
            drop += share * (self.hydraulics.loss(self.flow, every, _last_pieces(design)[:, None])[0] - drop)
        values = [choice.head for choice in design.heads]
        drop += self.device_drop - self.gain * pump_heads(self.problem, values)[:, None]
        return self.tree.heads(with_reservoirs(self.problem, self.source, values), drop, self.cap)

    def misses(self, design: Design) -> Floats:
        """Per case, the worst miss in metres of a limit on pressure, or of a pressure class."""
        network, head = self.problem.network, self.heads(design)
        classes, every = self.problem.options.pressure_class, np.arange(len(design.option))
        rated = np.minimum(classes[every, design.option], classes[every, _last_pieces(design)])
        bearable = np.full(len(network.nodes), np.inf)
        for ends in (network.links.start, network.links.end):
            np.minimum.at(bearable, ends, rated)
        bearable[~network.nodes.tests_pressure_class] = np.inf
        high = np.minimum(self.high, (network.nodes.elevation + bearable)[:, None])
        return np.maximum(self.low - head, head - high).max(axis=0)

    def trimmed(self, design: Design, tolerance: float = 0.0) -> Design:
        """The design with each chosen head no higher than its pipes need."""
        for k, decision in enumerate(self.problem.heads):
            values, head = [choice.head for choice in design.heads], self.heads(design)
            raised = replace(design.heads[k], head=values[k] + 1)
            rise = (
                self.heads(replace(design, choices=(*design.heads[:k], raised, *design.heads[k + 1 :])))
                - head
            )
            moved = rise > 1e-9
            spare = ((head - self.low + tolerance - _HAIR)[moved] / rise[moved]).min(initial=np.inf)
            values[k] = values[k] - spare if values[k] > decision.lowest else decision.lowest
            design = replace(design, choices=head_choices_at(self.problem, values, self.duty))
        return design

    def _runs_as_drawn(self) -> bool:
        """No link is switched, no one-way link is asked for water backwards, no pump is past its curve."""
        tree, kind = self.tree, self.problem.network.links.kind
        if any(((case.closed == tree.is_open) & ~self._is_chosen).any() for case in self.snapshots):
            return False
        forward = np.where(tree.is_reversed[:, None], -self.flow, self.flow)
        one_way = np.isin(kind, (LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP, LinkKind.PRV))
        if (kind == LinkKind.PRV).any() and self.flow.min() < 0:
            return False  # the largest pipes would not give the valve its highest inlet head
        return bool(forward[one_way].min(initial=0) >= 0 and self.gain.min() >= 0)

    def _read_devices(self) -> bool:
        """Ask EPANET what the file's pumps and valves do to the head at these flows."""
        links, tree = self.problem.network.links, self.tree
        devices = np.flatnonzero(~links.is_pipe & tree.is_open & ~self._is_chosen)
        if not len(devices):
            return True
        with Engine(self.problem) as engine:
            engine.apply(replace(self.largest(), option=self.problem.options.count - 1))
            for case, snapshot in enumerate(self.snapshots):
                engine.freeze(snapshot)
                engine.solve(cold=True)
                head = engine.heads()
                self.device_drop[devices, case] = head[tree.up[devices]] - head[tree.down[devices]]
                for link in devices.tolist():
                    state = engine.state_of(link)
                    if state <= LinkState.CLOSED:
                        return False
                    if state == LinkState.ACTIVE and links.kind[link] == LinkKind.PRV:
                        wide_open = MINOR_LOSS * links.minor_loss[link] / links.diameter[link] ** 4
                        self.device_drop[link, case] = wide_open * self.flow[link, case] ** 2
                        self.cap[link, case] = head[tree.down[link]]
        return True


def widened(limits: Limits, tolerance: float) -> Limits:
    """The limits on velocity and head loss as validation reads them: in m/s and in m/km."""
    return replace(
        limits,
        min_velocity=np.maximum(limits.min_velocity - tolerance, 0),
        max_velocity=limits.max_velocity + tolerance,
        max_gradient=limits.max_gradient + tolerance * 1e-3,
    )


def _last_pieces(design: Design) -> Ints:
    option = design.option.copy()
    option[list(design.splits)] = [split.option for split in design.splits.values()]
    return option
