"""The limits that a study states, node by node and pipe by pipe."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from epaopt.config.headers import Column
from epaopt.config.names import junctions_named, tag_in
from epaopt.config.quantities import GRADIENT, PRESSURE, VELOCITY, to_si
from epaopt.config.sheets import TableSource
from epaopt.config.study import LimitKeys
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.limits import Limits
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

NODE = Column("node", r"(?:node|junction)s?(?: ?(?:id|name|no|number))?|id")
MIN_PRESSURE = Column(
    "min_pressure_m",
    r"(?:min|minimum|required) ?(?:pressure(?: head)?|p)|(?:pressure|p) ?min(?:imum)?",
    PRESSURE,
    names_with_unit="min|minimum",
)
MAX_PRESSURE = Column(
    "max_pressure_m",
    r"(?:max|maximum) ?(?:pressure(?: head)?|p)|(?:pressure|p) ?max(?:imum)?",
    PRESSURE,
    names_with_unit="max|maximum",
)
_LAYOUT = Layout((NODE, MIN_PRESSURE, MAX_PRESSURE), ((NODE,), (MIN_PRESSURE, MAX_PRESSURE)))
_KINDS = {
    "min_pressure": PRESSURE,
    "max_pressure": PRESSURE,
    "min_velocity": VELOCITY,
    "max_velocity": VELOCITY,
    "max_headloss": GRADIENT,
}


@dataclass(frozen=True, kw_only=True)
class LimitRules:
    """Limits in SI, as they were stated."""

    min_pressure: float = -inf
    max_pressure: float = inf
    min_velocity: float = 0.0
    max_velocity: float = inf
    max_headloss: float = inf
    at_all_junctions: bool = False
    node_min: dict[int, float] = field(default_factory=dict)
    node_max: dict[int, float] = field(default_factory=dict)

    def with_keys(self, keys: LimitKeys, network: Network, within: str = "") -> "LimitRules":
        """With the limits that a study or one of its cases gives."""
        stated: dict[str, float] = {}
        with Faults() as faults:
            for key, kind in _KINDS.items():
                if (value := getattr(keys, key)) is not None:
                    with faults.caught():
                        stated[key] = to_si(value, kind, network, within + key)
                        if kind is not PRESSURE and stated[key] < (0 if key == "min_velocity" else 1e-9):
                            raise InputError(
                                f"{within}{key}: {quoted(value)} is too low. Write a positive number."
                            )
        rules = replace(self, **stated)  # type: ignore[arg-type]
        for what in ("pressure", "velocity"):
            if getattr(rules, f"min_{what}") > getattr(rules, f"max_{what}"):
                raise InputError(f"{within}min_{what} is above max_{what}. Lower the one or raise the other.")
        return rules

    def capped(self) -> "LimitRules":
        """For an emergency: no node needs more than the general minimum; a lower one of its own stays."""
        return replace(
            self, node_min={node: min(own, self.min_pressure) for node, own in self.node_min.items()}
        )

    def limits(self, network: Network, draws_water: Bools) -> Limits:
        nodes, is_pipe = network.nodes, network.links.is_pipe
        junctions = nodes.is_junction & ~nodes.is_joint
        bound = junctions & (draws_water | self.at_all_junctions)
        lowest = _per_node(np.where(bound, self.min_pressure, -inf), self.node_min)
        highest = _per_node(np.where(junctions, self.max_pressure, inf), self.node_max)
        for node in np.flatnonzero(lowest > highest)[:1]:
            raise InputError(
                f"Node {quoted(nodes.ids[node])}: its minimum pressure, {lowest[node]:g} m, is above "
                f"its maximum, {highest[node]:g} m. Give it both in the node limits."
            )
        return Limits(
            min_pressure=lowest,
            max_pressure=highest,
            min_stated=np.isfinite(lowest),
            max_stated=np.isfinite(highest),
            min_velocity=np.where(is_pipe, self.min_velocity, 0.0),
            max_velocity=np.where(is_pipe, self.max_velocity, inf),
            max_gradient=np.where(is_pipe, self.max_headloss, inf),
        )


class NodeValues:
    """One column of a table, by node. The row of an ID overrides that of its tag."""

    def __init__(self, column: Column, names: Column = NODE) -> None:
        self._column, self._names = column, names
        self._by_tag, self._by_id = dict[int, float](), dict[int, float]()

    @property
    def values(self) -> dict[int, float]:
        return self._by_tag | self._by_id

    def note(self, record: TableRow) -> None:
        name, value, network = record.text(self._names), record.number(self._column), record.table.network
        values = self._by_id if tag_in(name, network.nodes) is None else self._by_tag
        for node in junctions_named(name, network, record.place):
            if value is not None and values.setdefault(node, value) != value:
                header = self._column.header
                raise record.fault(
                    f"node {quoted(name)} has another {header} on an earlier row. Keep one of them."
                )


def read_node_limits(source: TableSource, network: Network) -> LimitRules:
    minima, maxima = NodeValues(MIN_PRESSURE), NodeValues(MAX_PRESSURE)

    def take(record: TableRow) -> None:
        if record.number(MIN_PRESSURE) is not None or record.number(MAX_PRESSURE) is not None:
            minima.note(record)
            maxima.note(record)

    Table(source, _LAYOUT, network).read(take)
    return LimitRules(node_min=minima.values, node_max=maxima.values)


def _per_node(general: Floats, own: dict[int, float]) -> Floats:
    general[list(own)] = list(own.values())
    return general
