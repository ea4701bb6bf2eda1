"""The time and memory of whole commands, each beside a yardstick that is run in turn with it."""

import argparse
import importlib.util
import json
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import epaopt
from benchmarking.generated import write_town
from benchmarking.problems import PACKAGED, packaged, settings_of, write_packaged
from benchmarking.trial import run_watched
from epaopt.epanet import inp
from epaopt.epanet.toolkit.locate import library_path

_GAPS = {"pescara": 0.01, "balerma": 0.01, "modena": 0.05}
_SMALL_CITY, _SMALL_CITY_SECONDS = 10_000, 60.0
_SEARCH_SHARE = 0.87  # of a city's time; the rest is for reading and validation
_MEGABYTE = 1e6 / 2**20  # in MiB


class Row(NamedTuple):
    what: str
    measured: str
    yardstick: str
    figure: str
    aim: str
    is_reached: bool

    def __str__(self) -> str:
        return f"| {' | '.join(self[:-1])} | {'yes' if self.is_reached else 'no'} |"


class Timed(NamedTuple):
    seconds: float
    memory: float  # MiB
    answer: Any


def check(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    folder = write_town(scratch / "check", 1000, 1)
    ours, theirs = _in_turn(given, lambda: _command("check", folder), folder)
    yield _times("`check`, 1,000 pipes", ours, theirs, "WNTR script", 1.25)


def overhead(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    for pipes in (1000, 10_000):
        yield _beside_search(given, f"{pipes:,} pipes", write_town(scratch / str(pipes), pipes, 1), 10, 1.25)


def periods(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    for name, path in (("L-Town", packaged("L-TOWN.inp")), ("Net6", _in_wntr("Net6.inp"))):
        yield _beside_search(given, name, _resizing(path, scratch / name), 60, 2.5)


def year(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    text, folder = _in_wntr("Net3.inp").read_text(), scratch / "year"
    for key, value in (("Duration", f"{24 * given.days}:00"), ("Hydraulic Timestep", "0:05")):
        text = re.sub(rf"(?m)^ *{key}.*", f"{key} {value}", text)
    folder.mkdir()
    (folder / "network.inp").write_text(text)
    for minimum, outcome in ((14, "passes"), (30, "fails")):
        (folder / "problem.json").write_text(json.dumps({"min_pressure_m": minimum}))
        ours, theirs = _in_turn(
            given, lambda: _command("check", folder), folder, "epanet", library_path("2.2")
        )
        what = f"`check`, {given.days} days of Net3 at 5-minute steps, which {outcome}"
        row, megabytes = _times(what, ours, theirs, "bare EPANET", 4), ours.memory / _MEGABYTE
        yield row._replace(
            figure=f"{row.figure}, {megabytes:.0f} MB",
            aim=f"{row.aim}, 400 MB",
            is_reached=row.is_reached and megabytes <= 400,
        )


def city(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    """The time that it may take is in proportion to its pipes."""
    seconds, memory = _SMALL_CITY_SECONDS * given.city / _SMALL_CITY, 4096
    small, large = (
        _optimized(given, write_town(scratch / f"city_{pipes}", pipes, 1), limit)
        for pipes, limit in ((_SMALL_CITY, _SMALL_CITY_SECONDS), (given.city, _SEARCH_SHARE * seconds))
    )
    small_cost, large_cost = small.answer["cost"] / _SMALL_CITY, large.answer["cost"] / given.city
    yield Row(
        f"`optimize`, {given.city:,} pipes",
        f"{large_cost:,.0f} a pipe",
        f"{_SMALL_CITY:,} pipes in {_SMALL_CITY_SECONDS:g} s, {small_cost:,.0f} a pipe",
        f"{large_cost / small_cost - 1:+.1%}, {large.seconds:.0f} s, {large.memory:,.0f} MiB",
        f"+2%, {seconds:.0f} s, {memory:,.0f} MiB",
        large_cost <= 1.02 * small_cost and large.seconds <= seconds and large.memory <= memory,
    )


def gaps(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    for name in given.problems or _GAPS:
        if given.folder is None and name not in PACKAGED:
            yield Row(f"Gap, {name.title()}", "needs --folder", "", "", f"{_GAPS.get(name, 0.01):.0%}", False)
            continue
        folder = given.folder / name if given.folder else write_packaged(name, scratch / name)
        answer, aim = _optimized(given, folder, 60, bound=120).answer, _GAPS.get(name, 0.01)
        lower, gap = answer["lower_bound"] or 0, 1 - (answer["lower_bound"] or 0) / answer["cost"]
        yield Row(
            f"Gap after `--bound 120`, {name.title()}",
            f"bound {lower:,.0f}",
            f"best design {answer['cost']:,.0f}",
            f"{gap:.1%}",
            f"{aim:.0%}",
            gap <= aim,
        )


ROWS = {row.__name__: row for row in (check, overhead, periods, year, city, gaps)}


def _beside_search(given: argparse.Namespace, name: str, folder: Path, limit: float, aim: float) -> Row:
    def without_search() -> Timed:
        whole = _optimized(given, folder, limit)
        return whole._replace(seconds=whole.seconds - min(float(Path("search.txt").read_text()), limit))

    ours, theirs = _in_turn(given, without_search, folder)
    return _times(f"`optimize`, all but the search, {name}", ours, theirs, "WNTR script", aim)


def _in_turn(
    given: argparse.Namespace, ours: Callable[[], Timed], folder: Path, kind: str = "wntr", *more: Path
) -> tuple[Timed, Timed]:
    """The median times and the highest memory. By taking turns, the two bear any other load alike."""
    yardstick = "benchmarking.yardsticks", kind, folder / "network.inp", *more
    pairs = [(ours(), _timed(*yardstick)) for _ in range(given.repeats)]
    first, second = (
        Timed(median(run.seconds for run in runs), max(run.memory for run in runs), None)
        for runs in zip(*pairs, strict=True)
    )
    return first, second


def _times(what: str, ours: Timed, theirs: Timed, yardstick: str, aim: float) -> Row:
    ratio, beside = ours.seconds / theirs.seconds, f"{yardstick}, {theirs.seconds:.1f} s"
    return Row(what, f"{ours.seconds:.1f} s", beside, f"{ratio:.2f} times", f"{aim:g} times", ratio <= aim)


def _optimized(given: argparse.Namespace, folder: Path, limit: float, bound: float = 0) -> Timed:
    search = {"time-limit": limit, "bound": bound, "seed": given.seeds[0], "workers": given.workers}
    return _command("optimize", folder, *(f"--{key}={value}" for key, value in search.items()), "-oout.inp")


def _command(name: str, folder: Path, *more: str) -> Timed:
    flags = (f"--{key.replace('_', '-')}={value}" for key, value in settings_of(folder).items())
    return _timed("benchmarking.command", "search.txt", name, folder / "network.inp", *flags, *more, "--json")


def _timed(module: str, *arguments: object) -> Timed:
    began = time.monotonic()
    status, output, memory = run_watched([sys.executable, "-m", module, *map(str, arguments)], quiet=True)
    seconds = time.monotonic() - began
    if status > int("check" in arguments):  # a check may find violations
        raise SystemExit(f"{module} {' '.join(map(str, arguments))} ended with {status}: {output[:400]!r}")
    return Timed(seconds, memory, json.loads(output) if output.startswith(b"{") else None)


def _in_wntr(name: str) -> Path:
    package = importlib.util.find_spec("wntr")
    assert package and package.origin
    return Path(package.origin).parent / "library" / "networks" / name


def _resizing(path: Path, folder: Path) -> Path:
    """A problem that the network solves as it is: its own sizes, and 20 m or else today's pressure."""
    folder.mkdir()
    (folder / "network.inp").write_bytes(path.read_bytes())
    (folder / "problem.json").write_text(json.dumps({"min_pressure_m": 20}))
    network, today = inp.read(path).network, epaopt.check(path).nodes["lowest_pressure_m"].to_numpy()
    sizes = sorted({round(1000 * size, 3) for size in network.links.diameter[network.links.is_pipe]})
    prices = (f"{mm},{20 + 0.025 * mm**1.5:.2f}" for mm in sizes)
    (folder / "catalog.csv").write_text("\n".join(["diameter_mm,cost_per_m", *prices, ""]))
    nodes = zip(network.nodes.ids, network.nodes.draws_water, today - 0.05, strict=True)
    if low := [f"{name},{pressure:.3f}" for name, draws, pressure in nodes if draws and pressure < 20]:
        (folder / "node_limits.csv").write_text("\n".join(["node,min_pressure_m", *low, ""]))
    return folder


def table(given: argparse.Namespace, scratch: Path) -> Iterator[Row]:
    given.folder = given.folder and given.folder.resolve()
    with chdir(scratch):  # the yardsticks leave files where they run
        for name in given.rows:
            yield from ROWS[name](given, scratch)
