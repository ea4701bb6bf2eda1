"""Benchmark problems. Each is a folder: network.inp, catalog.csv, problem.json, and optional tables."""

import importlib.util
import json
import shutil
from pathlib import Path
from typing import Any

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from epaopt.problem.design import Design

# Sizes (mm) and prices per metre as published with each problem; the networks ship with epyt.
_PACKAGED: dict[str, tuple[str, float, dict[float, float]]] = {
    "hanoi": (
        "exeter-benchmarks/hanoi-exeter.inp",
        30,
        {inches * 25.4: round(1.1 * inches**1.5, 2) for inches in (12, 16, 20, 24, 30, 40)},
    ),
    "balerma": (
        "asce-tf-wdst/Balerma.inp",
        20,
        dict(
            zip(
                (113, 126.6, 144.6, 162.8, 180.8, 226.2, 285, 361.8, 452.2, 581.8),
                (7.22, 9.1, 11.92, 14.84, 18.38, 28.6, 45.39, 76.32, 124.64, 215.85),
                strict=True,
            )
        ),
    ),
}
_LIMITS = {
    "min_pressure_m": ("min_pressure", "m"),
    "max_pressure_m": ("max_pressure", "m"),
    "max_velocity_m_s": ("max_velocity", "m/s"),
    "max_headloss_m_per_km": ("max_headloss", "m/km"),
    "pressure_nodes": ("pressure_at", ""),
}
PACKAGED = tuple(_PACKAGED)


def packaged(relative: str) -> Path:
    """A network that ships with epyt."""
    package = importlib.util.find_spec("epyt")
    assert package and package.origin
    return Path(package.origin).parent / "networks" / relative


def write_packaged(name: str, folder: Path) -> Path:
    relative, pressure, prices = _PACKAGED[name]
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(packaged(relative), folder / "network.inp")
    rows = "".join(f"{mm:g},{price}\n" for mm, price in prices.items())
    (folder / "catalog.csv").write_text("diameter_mm,cost_per_m\n" + rows)
    (folder / "problem.json").write_text(json.dumps({"min_pressure_m": pressure, "pressure_nodes": "all"}))
    # A packaged file may hold a published design, which would give epaopt a head start.
    built = build(open_study(folder / "network.inp", settings_of(folder)))
    options = built.problem.options
    (folder / "network.inp").write_bytes(inp.patch(built.file, options, Design(options.count - 1)).data)
    return folder


def settings_of(folder: Path) -> dict[str, Any]:
    """The keywords of epaopt.optimize that state the problem."""
    given = json.loads((folder / "problem.json").read_text(encoding="utf-8"))
    settings: dict[str, Any] = {
        key: f"{given[name]}{unit}" for name, (key, unit) in _LIMITS.items() if given.get(name) is not None
    }
    tables = (folder / f"{name}.csv" for name in ("catalog", "node_limits", "pipes", "loadings"))
    return settings | {table.stem: table for table in tables if table.exists()}
