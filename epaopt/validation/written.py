"""The written file as a problem with nothing left to choose. Its added pipes and pieces are ordinary ones."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epaopt.epanet import inp
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network
from epaopt.problem.options import Action, Options, chosen
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Readings

_OF_LINKS = ("min_velocity", "max_velocity", "max_gradient")


class Written:
    """`network` is read back from the bytes, and `problem` runs those very bytes."""

    def __init__(
        self, problem: Problem, design: Design, patched: inp.Patched, original: inp.InpFile | None = None
    ) -> None:
        self._before = before = problem.network
        same = original if original and original.data == patched.data else None
        self.file = same or inp.parse(patched.data, before.name, check_engine=False)
        self.network = after = self.file.network
        self._node = np.array([after.nodes.index[name] for name in before.nodes.ids])
        self._link = np.array([after.links.index[name] for name in before.links.ids])
        self._parallel = {link: after.links.index[name] for link, name in patched.parallel_pipes.items()}
        self._parent = np.full(len(after.links), -1)  # per written link, the link that it stands for
        self._parent[self._link] = np.arange(len(before.links))
        self._parent[list(self._parallel.values())] = list(self._parallel)
        self._parent[[after.links.index[name] for name in patched.pieces.values()]] = list(patched.pieces)
        self._limits: dict[int, Limits] = {}
        self._columns: dict[tuple[str, int], NDArray[Any]] = {}  # so that what was shared stays so
        self._none = Limits.none(after)
        omitted = self._link[chosen(problem.options.action, design.option) == Action.OMIT]
        self.problem = Problem(
            network=replace(after, model=patched.runnable),
            catalog=problem.catalog,
            options=options_as_laid(after, self._pressure_classes(problem, design), omitted),
            loadings=tuple(map(self._loading, problem.loadings)),
            operating_rules=problem.operating_rules and problem.operating_rules.moved(before, after),
            tank_floors=tuple(
                replace(floor, node=int(self._node[floor.node])) for floor in problem.tank_floors
            ),
            margin=problem.margin,
            surge=problem.surge,
        )
        self.design = Design(np.zeros(len(after.links), int))

    def folded(self, readings: Readings) -> Readings:
        """The written network's readings in the order of the problem's own."""
        flow = readings.critical_flow[self._link]
        flow[list(self._parallel)] += readings.critical_flow[list(self._parallel.values())]
        fastest, steepest = self._highest(readings.highest_velocity), self._highest(readings.highest_gradient)
        return replace(
            readings,
            lowest_at=readings.lowest_at.of(self._node),
            highest_at=readings.highest_at.of(self._node),
            governing_pressure=readings.governing_pressure[self._node],
            lowest_pressure=readings.lowest_pressure[self._node],
            highest_pressure=readings.highest_pressure[self._node],
            margin=readings.margin[self._node],
            governing_loading=readings.governing_loading[self._node],
            governing_time=readings.governing_time[self._node],
            highest_velocity=readings.highest_velocity[fastest],
            velocity_at=readings.velocity_at.of(fastest),
            highest_gradient=readings.highest_gradient[steepest],
            gradient_at=readings.gradient_at.of(steepest),
            critical_head=readings.critical_head[self._node],
            critical_flow=flow,
            heads=readings.heads[:, self._node],
        )

    def _highest(self, values: Floats) -> Ints:
        """Per link of the problem, that of its written links which has the highest value."""
        order = np.lexsort((values, self._parent))
        return order[np.searchsorted(self._parent[order], np.arange(len(self._link)), side="right") - 1]

    def _pressure_classes(self, problem: Problem, design: Design) -> Floats:
        table, diameter = problem.options.pressure_class, problem.options.diameter
        rating = self._per_link(chosen(table, design.option), np.inf)
        for link, split in design.splits.items():
            both = np.array([design.option[link], split.option])
            for piece in np.flatnonzero(self._parent == link):
                laid = np.abs(diameter[link, both] - self.network.links.diameter[piece]).argmin()
                rating[piece] = table[link, both[laid]]
        return rating

    def _loading(self, loading: Loading) -> Loading:
        if id(loading.limits) not in self._limits:
            self._limits[id(loading.limits)] = self._moved(loading.limits)
        fire, outage = loading.fire, loading.outage
        is_laid = loading.closes_parallel and outage in self._parallel
        if outage is not None:
            outage = self._parallel[outage] if is_laid else int(self._link[outage])
        return replace(
            loading,
            limits=self._limits[id(loading.limits)],
            base_demands={int(self._node[node]): flow for node, flow in loading.base_demands.items()},
            demand_factors={int(self._node[node]): by for node, by in loading.demand_factors.items()},
            fire=fire and replace(fire, node=int(self._node[fire.node])),
            outage=outage,
            closes_parallel=loading.closes_parallel and not is_laid,
        )

    def _moved(self, limits: Limits) -> Limits:
        names = [name for name, column in vars(limits).items() if isinstance(column, np.ndarray)]
        return replace(self._none, **{name: self._column(name, getattr(limits, name)) for name in names})

    def _column(self, name: str, values: NDArray[Any]) -> Any:
        if (name, id(values)) not in self._columns:
            absent = getattr(self._none, name)
            moved = (
                self._per_link(values, absent[0])
                if name in _OF_LINKS
                else _put(absent.copy(), self._node, values)
            )
            self._columns[name, id(values)] = moved
        return self._columns[name, id(values)]

    def _per_link(self, values: Floats, otherwise: float) -> Floats:
        return np.where(self._parent >= 0, values[self._parent], otherwise)


def _put(into: NDArray[Any], places: Ints, values: NDArray[Any]) -> NDArray[Any]:
    into[places] = values
    return into


def options_as_laid(network: Network, pressure_class: Floats, omitted: Ints) -> Options:
    """`omitted` are the optional pipes that are left out."""
    links = network.links
    zeros = np.zeros((len(links), 1))
    action = np.full(zeros.shape, Action.KEEP)
    action[omitted] = Action.OMIT
    return Options(
        count=np.ones(len(links), int),
        group=np.arange(len(links)),
        action=action,
        size=np.full(zeros.shape, -1),
        diameter=links.diameter[:, None],
        roughness=links.roughness[:, None],
        parallel_diameter=zeros,
        parallel_roughness=zeros,
        pressure_class=pressure_class[:, None],
        price=zeros,
        cost=zeros,
    )
