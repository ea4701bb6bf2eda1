"""The flags that commands share. Each is named after its study key, and is None unless it is given."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from epaopt.optimization import NAMES

_Command = TypeVar("_Command", bound=Callable[..., Any])
Source = Annotated[str, typer.Argument(metavar="NET.inp|STUDY.toml", help="An EPANET file, or a study file.")]


def _text(metavar: str, explanation: str, *names: str) -> Any:
    """Values stay text here: the study checks them, so flags and files get the same messages."""
    return Annotated[str | None, typer.Option(*names, metavar=metavar, help=explanation)]


def _switch(names: str, explanation: str) -> Any:
    return Annotated[bool | None, typer.Option(names, help=explanation, show_default=False)]


ORIGINAL = {
    "original": _text("FILE", "The network before the design: shows what was replaced, and today's state.")
}
PROBLEM = {
    "network": _text("FILE", "Use this .inp in place of the study file's."),
    "catalog": _text("FILE", "Sizes on offer: diameter_mm,cost_per_m[,roughness]. Default: relative prices."),
    "min_pressure": _text("30m", "Least pressure, in m, ft, psi, kPa or bar."),
    "max_pressure": _text("80m", "Greatest pressure, at every junction."),
    "pressure_at": _text("demand|all", "Where the minimum applies. Default: those that draw water."),
    "min_velocity": _text("0.3m/s", "Least velocity in a pipe."),
    "max_velocity": _text("2m/s", "Greatest velocity in a pipe."),
    "max_headloss": _text("10m/km", "Greatest head loss in a pipe."),
    "node_limits": _text("FILE", "Limits of single nodes: node,min_pressure_m,max_pressure_m."),
    "no_worse_than_today": _switch(
        "--no-worse-than-today", "Where a limit cannot be met, accept today's value."
    ),
    "best_effort": _switch("--best-effort", "Accept even worse than today, if the sizes on offer force it."),
    "pipes": _text("FILE", "What may be done to each pipe: pipe,action."),
    "default_action": _text(
        "ACTION", "For pipes that no rule names: size (default), fixed, replace, parallel, and more."
    ),
    "min_diameter": _text("100mm", "Lay nothing smaller."),
    "buildable": _switch(
        "--buildable/--no-buildable", "No pipe larger than its supply, and no short pieces."
    ),
    "min_stretch": _text("100m", "Least length of one new size along a run. Default: 100m if buildable."),
    "max_sizes": _text("N", "Lay at most so many different sizes."),
    "margin": _text("2m", "Added to every minimum pressure."),
    "surge": _text("15m", "Added to the pressure that a pipe's class must bear."),
    "budget": _text("SUM", "Mend as many nodes and hydrants as this sum allows."),
    "currency": _text("KES", "Shown beside prices. Default: that in the catalogue's header."),
    "loadings": _text("FILE", "More cases to design for: loading,node,demand_lps,min_pressure_m."),
    "demand_factor": _text("1.2", "Scale every demand."),
    "demand_factors": _text("tag:NORTH=1.3,J-12=2", "Scale some demands."),
    "fire_flow": _text("30lps", "One fire at a time, on top of the peak demand."),
    "fire_pressure": _text("14m", "What demand nodes keep in a fire. Default: 14m, or 20psi in US units."),
    "fire_nodes": _text("A,B|tag:NAME|all", "Where a fire may be. Default: all that draw water."),
    "hydrants": _text("FILE", "Hydrants with a needed flow each: node,fire_flow_lps."),
    "fire_duration": _text("2h", "How long a fire burns. Default: one instant."),
    "max_fire_flow": _text("500lps", "The most that is looked for as a hydrant's available flow."),
    "outages": _text("A,B|tag:NAME|all", "Pipes that are closed in turn."),
    "outage_pressure": _text("20m", "The minimum in an outage. Default: the usual one."),
}
# `check` takes split pipes as it finds them; the flag is there so that one line serves both commands.
SPLIT = {"split": Annotated[bool | None, typer.Option("--split", hidden=True)]}
METHOD = {"method": _text("NAME", f"One of {', '.join(NAMES)}. Default: auto.")}
SEARCH = {
    "split": _switch("--split/--no-split", "A pipe may be laid in two sizes in series."),
    "solver": _text("highs|cbc|glpk", "Default: highs."),
    "time_limit": _text("SECONDS", "For the search. Without one it stops after a fixed amount of work."),
    "seed": _text("N", "For the search's random choices. Default: 0."),
    "workers": _text("N", "Processes. Default: one for each core."),
    "validate": _text("final|every", "WNTR judges the final design (default), or also each one on the way."),
    "bound": _text("SECONDS", "The most time spent on proving a least possible cost; 0 for none."),
}
OUTPUT = {
    "output": _text("FILE", "The design, as .inp or .scn. Default: NET.optimized.inp.", "-o", "--output")
}
BINDING = {"binding": _switch("--binding", "List the nodes that govern the cost, and a price for each.")}
CASE_FILES = {"case_files": _text("DIR", "Write an .inp of each case and of the worst fires and outages.")}
REPORTS = {
    "report": _text("FILE.html", "Write a report."),
    "table": _text("FILE.csv|.xlsx", "Write the results as a table."),
    "json": _switch("--json", "Print one JSON object, in SI units, and nothing else."),
}
DESIGN_REPORTS = REPORTS | {
    "table": _text("FILE", "Write tables (.csv, .xlsx) or GIS layers (.geojson, .gpkg, .shp)."),
    "crs": _text("EPSG:27700", "The system of the file's coordinates, for GIS layers."),
}


def takes(*groups: dict[str, Any]) -> Callable[[_Command], _Command]:
    """Gives a command these flags, which reach it in its `**settings`."""
    flags = {name: kind for group in groups for name, kind in group.items()}

    def add_flags(command: _Command) -> _Command:
        own = [given for given in inspect.signature(command).parameters.values() if given.name != "settings"]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in flags.items()
        ]
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        command.__annotations__ = {given.name: given.annotation for given in (*own, *added)}
        return command

    return add_flags
