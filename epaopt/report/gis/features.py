"""What each layer holds: a sheet in the units of the file, and a shape for each of its rows."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epaopt.config.quantities import DIAMETER, GRADIENT, LENGTH, VELOCITY
from epaopt.epanet.inp.geometry import cut, drawn_path
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.network import Law, LinkKind, Network
from epaopt.report.formatting import Formats
from epaopt.report.hydrants import hydrant_sheet
from epaopt.report.layout import on_the_map
from epaopt.report.nodes import node_sheet, readings_before
from epaopt.report.rows import pipe_rows
from epaopt.report.schedule import WORK, ends_of, listed_size, previous_size, product_columns
from epaopt.report.sheet import Column, Sheet, fixed, measured, size_text

WHOLE_NUMBERS = ("Project",)


@dataclass(frozen=True)
class Layer:
    name: str
    geometry: Literal["Point", "LineString"]
    sheet: Sheet
    shapes: list[Floats | None]  # None where the file has no coordinates

    @property
    def fields(self) -> list[tuple[Column, list[Any]]]:
        return list(zip(self.sheet.columns, map(list, zip(*self.sheet.rows, strict=True)), strict=True))


def layers_of(findings: Findings) -> list[Layer]:
    network = findings.problem.network
    known, nodes, hydrants = on_the_map(network), node_sheet(findings), hydrant_sheet(findings)
    paths = [drawn_path(network, link) if known.any() else None for link in range(len(network.links))]
    places = {network.nodes.ids[node]: network.nodes.coordinates[node] for node in np.flatnonzero(known)}
    pipes = _pipes(findings, paths) if findings.design else _pipes_as_drawn(network, paths)
    for link, joint in findings.patched.joints.items() if findings.patched and findings.design else ():
        if (path := paths[link]) is not None:
            places[joint] = _pieces(findings, link, path)[0][-1]
    return [
        pipes,
        Layer("nodes", "Point", nodes, [places.get(str(row[0])) for row in nodes.rows]),
        Layer("hydrants", "Point", hydrants, [places.get(str(row[0])) for row in hydrants.rows]),
        _devices(network, paths),
    ]


def _pipes(findings: Findings, paths: list[Floats | None]) -> Layer:
    network, formats, before = (
        findings.problem.network,
        Formats(findings.problem.network),
        readings_before(findings),
    )
    per_roughness = 1e-3 if network.law is Law.DARCY_WEISBACH else 1.0  # `pipe_rows` has millimetres
    columns = (
        *(Column("Pipe"), Column("Original pipe"), Column("From"), Column("To"), Column("Work")),
        *(measured("Previous size", DIAMETER, formats), *product_columns(formats)),
        measured("Inner diameter", DIAMETER, formats),
        *(
            Column(title, size_text, factor=network.roughness_unit)
            for title in ("Previous roughness", "Roughness")
        ),
        measured("Length", LENGTH, formats),
        *(measured("Previous velocity", VELOCITY, formats), measured("Top velocity", VELOCITY, formats)),
        *(measured("Previous head loss", GRADIENT, formats), measured("Top head loss", GRADIENT, formats)),
        *(Column("Cost", fixed(2)), Column("Project", fixed(0))),
    )
    by_link, rows, shapes = defaultdict(list), [], list[Floats | None]()
    for row in pipe_rows(findings):
        by_link[network.links.index[row["original_pipe"]]].append(row)
    for link, own in by_link.items():
        path = paths[link]
        shapes += [None] * len(own) if path is None else _pieces(findings, link, path)[: len(own)]
        for row in own:
            previous = previous_size(findings, row)
            was = before if previous else None
            rows.append(
                (
                    *(
                        row["pipe"],
                        row["original_pipe"],
                        *ends_of(findings, row),
                        WORK[row["action"]],
                        previous,
                    ),
                    *(listed_size(row), row["material"], row["pressure_class_m"], row["class_name"]),
                    *(row["diameter_mm"] / 1e3, previous and network.links.roughness[link]),
                    *(row["roughness"] and row["roughness"] * per_roughness, row["length_m"]),
                    *(was and was.highest_velocity[link], row["max_velocity_m_s"]),
                    was and was.highest_gradient[link],
                    row["max_headloss_m_per_km"] and row["max_headloss_m_per_km"] / 1e3,
                    *(row["cost"], None if row["action"] == "keep" else findings.project_of.get(link)),
                )
            )
    return Layer("pipes", "LineString", Sheet.of("Pipes", columns, rows), shapes)


def _pieces(findings: Findings, link: int, path: Floats) -> list[Floats]:
    """In the order of the link's rows. A parallel pipe takes the route of the old one."""
    assert findings.design is not None
    split = findings.design.splits.get(link)
    return cut(path, 1 - split.share) if split else [path, path]


def _pipes_as_drawn(network: Network, paths: list[Floats | None]) -> Layer:
    links, formats = network.links, Formats(network)
    columns = (
        *(Column("Pipe"), Column("From"), Column("To")),
        *(measured("Size", DIAMETER, formats), measured("Length", LENGTH, formats)),
    )
    pipes = np.flatnonzero(links.is_pipe).tolist()
    rows = ((*_named(network, link), links.diameter[link], links.length[link]) for link in pipes)
    return Layer("pipes", "LineString", Sheet.of("Pipes", columns, rows), [paths[link] for link in pipes])


def _devices(network: Network, paths: list[Floats | None]) -> Layer:
    """Pumps and valves, without which the lines would not join up."""
    devices = np.flatnonzero(~network.links.is_pipe).tolist()
    kinds = (LinkKind(network.links.kind[link]).name.replace("PUMP", "pump") for link in devices)
    rows = ((*_named(network, link), kind) for link, kind in zip(devices, kinds, strict=True))
    sheet = Sheet.of("Devices", [Column(title) for title in ("Device", "From", "To", "Kind")], rows)
    return Layer("devices", "LineString", sheet, [paths[link] for link in devices])


def _named(network: Network, link: int) -> tuple[str, str, str]:
    links, ids = network.links, network.nodes.ids
    return links.ids[link], ids[links.start[link]], ids[links.end[link]]
