"""The bill of quantities and the schedule of changed pipes."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from epaopt.config.quantities import DIAMETER, GRADIENT, LENGTH, PRESSURE, VELOCITY
from epaopt.pipeline.findings import Findings
from epaopt.report.formatting import Formats
from epaopt.report.rows import pipe_rows, pipes_alike
from epaopt.report.sheet import Column, Sheet, fixed, measured, size_text

WORK = {
    "new": "New pipe",
    "parallel": "Parallel pipe",
    "clean": "Clean and line",
    "keep": "Kept",
    "omit": "Left out",
}


@dataclass(frozen=True, kw_only=True)
class BillLine:
    """In SI."""

    action: str
    diameter: float  # nominal, where the catalogue has one
    material: str
    pressure_class: float | None
    class_name: str
    pipes: int
    length: float
    cost: float | None  # None for a size that has no price


def listed_size(row: dict[str, Any]) -> float:
    """The size by which one of `pipe_rows` is ordered, in metres."""
    return float(row["nominal_diameter_mm"] or row["diameter_mm"]) / 1e3


def bill_lines(findings: Findings) -> list[BillLine]:
    groups, problem = defaultdict(list), findings.problem
    for links in pipes_alike(findings):  # one row stands for them all, as a city has very many
        assert findings.design is not None
        for row in _changed(findings, [int(links[0])]):
            if len(links) > 1:
                row["length_m"] = float(problem.network.links.length[links].sum())
                price = float(problem.options.price[links, findings.design.option[links]].sum())
                row["cost"] = None if row["cost"] is None else price
            key = row["action"], listed_size(row), row["material"] or "", row["pressure_class_m"] or 0
            groups[*key, row["class_name"] or ""].append(row | {"pipes": len(links)})
    return [
        BillLine(
            action=action,
            diameter=diameter,
            material=material,
            pressure_class=rating or None,
            class_name=class_name,
            pipes=sum(row["pipes"] for row in rows),
            length=sum(row["length_m"] for row in rows),
            cost=_sum([row["cost"] for row in rows]),
        )
        for (action, diameter, material, rating, class_name), rows in sorted(groups.items())
    ]


def bill(findings: Findings) -> Sheet:
    formats, lines = Formats(findings.problem.network), bill_lines(findings)
    columns = (
        Column("Work"),
        *product_columns(formats),
        Column("Pipes", fixed(0)),
        measured("Length", LENGTH, formats, 1),
        Column("Rate", fixed(2), f"per {formats.label(LENGTH)}", 1 / formats.factor(LENGTH)),
        cost_column([line.cost for line in lines], findings=findings),
    )
    rows = [
        (
            *(WORK[line.action], line.diameter, line.material, line.pressure_class, line.class_name),
            *(line.pipes, line.length),
            None if line.cost is None else line.cost / line.length,
            line.cost,
        )
        for line in lines
    ]
    pipes, length = sum(line.pipes for line in lines), sum(line.length for line in lines)
    total = ("Total", None, None, None, None, pipes, length, None, _sum([line.cost for line in lines]))
    return Sheet.of("Bill of quantities", columns, rows, total)


def schedule(findings: Findings) -> Sheet:
    formats, changed = Formats(findings.problem.network), _changed(findings)
    columns = (
        *(Column("Pipe"), Column("From"), Column("To"), Column("Work")),
        measured("Previous size", DIAMETER, formats, optional=True),
        *product_columns(formats),
        measured("Inner diameter", DIAMETER, formats, optional=True),
        measured("Length", LENGTH, formats, 1),
        measured("Top velocity", VELOCITY, formats),
        measured("Top head loss", GRADIENT, formats),
        cost_column([row["cost"] for row in changed], findings=findings),
    )
    rows = [
        (
            *(row["pipe"], *ends_of(findings, row), WORK[row["action"]], previous_size(findings, row)),
            *(listed_size(row), row["material"], row["pressure_class_m"], row["class_name"]),
            row["nominal_diameter_mm"] and row["diameter_mm"] / 1e3,
            *(row["length_m"], row["max_velocity_m_s"]),
            row["max_headloss_m_per_km"] and row["max_headloss_m_per_km"] / 1e3,
            row["cost"],
        )
        for row in changed
    ]
    return Sheet.of("Schedule of pipes", columns, rows)


def catalogue(findings: Findings) -> Sheet:
    formats = Formats(findings.problem.network)
    columns = (
        *product_columns(formats),
        measured("Inner diameter", DIAMETER, formats, optional=True),
        Column("Roughness", size_text, factor=formats.network.roughness_unit, optional=True),
        Column("Rate", fixed(2), f"per {formats.label(LENGTH)}", 1 / formats.factor(LENGTH)),
    )
    rows = [
        (
            *(size.nominal_diameter or size.diameter, size.material, size.pressure_class, size.class_name),
            *(size.nominal_diameter and size.diameter, size.roughness, size.price),
        )
        for size in findings.problem.catalog.sizes
    ]
    return Sheet.of("Catalogue", columns, rows)


def previous_size(findings: Findings, row: dict[str, Any]) -> float | None:
    """In metres. To `check`, the file's sizes are the design's own."""
    previous = row["previous_diameter_mm"]
    return previous / 1e3 if previous and findings.command == "optimize" else None


def cost_column(costs: list[float | None], title: str = "Cost", findings: Findings | None = None) -> Column:
    """Whole money, unless the sums are small."""
    decimals = 0 if max((cost or 0 for cost in costs), default=0) >= 1000 else 2
    return Column(title, fixed(decimals), findings.problem.catalog.currency if findings else "")


def _changed(findings: Findings, among: list[int] | None = None) -> list[dict[str, Any]]:
    return [row for row in pipe_rows(findings, among) if row["action"] not in ("keep", "omit")]


def product_columns(formats: Formats) -> tuple[Column, ...]:
    rating = measured("Class", PRESSURE, formats, 0, optional=True)
    return (
        measured("Size", DIAMETER, formats),
        Column("Material", optional=True),
        rating,
        Column("Class name", optional=True),
    )


def ends_of(findings: Findings, row: dict[str, Any]) -> tuple[str, str]:
    assert findings.patched is not None
    network = findings.problem.network
    link = network.links.index[row["original_pipe"]]
    start, end = network.nodes.ids[network.links.start[link]], network.nodes.ids[network.links.end[link]]
    if (joint := findings.patched.joints.get(link)) is None:
        return start, end
    return (start, joint) if row["pipe"] == row["original_pipe"] else (joint, end)


def _sum(costs: list[Any]) -> float | None:
    return None if None in costs else sum(costs)
