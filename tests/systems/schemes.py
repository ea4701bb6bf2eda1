"""Small pumped schemes, and what plain EPANET makes of a file. Nothing here uses epaopt's own simulation."""

import ctypes
import itertools
import math
import struct
from dataclasses import dataclass

import numpy as np

from epaopt.epanet.toolkit.library import Project
from epaopt.epanet.toolkit.locate import load

SCHEME = """[JUNCTIONS]
 A 0 0
 B {b} {demand}
 C {c} {demand}
[RESERVOIRS]
 R 5
[TANKS]
 T {floor} 2 0.2 5 {diameter} 0
[PIPES]
 1 A T {length} {d1} 130
 2 T B 600 {d2} 130
 3 B C 500 {d3} 130
[PUMPS]
 P R A HEAD K PATTERN Run
[CURVES]
 K {flow} {head}
[PATTERNS]
 Day 0.4 0.9 1.5 1.2 1.4 0.6
 Price 0.05 0.2 0.2 0.3 0.2 0.05
 Run {run}
[ENERGY]
 Global Price 1
 Global Pattern Price
[TIMES]
 Duration 24:00
 Hydraulic Timestep 4:00
 Pattern Timestep 4:00
 Report Timestep 4:00
[OPTIONS]
 Units LPS
 Pattern Day
 Accuracy 0.00001
[END]
"""
DRAWN = {
    **{"b": 10, "c": 15, "demand": 3, "floor": 40, "diameter": 12, "length": 900},
    **{"d1": 150, "d2": 150, "d3": 150, "flow": 12, "head": 42, "run": "1 0 1 0 0 1"},
}
SIZES = {80: 14, 110: 24, 150: 42}  # mm: price per metre


def scheme(*sections, **changes):
    return SCHEME.format(**DRAWN | changes).replace("[END]", "\n".join([*sections, "[END]"]))


@dataclass
class Day:
    """Each table has a row for each hydraulic step, in the file's units."""

    times: np.ndarray
    head: np.ndarray
    pressure: np.ndarray
    flow: np.ndarray
    power: np.ndarray
    has_warning: bool


def day_of(project):
    project.call("openH")
    project.call("initH", 10)
    rows, now, step, warned = [], ctypes.c_long(), 1, False
    while step:
        warned |= bool(project.call("runH", ctypes.byref(now)))
        tables = (*map(project.node_values, (10, 11)), *map(project.link_values, (8, 13)))
        rows.append((now.value, *tables))
        step = project.seconds("nextH")
    project.call("closeH")
    return Day(*map(np.array, zip(*rows, strict=True)), warned)


def played(data):
    with Project(data if isinstance(data, bytes) else data.encode()) as project:
        return day_of(project)


def energy_report(data, folder):
    """Each pump's cost a day, and the demand charge, from the binary output of EPANET's own run."""
    (folder / "run.inp").write_bytes(data)
    library = load("2.2")
    names = [str(folder / f"run.{ending}").encode() for ending in ("inp", "rpt", "out")]
    library.EN_createproject(ctypes.byref(handle := ctypes.c_void_p()))
    assert library.EN_runproject(handle, *names, None) < 100
    library.EN_deleteproject(handle)
    output = (folder / "run.out").read_bytes()
    nodes, tanks, links, pumps = struct.unpack_from("4i", output, 8)
    at = 884 + 36 * nodes + 52 * links + 8 * tanks
    costs = [struct.unpack_from("i6f", output, at + 28 * k)[-1] for k in range(pumps)]
    return costs, struct.unpack_from("f", output, at + 28 * pumps)[0]


