"""A design pipe by pipe and node by node, in SI. Each key names its unit."""

from collections.abc import Iterator
from math import isfinite
from typing import Any

import numpy as np

from epaopt.epanet.inp.drawing import PARALLEL_TAG
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.decisions.tank import elevations
from epaopt.problem.network import Law, NodeKind
from epaopt.problem.options import Action, chosen
from epaopt.problem.verdict import When

PIPE_COLUMNS = (
    "pipe",
    "original_pipe",
    "action",
    "diameter_mm",
    "length_m",
    "cost",
    "roughness",
    "material",
    "nominal_diameter_mm",
    "pressure_class_m",
    "previous_diameter_mm",
    "max_velocity_m_s",
    "max_headloss_m_per_km",
    "velocity_loading",
    "velocity_time_s",
    "headloss_loading",
    "headloss_time_s",
    "class_name",
)
NODE_COLUMNS = (
    "node",
    "kind",
    "elevation_m",
    "pressure_m",
    "highest_pressure_m",
    "required_pressure_m",
    "margin_m",
    "loading",
    "time_s",
    "highest_loading",
    "highest_time_s",
    "lowest_pressure_m",
    "lowest_loading",
    "lowest_time_s",
)


def pipe_rows(findings: Findings, among: list[int] | None = None) -> list[dict[str, Any]]:
    """One row for each pipe of the written file: parallel pipes and split pieces have their own."""
    if findings.design is None:
        return []
    pipes = np.flatnonzero(findings.problem.network.links.is_pipe).tolist() if among is None else among
    unpriced = set(findings.unpriced)
    return [
        row | {"cost": None} if link in unpriced else row for link in pipes for row in _pieces(findings, link)
    ]


def pipes_alike(findings: Findings) -> list[Ints]:
    """Groups of pipes that get the same work in the same product. A split pipe is a group of its own."""
    if findings.design is None:
        return []
    design, options, links = findings.design, findings.problem.options, findings.problem.network.links
    apart = np.array([-1 - (tag == PARALLEL_TAG) for tag in links.tags])
    apart[list(findings.unpriced)] -= 2
    apart[list(design.splits)] = list(design.splits)
    tables = options.action, options.size, options.diameter, options.parallel_diameter
    traits = np.column_stack([apart, *(chosen(table, design.option) for table in tables)])
    pipes = np.flatnonzero(links.is_pipe)
    kinds, kind = np.unique(traits[pipes], axis=0, return_inverse=True)
    ends = np.cumsum(np.bincount(kind.ravel()))[:-1]
    return np.split(pipes[np.argsort(kind.ravel(), kind="stable")], ends) if len(kinds) else []


def node_rows(findings: Findings) -> list[dict[str, Any]]:
    """`pressure_m`, the minimum and the margin are those of the least margin; or without any, the lowest."""
    if findings.design is None or findings.verdict is None:
        return []
    nodes, loadings, readings = (
        findings.problem.network.nodes,
        findings.problem.loadings,
        findings.verdict.readings,
    )
    elevation = elevations_of(findings)
    governing, rows = When(readings.governing_loading, readings.governing_time), []
    for node, name in enumerate(nodes.ids):
        case, bound = loadings[readings.governing_loading[node]], isfinite(readings.margin[node])
        values = (
            name,
            NodeKind(nodes.kind[node]).name.lower(),
            plain(elevation[node]),
            plain((readings.governing_pressure if bound else readings.lowest_pressure)[node]),
            plain(readings.highest_pressure[node]),
            plain(case.limits.min_pressure[node]),
            plain(readings.margin[node]),
            *_when(findings, governing if bound else readings.lowest_at, node),
            *_when(findings, readings.highest_at, node),
            plain(readings.lowest_pressure[node]),
            *_when(findings, readings.lowest_at, node),
        )
        rows.append(dict(zip(NODE_COLUMNS, values, strict=True)))
    return rows


def elevations_of(findings: Findings) -> Floats:
    """Of the nodes, with the floor that the design gives each tank."""
    return elevations(findings.problem.network, findings.design.choices if findings.design else ())


def plain(value: float | None, scale: float = 1.0) -> float | None:
    """Without the noise of unit conversion; None for what JSON cannot hold."""
    return float(f"{value * scale:.12g}") if value is not None and isfinite(value) else None


def _when(findings: Findings, when: When, element: int) -> tuple[str, int]:
    return findings.problem.loadings[when.loading[element]].name, int(when.time[element])


def _pieces(findings: Findings, link: int) -> Iterator[dict[str, Any]]:
    design, patched, options = findings.design, findings.patched, findings.problem.options
    assert design is not None and patched is not None
    name, option = findings.problem.network.links.ids[link], int(design.option[link])
    if split := design.splits.get(link):
        yield _row(findings, name, link, option, 1 - split.share)
        yield _row(findings, patched.pieces[link], link, split.option, split.share)
    elif options.action[link, option] == Action.PARALLEL:
        kept = {
            "action": "keep",
            "cost": 0.0,
            "material": None,
            "nominal_diameter_mm": None,
            "pressure_class_m": None,
            "class_name": None,
        }
        yield _row(findings, name, link, option) | kept
        yield _row(findings, patched.parallel_pipes[link], link, option) | {
            "diameter_mm": plain(options.parallel_diameter[link, option], 1e3),
            "roughness": _roughness(findings, options.parallel_roughness[link, option]),
            "previous_diameter_mm": None,
        }
    elif options.action[link, option] == Action.OMIT:
        drawn = plain(findings.built.file.network.links.diameter[link], 1e3)
        yield _row(findings, name, link, option) | {"diameter_mm": drawn}
    elif _is_checked_parallel(findings, link):
        yield _row(findings, name, link, option) | {"action": "parallel", "previous_diameter_mm": None}
    else:
        yield _row(findings, name, link, option)


def _is_checked_parallel(findings: Findings, link: int) -> bool:
    """In a written design a parallel pipe is like any other, but for its tag."""
    problem = findings.problem
    is_paid_for = problem.options.action[link, 0] == Action.NEW
    return findings.command == "check" and is_paid_for and problem.network.links.tags[link] == PARALLEL_TAG


def _row(findings: Findings, name: str, link: int, option: int, share: float = 1.0) -> dict[str, Any]:
    assert findings.verdict is not None
    options, links, readings = (
        findings.problem.options,
        findings.problem.network.links,
        findings.verdict.readings,
    )
    position = options.size[link, option]
    size = findings.problem.catalog.sizes[position] if position >= 0 else None
    values = (
        name,
        links.ids[link],
        Action(options.action[link, option]).name.lower(),
        plain(options.diameter[link, option], 1e3),
        plain(links.length[link], share),
        plain(options.price[link, option], share),
        _roughness(findings, options.roughness[link, option]),
        (size and size.material) or None,
        size and plain(size.nominal_diameter, 1e3),
        size and plain(size.pressure_class),
        None if (options.action[link] == Action.OMIT).any() else plain(links.diameter[link], 1e3),
        plain(readings.highest_velocity[link]),
        plain(readings.highest_gradient[link], 1e3),
        *_when(findings, readings.velocity_at, link),
        *_when(findings, readings.gradient_at, link),
        (size and size.class_name) or None,
    )
    return dict(zip(PIPE_COLUMNS, values, strict=True))


def _roughness(findings: Findings, value: float) -> float | None:
    """C, n, or under Darcy-Weisbach millimetres."""
    return plain(value, 1e3 if findings.problem.network.law is Law.DARCY_WEISBACH else 1.0)
