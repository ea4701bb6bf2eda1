"""Measure reading and patching square grids of pipes: python scripts/benchmark_files.py [PIPES ...]"""

import argparse
import math
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from epaopt.config.options import build_options
from epaopt.epanet import inp
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.design import Design, Split

CATALOG = Catalog((Size(diameter=0.1, price=1), Size(diameter=0.2, price=2)))


def grid(pipes: int) -> bytes:
    side = math.ceil(math.sqrt(pipes / 2)) + 1
    nodes = range(side * side)
    ends = [
        (node - step, node)
        for node in nodes
        for step in (1, side)
        if node >= step and (node % side or step > 1)
    ]
    ends = ends[: pipes - 1]
    nodes = range(ends[-1][1] + 1)
    lines = ["[JUNCTIONS]", *(f" J{node}  {node % 17}  0.01" for node in nodes)]
    lines += ["[RESERVOIRS]", " R  90", "[PIPES]", " Main  R  J0  100  900  130  0  Open"]
    lines += [f" P{k}  J{start}  J{end}  100  300  130  0  Open  ;" for k, (start, end) in enumerate(ends)]
    lines += ["[OPTIONS]", " Units  LPS", "[COORDINATES]"]
    lines += [f" J{node}  {node % side * 100}  {node // side * 100}" for node in nodes]
    return "\n".join([*lines, "[END]", ""]).encode()


def cpu_seconds() -> float:
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(pipes: int) -> str:
    """Every pipe is resized, and every tenth one split."""
    inp.parse(grid(10), "warm-up.inp")
    data, memory, start = grid(pipes), peak_megabytes(), cpu_seconds()
    file = inp.parse(data, "grid.inp")
    reading = cpu_seconds() - start
    options = build_options(file.network, CATALOG)
    design = Design(np.ones(pipes, int), dict.fromkeys(range(0, pipes, 10), Split(0, 0.4)))
    start = cpu_seconds()
    inp.patch(file, options, design)
    writing, memory = cpu_seconds() - start, peak_megabytes() - memory
    return f"| {pipes:,} | {len(data) / 1e6:.1f} MB | {reading:.2f} s | {writing:.2f} s | {memory:.0f} MB |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pipes", nargs="*", type=int, default=[10_000, 100_000])
    print("| Pipes | File | Reading | Writing | Added memory |\n|---:|---:|---:|---:|---:|")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        for row in fresh_process.map(measure, parser.parse_args().pipes):
            print(row, flush=True)