@dataclass
class RandomScheme:
    drawn: dict
    models: dict  # by name: price, flow and head
    diameters: tuple
    floors: tuple
    max_starts: int
    rate = 0.1

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        ground = rng.uniform(8, 20, 2).round(1).tolist()
        drawn = {
            "b": ground[0],
            "c": ground[1],
            "demand": round(rng.uniform(2.2, 3.4), 2),
            "length": int(rng.integers(400, 1500)),
        }
        flows = (np.array([8, 12, 18]) * rng.uniform(0.85, 1.15, 3)).round(1).tolist()
        models = {
            f"M{k}": (int(flow * rng.uniform(200, 400)), flow, int(rng.integers(42, 50)))
            for k, flow in enumerate(flows)
        }
        return cls(drawn, models, (8, 11, 14), (40, 44), int(rng.integers(1, 3)))

    def study(self, folder):
        (folder / "net.inp").write_text(scheme(**self.drawn))
        rows = [f"{name},{price},{flow},{head}" for name, (price, flow, head) in self.models.items()]
        (folder / "pumps.csv").write_text("\n".join(["model,price,flow_lps,head_m", *rows]))
        rows = [f"{size},{price}" for size, price in SIZES.items()]
        (folder / "pipes.csv").write_text("\n".join(["diameter_mm,cost_per_m", *rows]))
        pump = {
            "id": "P",
            "models": folder / "pumps.csv",
            "operate": "timetable",
            "max_starts": self.max_starts,
        }
        tank = {"id": "T", "price_curve": [[0, 2000], [1000, 32000]], "price_per_m": 600}
        tank |= {"diameters": [f"{d}m" for d in self.diameters], "elevations": [f"{z}m" for z in self.floors]}
        return {
            "network": folder / "net.inp",
            "catalog": folder / "pipes.csv",
            "min_pressure": "20m",
            "economics": {"criterion": "annual", "charge_rate": self.rate, "tariff": "file"},
            "pumps": [pump],
            "tanks": [tank],
        }

    def optimum(self):
        """By trying every design, cheapest capital first."""
        plants, best = [], math.inf
        lengths = self.drawn["length"], 600, 500
        for sizes, model, diameter, floor in itertools.product(
            itertools.product(SIZES, repeat=3), self.models.values(), self.diameters, self.floors
        ):
            capital = (
                np.dot([SIZES[size] for size in sizes], lengths) + model[0] + 600 * (floor - self.floors[0])
            )
            plants.append(
                (
                    self.rate * (capital + 2000 + 30 * math.pi / 4 * diameter**2 * 4.8),
                    sizes,
                    model,
                    diameter,
                    floor,
                )
            )
        days = {}  # the pipes after the tank change no level, so the pumping is worked out once for them all
        for capital, sizes, model, diameter, floor in sorted(plants):
            changes = dict(zip(("d1", "d2", "d3", "flow", "head"), (*sizes, *model[1:]), strict=True))
            changes |= self.drawn | {"diameter": diameter, "floor": floor}
            if capital < best and (key := (sizes[0], model, diameter, floor)) not in days:
                days[key] = self._sound_timetables(changes | {"d2": 300, "d3": 300})
            for bill, run in days[sizes[0], model, diameter, floor] if capital < best else ():
                if (
                    capital + 365 * bill < best
                    and played(scheme(**changes, run=run)).pressure[:, 1:3].min() > 20 - 1e-3
                ):
                    best = capital + 365 * bill
        return best

    def _sound_timetables(self, changes):
        found = []
        with Project(scheme(**changes).encode()) as project:
            for run in itertools.product((0, 1), repeat=6):
                needed = 12 * self.drawn["demand"] / (2 * changes["flow"])
                if sum(run) < needed or sum(run[k] > run[k - 1] for k in range(6)) > self.max_starts:
                    continue
                project.call("setpattern", 3, (ctypes.c_double * 6)(*run), 6)
                day = day_of(project)
                level, flow, runs = (
                    day.head[:, -1] - changes["floor"],
                    day.flow[:-1, -1],
                    day.flow[:-1, -1] != 0,
                )
                starts = (runs > np.roll(runs, 1)).sum()
                is_sound = (
                    not day.has_warning and starts <= self.max_starts and not (runs & (flow < 0.01)).any()
                )
                if is_sound and level[-1] >= 2 - 1e-3 and level.min() > 0.201:
                    prices = np.array([0.05, 0.2, 0.2, 0.3, 0.2, 0.05])[day.times[:-1] // 14400]
                    found.append(
                        (np.diff(day.times) / 3600 @ (prices * day.power[:-1, -1]), " ".join(map(str, run)))
                    )
        return sorted(found)
