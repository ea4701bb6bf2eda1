"""Seeded towns of any size: streets between scattered junctions on rolling ground."""

import json
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

SIZES_MM = (50, 63, 80, 100, 125, 150, 200, 250, 300, 350, 400, 500, 600, 700, 800, 1000)
_SPACING = 120.0  # m between junctions
_PIPES_PER_SOURCE = 1000


def write_town(folder: Path, pipes: int, seed: int) -> Path:
    """Write a problem folder. The seed also picks how looped the town is, its law and its velocity limit."""
    rng = np.random.default_rng([seed, pipes])
    junctions = int(pipes / np.random.default_rng(seed).uniform(1.12, 1.35))  # alike at every size
    sources = max(round(pipes / _PIPES_PER_SOURCE), 1 + seed % 2)
    side = int(np.ceil(junctions**0.5))
    place = (
        np.column_stack(np.divmod(np.arange(junctions), side)) + rng.uniform(-0.4, 0.4, (junctions, 2))
    ) * _SPACING
    waves = rng.normal(0, 1 / 900, (2, 6))
    ground = 20 + 2.5 * np.sin(place @ waves + rng.uniform(0, 2 * np.pi, 6)).sum(axis=1)
    demand = rng.lognormal(-0.3, 0.7, junctions)
    law, roughness = ("D-W", 0.1) if seed % 3 == 0 else ("H-W", 130)
    fed = _spread_out(place, sources, rng)
    ends = [(f"R{r}", f"J{j}", 100.0) for r, j in enumerate(fed)]
    ends += [
        (f"J{a}", f"J{b}", np.hypot(*(place[a] - place[b]))) for a, b in _streets(place, pipes - sources, rng)
    ]
    lines = [
        "[JUNCTIONS]",
        *(f"J{j} {ground[j]:.2f} {demand[j]:.3f}" for j in range(junctions)),
        "[RESERVOIRS]",
    ]
    lines += [f"R{r} {ground.max() + rng.uniform(38, 42):.2f}" for r in range(sources)]
    lines += [
        "[PIPES]",
        *(f"P{k} {a} {b} {length:.1f} 1000 {roughness}" for k, (a, b, length) in enumerate(ends)),
    ]
    lines += ["[OPTIONS]", "UNITS LPS", f"HEADLOSS {law}", "[COORDINATES]"]
    lines += [f"J{j} {x:.0f} {y:.0f}" for j, (x, y) in enumerate(place)]
    lines += [f"R{r} {place[j, 0] - 50:.0f} {place[j, 1] - 50:.0f}" for r, j in enumerate(fed)]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.inp").write_text("\n".join([*lines, "[END]", ""]))
    prices = (f"{mm},{12 + 0.022 * mm**1.5:.2f}" for mm in SIZES_MM)
    (folder / "catalog.csv").write_text("\n".join(["diameter_mm,cost_per_m", *prices, ""]))
    limits = {
        "min_pressure_m": 25,
        "max_pressure_m": None,
        "max_velocity_m_s": 2.5 if seed % 4 == 2 else None,
    }
    (folder / "problem.json").write_text(json.dumps(limits | {"pressure_nodes": "demand"}))
    return folder


def _streets(place: NDArray[np.float64], count: int, rng: np.random.Generator) -> list[list[int]]:
    """A spanning tree of the triangulation, and then its other edges, short ones first."""
    corners = Delaunay(place).simplices
    edges = np.unique(np.sort(np.vstack([corners[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])), axis=0)
    weight = np.hypot(*(place[edges[:, 0]] - place[edges[:, 1]]).T) * rng.lognormal(0, 0.25, len(edges))
    tree = sp.csr_matrix(minimum_spanning_tree(sp.csr_matrix((weight, edges.T), shape=(len(place),) * 2)))
    in_tree = np.asarray(tree[edges[:, 0], edges[:, 1]]).ravel() > 0
    return list(edges[np.sort(np.argsort(np.where(in_tree, 0, weight))[:count])].tolist())


def _spread_out(place: NDArray[np.float64], count: int, rng: np.random.Generator) -> list[int]:
    """Junctions near the middles of a k-means division of the town."""
    centres = place[rng.choice(len(place), count, replace=False)]
    for _ in range(3):
        zone = ((place[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        centres = np.array([place[zone == k].mean(axis=0) for k in range(count)])
    centres += rng.normal(0, 2 * _SPACING, centres.shape)
    return list(((place[:, None] - centres) ** 2).sum(axis=2).argmin(axis=0).tolist())
