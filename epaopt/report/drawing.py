"""What a map shows, whoever paints it: a stroke for each link of the written file, a dot for each node."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epaopt.epanet.inp.geometry import beside, cut
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.fire_table import HydrantReading
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.verdict import Verdict
from epaopt.report.formatting import Formats
from epaopt.report.hydrants import failure, shown_table
from epaopt.report.layout import on_the_map, positions
from epaopt.report.rows import pipe_rows
from epaopt.report.schedule import listed_size


@dataclass(frozen=True, eq=False)
class Stroke:
    name: str
    link: int
    path: Floats
    size: float | None = None  # None for a pump or a valve
    row: dict[str, Any] | None = None  # of `pipe_rows`, where there is a design


@dataclass(frozen=True, eq=False)
class Drawing:
    """Without a design it shows the network as given."""

    findings: Findings
    points: Floats

    @classmethod
    def of(cls, findings: Findings) -> "Drawing":
        return cls(findings, positions(findings.problem.network))

    @property
    def network(self) -> Network:
        return self.findings.problem.network

    @cached_property
    def formats(self) -> Formats:
        return Formats(self.network)

    @property
    def verdict(self) -> Verdict | None:
        return self.findings.verdict if self.findings.design else self.findings.before.verdict

    @cached_property
    def minimum(self) -> Floats:
        """Per node, the stated minimum pressure in the case that governs it; NaN where there is none."""
        minimum = np.full(len(self.points), np.nan)
        if self.verdict is not None:
            governing = self.verdict.readings.governing_loading
            for position in np.unique(governing):
                limits = self.findings.problem.loadings[position].limits
                here = (governing == position) & limits.min_stated
                minimum[here] = limits.min_pressure[here]
        return minimum

    @cached_property
    def faults(self) -> dict[tuple[str, str], str]:
        """The worst violation of each element, by its kind and ID. A hydrant fails if its fire does."""
        unmet = self.findings.verdict.unmet if self.findings.verdict and self.findings.design else ()
        misses = reversed([*self.findings.violations, *unmet])
        worst = {(miss.element_kind, miss.element): miss for miss in misses}
        faults: dict[tuple[str, str], str] = {
            key: self.formats.violation(miss) for key, miss in worst.items()
        }
        table = self.findings.fire_table
        return faults | {
            ("node", one.node): failure(one, self.formats) for one in (table.failing if table else ())
        }

    @cached_property
    def hydrants(self) -> dict[str, HydrantReading]:
        """By node, its worst fire."""
        table = shown_table(self.findings)
        return table.worst if table else {}

    @cached_property
    def strokes(self) -> list[Stroke]:
        links, rows = self.network.links, dict[int, list[dict[str, Any]]]()
        for row in pipe_rows(self.findings):
            rows.setdefault(links.index[row["original_pipe"]], []).append(row)
        strokes = []
        for link, path in enumerate(self._paths()):
            if link in rows:
                pieces = zip(rows[link], self._pieces(link, path), strict=False)
                strokes += [Stroke(row["pipe"], link, piece, listed_size(row), row) for row, piece in pieces]
            else:
                size = float(links.diameter[link]) if links.is_pipe[link] else None
                strokes.append(Stroke(links.ids[link], link, path, size))
        return strokes

    @cached_property
    def devices(self) -> dict[str, list[int]]:
        """The strokes that are pumps and valves."""
        found: dict[str, list[int]] = {"Pump": [], "Valve": []}
        for at, stroke in enumerate(self.strokes):
            if stroke.size is None:
                found["Pump" if self.network.links.kind[stroke.link] == LinkKind.PUMP else "Valve"].append(at)
        return found

    @cached_property
    def surveyed(self) -> Bools:
        return on_the_map(self.network)

    def _paths(self) -> list[Floats]:
        """Straight links between the same two nodes are bowed apart."""
        links, paths, straight = self.network.links, [], Counter[frozenset[int]]()
        for link, (start, end) in enumerate(zip(links.start.tolist(), links.end.tolist(), strict=True)):
            path = self.points[[start, end]]
            if link in links.vertices and self.surveyed[start] and self.surveyed[end]:
                path = np.vstack([path[0], links.vertices[link], path[1]])
            else:
                for _ in range(min(straight[frozenset((start, end))], 4)):
                    path = _bowed(path)
                straight[frozenset((start, end))] += 1
            paths.append(path)
        return paths

    def _pieces(self, link: int, path: Floats) -> list[Floats]:
        """In the order of the link's rows."""
        assert self.findings.design is not None and self.findings.patched is not None
        if split := self.findings.design.splits.get(link):
            return cut(path, 1 - split.share)
        return [path, _bowed(path)] if link in self.findings.patched.parallel_pipes else [path]


def _bowed(path: Floats) -> Floats:
    return np.vstack([path[0], beside(path), path[-1]])
