"""A study: everything that the user asks for, as they wrote it. The keys are the flags' names."""

from collections.abc import Iterator, Mapping
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, PrivateAttr

from epaopt.config import annual_section, lp_sections
from epaopt.config.economics import EconomicsSection, ReservoirSection
from epaopt.config.equipment import PumpSection, TankSection, ValveSection
from epaopt.config.fields import (
    Amount,
    Factor,
    Factors,
    Ids,
    Measure,
    Method,
    Name,
    Section,
    Whole,
    validated,
)
from epaopt.config.options import PipeAction
from epaopt.config.sheets import split_sheet_name
from epaopt.problem.run import Solver
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, nearest, quoted

VERSION = 1
TABLE_KEYS = ("catalog", "node_limits", "pipes", "loadings", "hydrants")
OUTPUT_KEYS = ("output", "report", "table", "case_files")
METHOD_SECTIONS: dict[str, Any] = {**lp_sections.SECTIONS, **annual_section.SECTIONS}


class LimitKeys(Section):
    """What the base case and each extra case may state."""

    min_pressure: Measure | None = None
    max_pressure: Measure | None = None
    min_velocity: Measure | None = None
    max_velocity: Measure | None = None
    max_headloss: Measure | None = None
    demand_factor: Factor = 1.0
    demand_factors: Factors = Field(default_factory=dict)
    fire_flow: Measure | None = None
    fire_nodes: Ids | None = None
    fire_duration: Measure | None = None
    outages: Ids | None = None


class CaseSection(LimitKeys):
    """[[cases]]: one more case, or one for each of its fires or outages."""

    name: Name
    demands: dict[Name, Measure] = Field(default_factory=dict)


class PipeRuleSection(Section):
    """[[pipe_rules]]: what may be done to the pipes that meet all of its first five keys."""

    pipes: Ids | None = None
    tag: Name | None = None
    present_diameter: Measure | None = None
    min_present_diameter: Measure | None = None
    max_present_diameter: Measure | None = None
    action: PipeAction | None = None
    group: Name | None = None
    new_material: Name | None = None
    min_diameter: Measure | None = None
    max_diameter: Measure | None = None
    clean_cost_per_m: Amount | None = None
    clean_cost_per_ft: Amount | None = None
    clean_roughness: Measure | None = None


class FlowTestSection(Section):
    """[[flow_tests]]: a reservoir that stands for a tie-in to a main."""

    source: Name
    static: Measure
    residual: Measure
    flow: Measure
    elevation: Measure


