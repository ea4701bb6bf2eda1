"""A first study file and catalogue for a network, in its own units."""

import json
import os
from dataclasses import dataclass
from math import floor
from pathlib import Path

import numpy as np

from epaopt.config.as_laid import unchanged
from epaopt.config.build import build
from epaopt.config.catalog import RELATIVE_PRICE_EXPONENT, standard_catalog
from epaopt.config.quantities import DIAMETER, LENGTH, PRESSURE
from epaopt.config.study import VERSION, Study
from epaopt.epanet import inp
from epaopt.problem.design import Design
from epaopt.problem.network import Network
from epaopt.problem.problem import Problem
from epaopt.support.errors import InputError
from epaopt.support.files import check_writable, write_atomically
from epaopt.support.wording import command_line
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import largest_design

_USUAL_MINIMUM = {"m": 20, "ft": 65, "psi": 30, "kPa": 200, "bar": 2}
_MOST_OWN_SIZES = 25
_SAMPLES = {
    False: {
        "high": "80m",
        "margin": "2m",
        "fast": "2m/s",
        "loss": "10m/km",
        "fire": "30lps",
        "rest": "14m",
        "small": "100mm",
    },
    True: {
        "high": "100psi",
        "margin": "3psi",
        "fast": "7ft/s",
        "loss": "10ft/kft",
        "fire": "500gpm",
        "rest": "20psi",
        "small": "6in",
    },
}
_STUDY = """\
# A study for epaopt. Run it with `epaopt optimize` and this file's name; flags override its keys.
# Paths start from this file's folder. Remove the # before a key to use it.
version = {version}
network = {network}
catalog = {catalog}  # its prices are placeholders: put in your own

# Limits
min_pressure = "{minimum}"{why}
{pressure_at}pressure_at = "all"  # by default the minimum applies only to junctions that draw water
# max_pressure = "{high}"
# max_velocity = "{fast}"
# max_headloss = "{loss}"
# margin = "{margin}"  # on top of every minimum pressure
# node_limits = "node_limits.csv"  # node,min_pressure_{pressure},max_pressure_{pressure}
{no_worse}no_worse_than_today = true  # for nodes that no choice of pipes can help

# More cases (sets of demands, with or without a fire or an outage) in which the limits must be met.
# Without them most pipes of a town end at the smallest size.
# fire_flow = "{fire}"
# fire_pressure = "{rest}"
# fire_nodes = "all"  # or "tag:HYDRANT", or a list of IDs
# outages = "all"  # or a list of IDs
# demand_factor = 1.2

# Pipes. By default each is laid new and paid for.
# default_action = "replace"  # or "parallel" or "fixed": leaving a pipe alone is then free
# pipes = "pipes.csv"  # pipe,action
# min_diameter = "{small}"
buildable = true  # no pipe larger than its supply, and no short pieces
# max_sizes = 4
# budget = 500000  # with "replace": mend as many nodes and hydrants as this sum allows

# The run
# time_limit = 60  # seconds
# output = "design.inp"
# report = "report.html"

# Tables in double brackets come last.
# [[cases]]
# name = "night"
# demand_factor = 0.3
# max_pressure = "{high}"
"""


@dataclass(frozen=True)
class Starter:
    study: Path
    catalog: Path
    warnings: tuple[str, ...]

    @property
    def as_argument(self) -> str:
        return command_line([str(self.study)])


def write_starter(network: Path, target: Path | None = None) -> Starter:
    """`target` is the study file or its folder. No file is ever replaced."""
    file, study = inp.read(network), target or network.parent
    if study.suffix.lower() != ".toml":
        study = study / f"{network.stem}.toml"
    catalog = study.with_name(f"{study.stem}_catalog.csv")
    for path in (study, catalog):
        if os.path.lexists(path):
            raise InputError(
                f"{path} exists already, and init replaces nothing. Move it, or name another with -o."
            )
        check_writable(path)
    text = _study_text(file, _seen_from(study.parent, network), catalog.name)
    write_atomically(catalog, _catalog_text(file.network).encode())
    write_atomically(study, text.encode())
    return Starter(study, catalog, file.warnings)


def _study_text(file: inp.InpFile, network_path: str, catalog_name: str) -> str:
    network = file.network
    unit = network.units.pressure_name
    usual, factor = _USUAL_MINIMUM[unit], PRESSURE.factor(unit, network)
    reached, step = _reachable_pressure(file, usual * factor) / factor, usual / 20
    minimum = step * floor(reached / step) if 0 <= reached < usual else usual
    return _STUDY.format(
        version=VERSION,
        network=json.dumps(network_path, ensure_ascii=False),
        catalog=json.dumps(catalog_name, ensure_ascii=False),
        minimum=f"{minimum:g}{unit}",
        why="" if minimum == usual else f"  # about what the network can reach; {usual:g}{unit} is usual",
        pressure_at="# " if network.nodes.draws_water.any() else "",
        no_worse="# " if reached >= 0 else "",
        pressure=unit.lower(),
        **_SAMPLES[network.units.is_us],
    )


def _reachable_pressure(file: inp.InpFile, usual: float) -> float:
    """The lowest pressure at a node that counts: today's, unless that is poor and larger pipes do better."""
    problem, nodes = build(Study.of({"network": file})).problem, file.network.nodes
    counted = nodes.is_junction & (nodes.draws_water | ~nodes.draws_water.any())

    def lowest(problem: Problem, design: Design) -> float:
        pressure = Auditor(problem).audit(design).readings.lowest_pressure[counted]
        return float(np.nan_to_num(pressure, nan=-np.inf).min(initial=usual))

    today = lowest(*unchanged(problem))
    return today if today >= usual / 2 else max(today, lowest(problem, largest_design(problem)) - 1.0)


def _catalog_text(network: Network) -> str:
    """The network's own sizes, so that it has a price as it stands, and standard ones around them."""
    units, offered = network.units, [size.diameter for size in standard_catalog(network.units).sizes]
    own = np.unique(network.links.diameter[network.links.is_pipe])
    own = own[(own >= 0.01) & (own <= 10)]
    if 0 < len(own) <= _MOST_OWN_SIZES:
        offered = [*own, *(size for size in offered if np.abs(own / size - 1).min() > 0.05)]
    rows = [f"diameter_{DIAMETER.unit_of(units)},cost_per_{LENGTH.unit_of(units)}"]
    for size in sorted(offered):
        price = 50 * (size / 0.1) ** RELATIVE_PRICE_EXPONENT * units.length
        rows.append(f"{size / units.diameter:.10g},{price:.2f}")
    return "\n".join(rows) + "\n"


def _seen_from(folder: Path, path: Path) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()
