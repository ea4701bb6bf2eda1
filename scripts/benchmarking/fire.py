"""Fire flow: the whole `epaopt fireflow` command beside a bisection, and a design for every fire of ky4."""

import json
import os
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarking.problems import packaged
from benchmarking.trial import run_watched

NETWORKS = ("ky4", "ky2", "KL", "Balerma")
_FIRE_PRESSURE = 14.0  # m
_DESIGN = ("--min-pressure", "20psi", "--fire-flow", "500gpm", "--no-worse-than-today")


class Timed(NamedTuple):
    answer: Any
    seconds: float
    cpu: float  # with its child processes, where the system tells
    memory: float


def tabulated(name: str, repeats: int) -> str:
    """The two take turns, so that any other load falls on both."""
    path, ours, theirs = str(packaged(f"asce-tf-wdst/{name}.inp")), [], []
    for _ in range(repeats):
        ours.append(_timed("epaopt", "fireflow", path, "--fire-pressure", f"{_FIRE_PRESSURE}m", "--json"))
        theirs.append(_timed("benchmarking.bisection", path, str(_FIRE_PRESSURE)))
    found = {row["node"]: row["available_flow_m3_s"] for row in ours[0].answer["hydrants"]}
    error = max(abs(found[node] - flow) / max(flow, 1e-9) for node, flow in theirs[0].answer.items())
    times = (
        f"{median(run.seconds for run in runs):.1f} ({median(run.cpu for run in runs):.1f})"
        for runs in (ours, theirs)
    )
    return f"| {name} | {len(found):,} | {' | '.join(times)} | {error:.2%} |"


def designed(seconds: float, seed: int, workers: int, scratch: Path) -> str:
    search = "--time-limit", str(seconds), "--seed", str(seed), "--workers", str(workers)
    path = str(packaged("asce-tf-wdst/ky4.inp"))
    run = _timed("epaopt", "optimize", path, *_DESIGN, *search, "-o", str(scratch / "ky4.inp"), "--json")
    cost = "no design" if run.answer["cost"] is None else f"{run.answer['cost']:,.0f}"
    return f"| {seconds:g} | {seed} | {cost} | {run.seconds:.0f} | {run.memory:.0f} |"


def _timed(module: str, *arguments: str) -> Timed:
    began, before = time.monotonic(), os.times()
    _, output, memory = run_watched([sys.executable, "-m", module, *arguments], quiet=True)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Timed(json.loads(output), time.monotonic() - began, cpu, memory)
