"""Keeps, of a very long run, only the steps that a limit or a report can ask for.

These are the steps at which some node or pipe has its lowest or highest value, at which something first
happens, and an even spread for the charts. Pumps, valves and sources are kept at every step.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from epaopt.epanet.toolkit.library import LinkState
from epaopt.problem.arrays import Floats, Ints, new_lows
from epaopt.problem.network import LinkKind, Network
from epaopt.simulation.results import SimulationResults
from epaopt.simulation.supply import Events

MOST_VALUES = 8_000_000  # steps times nodes and links, up to which a run is kept whole
BLOCK_VALUES = 250_000
_EVEN_STEPS = 400
_NEGATIVE = -5e-3  # m
_WIDE = "head", "flow", "shut", "lapsed"  # tables with a column for each node or link


class Columns:
    """A table of which only some columns were kept. `table[rows, columns]` raises for any other."""

    def __init__(self, kept: Ints, values: np.ndarray) -> None:
        self._place, self._values = {column: place for place, column in enumerate(kept.tolist())}, values

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        rows, columns = key
        places = [self._place[column] for column in np.ravel(columns).tolist()]
        return self._values[rows, np.array(places, int) if np.ndim(columns) else places[0]]


class Condenser:
    """Takes a run block by block, in order."""

    def __init__(self, network: Network) -> None:
        self._network, nodes, links = network, network.nodes, network.links
        self._links = np.flatnonzero(~links.is_pipe)
        pumps = links.kind == LinkKind.PUMP
        self._nodes = np.unique([*np.flatnonzero(~nodes.is_junction), *links.start[pumps], *links.end[pumps]])
        self._narrow: list[SimulationResults] = []
        self._rows: dict[int, list[np.ndarray]] = {}  # by step, its row of each wide table
        self._least: Floats = np.zeros(0)  # per score
        self._step_of = np.zeros(0, int)
        self._even: dict[int, int] = {}  # by part of the period, its first step
        self._count = 0
        self._volume, self._last_flow, self._last_time = np.zeros(len(links)), np.zeros(len(links)), 0

    def add(self, block: SimulationResults) -> None:
        lapsed = np.zeros(block.head.shape, bool) if block.lapsed is None else block.lapsed
        first, self._count = self._count, self._count + len(block.times)
        self._note_extremes(block, first)
        parts = np.unique(block.times * _EVEN_STEPS // max(self._network.duration, 1), return_index=True)
        for part, row in zip(*(column.tolist() for column in parts), strict=True):
            self._even.setdefault(part, first + row)
        tables = block.head, block.flow, block.shut, lapsed
        self._rows = {
            step: self._rows[step] if step < first else [table[step - first].copy() for table in tables]
            for step in sorted({*self._step_of.tolist(), *self._even.values(), self._count - 1})
        }
        spans = np.diff(block.times, prepend=self._last_time if first else block.times[0])
        self._volume += spans[0] * self._last_flow + spans[1:] @ block.flow[:-1]
        self._last_flow, self._last_time = block.flow[-1].copy(), block.times[-1]
        head, flow, shut = block.head[:, self._nodes], block.flow[:, self._links], block.shut[:, self._links]
        self._narrow.append(replace(block, head=head, flow=flow, shut=shut, lapsed=None))

    def results(self) -> SimulationResults:
        whole, steps = _joined(self._narrow), list(self._rows)
        tables: dict[str, Any] = {name: getattr(whole, name)[steps] for name in _tables_of(whole)}
        tables.update(zip(_WIDE, map(np.array, zip(*self._rows.values(), strict=True)), strict=True))
        if not tables["lapsed"].any():
            tables["lapsed"] = None
        columns: dict[str, Any] = {
            name: Columns(kept, getattr(whole, name))
            for name, kept in (("head", self._nodes), ("flow", self._links), ("shut", self._links))
        }
        mean_flow = self._volume / span if (span := np.ptp(whole.times)) else self._last_flow
        return replace(whole, **tables, condensed_from=replace(whole, **columns, given_mean_flow=mean_flow))

    def _note_extremes(self, block: SimulationResults, first: int) -> None:
        """Each column of each table of scores wants the first step at which it is least."""
        nodes, links = self._network.nodes, self._network.links
        idle, low = block.shut, block.heads_or(np.inf)
        if block.lapsed is not None:
            idle = idle | block.lapsed[:, links.start] | block.lapsed[:, links.end]
        drop = block.head.take(links.start, axis=1) - block.head.take(links.end, axis=1)
        flow = np.abs(block.flow)
        of_links = [flow, -flow, np.copysign(drop, -1, out=drop)]
        for table in of_links:
            np.putmask(table, idle, np.inf)
        scores = [
            low,
            -block.heads_or(-np.inf),
            *of_links,
            low >= nodes.elevation + _NEGATIVE,
            *(block.valve_state != state for state in LinkState),
        ]
        if not first:
            count = sum(table.shape[1] for table in scores)
            self._least, self._step_of = np.full(count, np.inf), np.zeros(count, int)
        start = 0
        for table in scores:
            new, rows = new_lows(table, self._least[start : start + table.shape[1]])
            self._least[start + new], self._step_of[start + new] = table[rows, new], first + rows
            start += table.shape[1]


def _tables_of(results: SimulationResults) -> list[str]:
    """The fields with a row for each step."""
    return [field.name for field in fields(results) if isinstance(getattr(results, field.name), np.ndarray)]


def _joined(blocks: list[SimulationResults]) -> SimulationResults:
    def first_events(name: str) -> Events:
        found: Events = {}
        for block in blocks:
            found |= {node: event for node, event in getattr(block, name).items() if node not in found}
        return found

    tables: dict[str, Any] = {
        name: np.concatenate([getattr(one, name) for one in blocks]) for name in _tables_of(blocks[0])
    }
    unbalanced = [block.unbalanced_at for block in blocks if block.unbalanced_at is not None]
    return replace(
        blocks[-1],
        **tables,
        unserved=first_events("unserved"),
        empty_tanks=first_events("empty_tanks"),
        trapped=first_events("trapped"),
        unbalanced_at=min(unbalanced, default=None),
        warnings=tuple(warning for block in blocks for warning in block.warnings),
        pump_trouble=tuple(trouble for block in blocks for trouble in block.pump_trouble),
    )
