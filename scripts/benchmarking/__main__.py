"""Measures epaopt: beside pymoo's GA and DE, at growing size, on a sweep, on fires, and for speed."""

import argparse
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import epaopt
from benchmarking.fire import NETWORKS, designed, tabulated
from benchmarking.generated import write_town
from benchmarking.problems import PACKAGED, settings_of, write_packaged
from benchmarking.speed import ROWS, table
from benchmarking.trial import CONTENDERS, Trial, run_trial
from epaopt.support.workers import usable_cores

_SWEEP_CASES = 20
_QUALITIES = (0.02, 0.01, 0.005)


def peers(given: argparse.Namespace, scratch: Path) -> None:
    if given.folder:
        folders = [given.folder / name for name in given.problems] or sorted(
            path.parent for path in given.folder.glob("*/problem.json")
        )
    else:
        folders = [write_packaged(name, scratch / name) for name in given.problems or PACKAGED]
    _heading("problem", "contender", "median cost", "best", "worst", "seconds to it", "peak MiB")
    results: dict[str, dict[str, list[Trial]]] = {}
    for folder in folders:
        for contender in given.contenders:
            trials = [
                run_trial(contender, folder, given.seconds, seed, given.workers) for seed in given.seeds
            ]
            results.setdefault(folder.name, {})[contender] = trials
            costs, reached = (
                [trial.cost for trial in trials],
                median(trial.time_to(trial.cost) for trial in trials),
            )
            figures = " | ".join(f"{pick(costs):,.0f}" for pick in (median, min, max))
            memory = max(trial.memory for trial in trials)
            print(
                f"| {folder.name} | {CONTENDERS[contender]} | {figures} | {reached:.1f} | {memory:.0f} |",
                flush=True,
            )
    _plot(results, given.seconds, given.plot)


def scale(given: argparse.Namespace, scratch: Path) -> None:
    within = (f"within {share:.1%} (s)" for share in _QUALITIES)
    _heading("pipes", "seed", "cost", "first design (s)", *within, "peak MiB")
    for pipes in given.pipes:
        for seed in given.seeds:
            folder = write_town(scratch / f"town_{pipes}_{seed}", pipes, seed)
            trial = run_trial("epaopt", folder, given.seconds_per_1000 * pipes / 1000, seed, given.workers)
            times = " | ".join(
                f"{trial.time_to(trial.cost * (1 + share)):.1f}" for share in (np.inf, *_QUALITIES)
            )
            print(f"| {pipes:,} | {seed} | {trial.cost:,.0f} | {times} | {trial.memory:.0f} |", flush=True)


def sweep(given: argparse.Namespace, scratch: Path) -> None:
    folder, seconds = write_packaged("hanoi", scratch / "hanoi"), {}
    vary = {"min_pressure": [f"{20 + case}m" for case in range(_SWEEP_CASES)]}
    epaopt.check(folder / "network.inp", **settings_of(folder))  # so that neither run pays for the imports
    for workers in (1, given.workers):
        began = time.monotonic()
        table = epaopt.sweep(folder / "network.inp", vary=vary, workers=workers, **settings_of(folder))
        seconds[workers] = time.monotonic() - began
        if not table["holds"].all():
            raise SystemExit("A case has no design, so the times would not compare.")
        total = table["cost"].sum()
        print(f"{len(table)} cases on {workers} worker(s): {seconds[workers]:.1f} s, total cost {total:,.0f}")
    print(f"speed-up: {seconds[1] / seconds[given.workers]:.2f}")


def fire(given: argparse.Namespace, scratch: Path) -> None:
    _heading("network", "hydrants", "epaopt fireflow, s (CPU)", "bisection, s (CPU)", "largest difference")
    for name in given.networks:
        print(tabulated(name, given.repeats), flush=True)
    print()
    _heading("time limit (s)", "seed", "cost of ky4", "whole command (s)", "peak MiB")
    for seconds in given.limits:
        for seed in given.seeds:
            print(designed(seconds, seed, given.workers, scratch), flush=True)


def speed(given: argparse.Namespace, scratch: Path) -> None:
    _heading("what", "epaopt", "yardstick", "figure", "aim", "reached")
    for row in table(given, scratch):
        print(row, flush=True)


def _heading(*names: str) -> None:
    print(f"| {' | '.join(names)} |\n|{'---|' * len(names)}")


def _plot(results: dict[str, dict[str, list[Trial]]], seconds: float, path: Path) -> None:
    from matplotlib.figure import Figure

    columns = min(len(results), 3)
    rows = -(-len(results) // columns)
    figure = Figure(figsize=(4.2 * columns, 3.2 * rows), layout="constrained")
    for place, (problem, contenders) in enumerate(results.items(), 1):
        axes, best = (
            figure.add_subplot(rows, columns, place),
            min(trial.cost for trials in contenders.values() for trial in trials),
        )
        for colour, (contender, trials) in enumerate(contenders.items()):
            for number, trial in enumerate(trial for trial in trials if trial.history):
                times, costs = np.array([*trial.history, (max(seconds, trial.history[-1][0]), trial.cost)]).T
                label = None if number else CONTENDERS[contender]
                axes.step(times, 100 * (costs / best - 1), where="post", color=f"C{colour}", label=label)
        axes.set_yscale("symlog", linthresh=0.1)
        axes.set(
            title=problem, xscale="log", xlabel="seconds", ylabel="% above the best found", ylim=(-0.01, None)
        )
        axes.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)
    print(f"\nCost against time: {path}")


def main() -> None:
    benchmarks = {one.__name__: one for one in (peers, scale, sweep, fire, speed)}
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("what", nargs="?", choices=benchmarks, default="peers")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--workers", type=int, default=usable_cores())
    group = parser.add_argument_group("peers")
    group.add_argument("--folder", type=Path, help="a folder per problem; see docs/reference/benchmarks.md")
    group.add_argument(
        "--problems", nargs="+", default=[], help=f"default: all; without --folder, {' '.join(PACKAGED)}"
    )
    group.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    group.add_argument("--seconds", type=float, default=20)
    group.add_argument("--plot", type=Path, default=Path("out/benchmark.png"))
    group = parser.add_argument_group("scale")
    group.add_argument("--pipes", nargs="+", type=int, default=[1000, 10_000])
    group.add_argument("--seconds-per-1000", type=float, default=24)
    group = parser.add_argument_group("fire")
    group.add_argument("--networks", nargs="*", choices=NETWORKS, default=list(NETWORKS))
    group.add_argument("--repeats", type=int, default=3)
    group.add_argument("--limits", nargs="*", type=float, default=[10, 60], help="of the search, in seconds")
    group = parser.add_argument_group("speed, which also takes --repeats, --folder and --problems")
    group.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    group.add_argument("--days", type=int, default=365, help="of the row `year`")
    group.add_argument("--city", type=int, default=100_000, help="pipes in the row `city`")
    given = parser.parse_args()
    if given.what == "peers" and not given.folder and not set(given.problems) <= set(PACKAGED):
        parser.error(f"without --folder, the problems are {' and '.join(PACKAGED)}")
    with tempfile.TemporaryDirectory() as scratch:
        benchmarks[given.what](given, Path(scratch))


main()