class Study(LimitKeys):
    version: int = VERSION
    network: Any = None  # a path, a WaterNetworkModel, an EPyT object, or an InpFile once it is read
    catalog: Any = None  # a path, a DataFrame, or a TableSource once it is read
    node_limits: Any = None
    pipes: Any = None
    loadings: Any = None
    hydrants: Any = None

    pressure_at: Literal["demand", "all"] = "demand"
    no_worse_than_today: bool = False
    best_effort: bool = False
    fire_pressure: Measure | None = None
    max_fire_flow: Measure | None = None
    outage_pressure: Measure | None = None
    cases: tuple[CaseSection, ...] = ()

    default_action: PipeAction = "size"
    min_diameter: Measure | None = None
    pipe_rules: tuple[PipeRuleSection, ...] = ()
    split: bool = False
    buildable: bool = False
    min_stretch: Measure | None = None
    max_sizes: Whole | None = Field(None, ge=1)
    margin: Measure | None = None
    surge: Measure | None = None
    budget: Amount | None = None
    currency: Name | None = None

    price_factor: Factor = 1.0
    roughness_factor: Factor = 1.0
    source_rise: Measure | None = None
    source_heads: dict[Name, Measure] = Field(default_factory=dict)
    valve_settings: dict[Name, Measure] = Field(default_factory=dict)
    flow_tests: tuple[FlowTestSection, ...] = ()

    economics: EconomicsSection | None = None
    pumps: tuple[PumpSection, ...] = ()
    tanks: tuple[TankSection, ...] = ()
    valves: tuple[ValveSection, ...] = ()
    reservoirs: tuple[ReservoirSection, ...] = ()

    method: Method = "auto"
    solver: Solver = "highs"
    time_limit: Amount | None = Field(None, gt=0)
    seed: Whole = Field(0, ge=0, lt=2**63)
    workers: Whole | None = Field(None, ge=1, le=1024)
    validation: Literal["final", "every"] = Field("final", alias="validate")
    bound: Amount | None = None
    scheduler: str | None = None

    output: Path | None = None
    report: Path | None = None
    table: Path | None = None
    crs: str | int | None = None
    case_files: Path | None = None
    binding: bool = False
    as_json: bool = Field(False, alias="json")

    vary: dict[str, Any] = Field(default_factory=dict)
    scenarios: dict[Name, dict[str, Any]] = Field(default_factory=dict)

    _values: dict[str, Any] = PrivateAttr()
    _sections: dict[str, BaseModel] = PrivateAttr()
    _input_paths: tuple[Path, ...] = PrivateAttr()

    @classmethod
    def of(cls, values: Mapping[str, Any], place: str = "", read_from: tuple[Path, ...] = ()) -> "Study":
        """Checks the values; None leaves a key at its default. `place` starts each message."""
        given = {key: value for key, value in values.items() if value is not None}
        _check_version(given.get("version", VERSION), place)
        own = {key: value for key, value in given.items() if key not in METHOD_SECTIONS}
        sections = {}
        with Faults() as faults:
            for key in given.keys() & METHOD_SECTIONS.keys():
                with faults.caught():
                    sections[key] = validated(METHOD_SECTIONS[key], given[key], place, key, cls.known_keys())
            study = validated(cls, own, place, top_keys=cls.known_keys())
        study._values, study._sections = given, sections
        files = (split_sheet_name(Path(path))[0] for path in _paths_in(given))
        study._input_paths = tuple(dict.fromkeys([*read_from, *files]))
        return study

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*(field.alias or name for name, field in cls.model_fields.items()), *METHOD_SECTIONS]

    @property
    def eases_limits(self) -> bool:
        """A budget accepts today's values in its own way."""
        return (self.no_worse_than_today or self.best_effort) and self.budget is None

    @property
    def values(self) -> dict[str, Any]:
        """The keys that were given, as they were given."""
        return dict(self._values)

    @property
    def method_sections(self) -> dict[str, Any]:
        return dict(self._sections)

    @property
    def input_paths(self) -> tuple[Path, ...]:
        """Files that no output may replace."""
        return self._input_paths

    def with_values(self, values: Mapping[str, Any], place: str = "") -> "Study":
        """A copy, checked anew. A key may reach into a table: `economics.tariff`, `pumps.0.max_head`."""
        return Study.of(overridden(self._values, values), place, self._input_paths)

    def reading_also(self, path: Path) -> "Study":
        return Study.of(self._values, read_from=(*self._input_paths, path))

    def scenario(self, name: str) -> "Study":
        if name not in self.scenarios:
            hint = nearest(name, self.scenarios) or f" Add a table [scenarios.{name}] to the study file."
            raise InputError(f"The study has no scenario {quoted(name)}.{hint}")
        return self.with_values({**self.scenarios[name], "scenarios": None}, f"scenarios.{name}")

    def to_dict(self) -> dict[str, Any]:
        """The given keys, fit for JSON. Files and objects appear by name."""
        return _plain(self._values)


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables are merged key by key; anything else is replaced."""
    merged = dict(values)
    for key, value in changes.items():
        merged = _with(merged, str(key).split("."), value, str(key))
    return merged


def _with(holder: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        if isinstance(holder, Mapping) and isinstance(value, Mapping):
            return {
                **holder,
                **{name: _with(holder.get(name), [], part, key) for name, part in value.items()},
            }
        return value
    if isinstance(holder, list | tuple):
        if not (path[0].isdecimal() and int(path[0]) < len(holder)):
            raise InputError(f"{key}: after the list's name, give a position from 0 to {len(holder) - 1}.")
        at = int(path[0])
        return [*holder[:at], _with(holder[at], path[1:], value, key), *holder[at + 1 :]]
    table = dict(holder) if isinstance(holder, Mapping) else {}
    if path[0] in ("source_heads", "valve_settings", "demands", "demand_factors") and len(path) > 2:
        path = [path[0], ".".join(path[1:])]  # an ID may have a point in it
    return table | {path[0]: _with(table.get(path[0]), path[1:], value, key)}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if value is None or isinstance(value, str | bool | float):
        return value
    if isinstance(value, Integral):
        return int(value)
    return str(value) if isinstance(value, PathLike) else str(getattr(value, "name", type(value).__name__))


def _check_version(version: object, place: str) -> None:
    start = f"{place}: " if place else ""
    if type(version) is not int or version < 1:
        raise InputError(
            f"{start}version {quoted(version)} is not a version of study files. Write version = {VERSION}."
        )
    if version > VERSION:
        raise InputError(
            f"{start}this study is of version {version}, and this epaopt reads up to version {VERSION}. "
            "Upgrade epaopt."
        )


def _paths_in(value: object, key: str = "") -> Iterator[str | PathLike[str]]:
    """The input files that these values name, those of scenarios and of a grid included."""
    if isinstance(value, str | PathLike):
        yield from [value] * (key.rpartition(".")[2] in ("network", "models", *TABLE_KEYS))
    elif isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _paths_in(inner, str(name))
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _paths_in(inner, key)
