"""How a change of inflow at one step carries into the tanks' levels at later ones."""

import ctypes
from copy import copy

import numpy as np

from epaopt.epanet.toolkit.library import Count, NodeValue
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.levels import LevelsChoice
from epaopt.problem.decisions.tank import TankChoice
from epaopt.problem.design import Design
from epaopt.problem.network import NodeKind
from epaopt.simulation.engine import Engine
from epaopt.simulation.laws import area
from epaopt.simulation.simulator import SimulationResults

_RULE_NODE, _RULE_HEAD, _RULE_GRADE, _RULE_PRESSURE = 6, 1, 2, 4  # EPANET's codes
_SPARE_LEVEL = 0.05  # m
_FEW_SWITCHES = 12
_MOST_GROWTH = 10  # times the level that the extra inflow would add to the smallest tank
_ROUNDING = 1.5  # seconds: EPANET's steps are whole ones


class Tanks:
    """`marks` are the heads of each tank at which something switches: its brim, its bottom, its controls."""

    def __init__(self, engine: Engine, is_frozen: bool = False) -> None:
        network, project = engine.network, engine.project
        nodes, links, unit = network.nodes, network.links, network.units.length
        self.nodes = np.flatnonzero((nodes.kind == NodeKind.TANK) & (not is_frozen))
        diameter, least, most, first = (
            np.array(
                [
                    project.real("getnodevalue", engine.node_index(tank), what) * unit
                    for tank in self.nodes.tolist()
                ]
            )
            for what in (
                NodeValue.TANK_DIAMETER,
                NodeValue.MIN_LEVEL,
                NodeValue.MAX_LEVEL,
                NodeValue.TANK_LEVEL,
            )
        )
        self._ground = ground = nodes.elevation[self.nodes]
        self.area, self.bottom, self.brim = np.maximum(area(diameter), 1e-6), ground + least, ground + most
        self.filling = links.into(self.nodes)
        self.links = np.flatnonzero(self.filling.any(axis=1))
        self.usual_heads = np.full((2, len(nodes)), np.inf)  # that the search keeps them between
        self.usual_heads[0, self.nodes] = np.minimum(
            self.bottom + _SPARE_LEVEL, ground + first - _SPARE_LEVEL
        )
        self.usual_heads[1, self.nodes] = self.brim - _SPARE_LEVEL
        place = {engine.node_index(tank): k for k, tank in enumerate(self.nodes.tolist())}
        marks = [*enumerate(self.bottom), *enumerate(self.brim)]
        for node, value, is_head in _thresholds(engine):
            if node in place:
                marks.append((place[node], value * unit + (0 if is_head else ground[place[node]])))
        self._marked = np.array([tank for tank, _ in marks], int)
        self._marks = np.array([head for _, head in marks])

    def __len__(self) -> int:
        return len(self.nodes)

    def under(self, design: Design) -> "Tanks":
        """With the design's diameters, floors and switching levels."""
        chosen, place = copy(self), {node: k for k, node in enumerate(self.nodes.tolist())}
        chosen.area, rise = self.area.copy(), np.zeros(len(self))
        for choice in design.choices:
            if isinstance(choice, TankChoice) and (k := place.get(choice.index)) is not None:
                chosen.area[k], rise[k] = area(np.array(choice.diameter)), choice.elevation - self._ground[k]
            elif isinstance(choice, LevelsChoice) and (k := place.get(choice.tank)) is not None:
                chosen._marks = np.append(chosen._marks, self._ground[k] + np.ravel(choice.levels))
                chosen._marked = np.append(chosen._marked, [k] * 2 * len(choice.levels))
        chosen.bottom, chosen.brim, chosen._marks = (
            self.bottom + rise,
            self.brim + rise,
            chosen._marks + rise[chosen._marked],
        )
        return chosen

    def switch_often(self, results: SimulationResults) -> bool:
        """Whether any but a gentle change would scramble the order of the switches."""
        return self.switch_count(results) > _FEW_SWITCHES

    def switch_count(self, results: SimulationResults) -> int:
        return sum(map(len, self._switches(results, results.flow @ self.filling / self.area).values()))

    def carry(self, results: SimulationResults, steps: Ints, nearest: Ints, feedback: Floats) -> Floats:
        """(steps, tanks, steps * tanks): the levels at each of `steps` per extra inflow at each of them.

        Every step of the run behaves as its `nearest` among them. There, `feedback[k]` is the change of
        the inflows per change of the levels.
        """
        if not self.switch_often(results):
            carried = self._carried(results, steps, nearest, feedback, is_timed=True)
            if np.abs(carried).max() <= _MOST_GROWTH * np.ptp(results.times) / self.area.min():
                return carried
        return self._carried(results, steps, nearest, feedback, is_timed=False)

    def _carried(
        self, results: SimulationResults, steps: Ints, nearest: Ints, feedback: Floats, is_timed: bool
    ) -> Floats:
        """Unless `is_timed`, a switch makes its tank forget the past and leaves the others alone.

        That is wrong in detail, but its errors do not grow from switch to switch.
        """
        count, spans = len(self), np.diff(results.times)
        rate = results.flow @ self.filling / self.area
        switches = self._switches(results, rate)
        place = {step: k for k, step in enumerate(steps.tolist())}
        carried, now = (
            np.zeros((len(steps), count, len(steps) * count)),
            np.zeros((count, len(steps) * count)),
        )
        pull = feedback / self.area[:, None]
        stiffness, own = np.abs(pull).sum(axis=2).max(axis=1), np.eye(count)
        for step, span in enumerate(spans.tolist(), 1):
            k = nearest[step - 1]
            is_stiff = span * stiffness[k] > 1
            if not is_stiff:
                now += span * pull[k] @ now
            now[:, k * count : (k + 1) * count] += own * (span * (rate[step - 1] != 0) / self.area)
            if is_stiff:
                now = np.linalg.inv(own - span * pull[k]) @ now
            for tank in switches.get(step, ()):
                if step in place and self._is_spent(results, step, tank):
                    carried[place[step], tank] = now[tank]
                if is_timed:  # the switch comes sooner or later, and all tanks feel that
                    now -= np.outer((rate[step - 1] - rate[step]) / rate[step - 1, tank], now[tank])
                else:
                    now[tank] = 0
            if step in place:
                # A step that a switch begins moves with it, so that tank's level is the same there.
                moving = np.isin(np.arange(count), switches.get(step, ()))
                carried[place[step], ~moving] = now[~moving]
        return carried

    def _is_spent(self, results: SimulationResults, step: int, tank: int) -> bool:
        return bool(results.head[step, self.nodes[tank]] < self.bottom[tank] + 1e-3)

    def _switches(self, results: SimulationResults, rate: Floats) -> dict[int, list[int]]:
        """By step, the tanks whose level has just switched a link."""
        steps = 1 + np.flatnonzero((results.shut[1:] != results.shut[:-1]).any(axis=1))
        levels = results.head[:, self.nodes[self._marked]] - self._marks
        coming = rate[steps - 1][:, self._marked]
        crossed = (levels[steps - 1] * coming < 0) & ((levels[steps] + _ROUNDING * coming) * coming >= 0)
        return {
            int(step): np.unique(self._marked[marks]).tolist()
            for step, marks in zip(steps, crossed, strict=True)
            if marks.any()
        }


def _thresholds(engine: Engine) -> list[tuple[int, float, bool]]:
    """(EPANET's node, value, whether that is a head and not a level) of each control and premise."""
    project, found = engine.project, []
    node, kind, variable, premises, unused = (ctypes.c_int() for _ in range(5))
    value, setting = ctypes.c_double(), ctypes.c_double()

    def read(function: str, indices: tuple[int, ...], *outputs: ctypes.c_int | ctypes.c_double) -> None:
        project.call(function, *indices, *(ctypes.byref(output) for output in outputs))

    for control in range(1, project.integer("getcount", Count.CONTROLS) + 1):
        read("getcontrol", (control,), unused, unused, setting, node, value)
        found.append((node.value, value.value, False))
    for rule in range(1, project.integer("getcount", Count.RULES) + 1):
        read("getrule", (rule,), premises, unused, unused, setting)
        for premise in range(1, premises.value + 1):
            read("getpremise", (rule, premise), unused, kind, node, variable, unused, unused, value)
            if kind.value == _RULE_NODE and _RULE_HEAD <= variable.value <= _RULE_PRESSURE:
                found.append((node.value, value.value, variable.value in (_RULE_HEAD, _RULE_GRADE)))
    return found
