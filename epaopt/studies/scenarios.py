"""From the settings to vary, and the study's named scenarios, to a list of checked scenarios."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

from epaopt.config.build import load_network
from epaopt.config.sheets import load_table
from epaopt.config.study import METHOD_SECTIONS, OUTPUT_KEYS, TABLE_KEYS, Study
from epaopt.studies.values import as_number, as_typed
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

SCENARIO = "scenario"
MOST_SCENARIOS = 10_000
# They say where and how a study runs, and change no result.
RUNNING_KEYS = (
    *OUTPUT_KEYS,
    "crs",
    "json",
    "binding",
    "workers",
    "scheduler",
    "vary",
    "scenarios",
    "version",
)
_FILE_KEYS = ("network", *TABLE_KEYS)
Axes = dict[str, list[Any]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    name: str
    study: Study  # with its files in memory
    values: dict[str, Any] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    place: tuple[int, ...] = ()  # in the grid

    @property
    def search(self) -> str:
        """Designs are shared only where this is equal, or a sweep of methods or seeds would show nothing."""
        study = self.study
        sections = [study.method_sections.get(key) for key in METHOD_SECTIONS]
        return repr((study.method, study.solver, study.seed, study.time_limit, study.validation, sections))


def from_flags(flags: Sequence[str]) -> dict[str, str]:
    """Reads `key=a,b,c`."""
    vary: dict[str, str] = {}
    for flag in flags:
        key, equals, values = (part.strip() for part in flag.partition("="))
        if not (key and equals):
            raise InputError(
                f"--vary {quoted(flag)} is not KEY=A,B. Write, say, --vary min_pressure=25m,30m."
            )
        first, point, rest = key.lstrip("-").partition(".")
        if (key := first.replace("-", "_") + point + rest) in vary:
            raise InputError(f"--vary names {quoted(key)} twice. Give all its values at once.")
        vary[key] = values
    return vary


def axes_of(study: Study, vary: Mapping[str, Any] | None, with_scenarios: bool) -> Axes:
    """`vary` replaces the study's own."""
    if not isinstance(vary, Mapping | None):
        raise InputError('vary is not a table of keys. Write, say, vary={"min_pressure": ["25m", "30m"]}.')
    axes = {key: _values(key, given) for key, given in _flattened(study.vary if vary is None else vary)}
    if SCENARIO in axes or (with_scenarios and study.scenarios):
        axes = {SCENARIO: axes.pop(SCENARIO, list(study.scenarios)), **axes}
    if not axes:
        raise InputError(
            "There is nothing to vary. Give --vary min_pressure=25m,30m, say, or add a table [vary] or "
            "[scenarios.NAME] to the study file."
        )
    named = [*axes, *(key for name in axes.get(SCENARIO, ()) for key in study.scenarios.get(str(name), ()))]
    if fixed := next((key for key in named if key.partition(".")[0] in RUNNING_KEYS), None):
        raise InputError(
            f"{fixed} cannot be varied, since it changes no result. Give it once, for all scenarios."
        )
    if (count := count_of(axes)) > MOST_SCENARIOS:
        raise InputError(
            f"The grid has {count:,} scenarios, and a sweep takes {MOST_SCENARIOS:,}. Give fewer values."
        )
    return axes


def count_of(axes: Axes) -> int:
    return prod(map(len, axes.values()))


def scenarios_of(study: Study, axes: Axes) -> list[Scenario]:
    """The last key varies fastest. Every file is read once, here, so that no worker needs the disk."""
    files, scenarios = _Files(), []
    with Faults() as faults:
        told: set[tuple[str, ...]] = set()
        for place in itertools.product(*(range(len(values)) for values in axes.values())):
            changes = {key: values[at] for (key, values), at in zip(axes.items(), place, strict=True)}
            try:
                scenarios.append(_scenario(study, changes, place, files))
            except InputError as error:
                faults.add(*(() if error.errors in told else error.errors))
                told.add(error.errors)
    return scenarios


def in_memory(study: Study) -> Study:
    return _Files().loaded(study)


def neighbours(scenarios: Sequence[Scenario]) -> list[list[int]]:
    """The scenarios that each one starts from.

    The grid is coloured like a chessboard: white ones start from nothing, and black ones from the white ones
    beside them. So half can run at once, and no result depends on the order in which they finish.
    """
    at, searches = (
        {scenario.place: k for k, scenario in enumerate(scenarios)},
        [scenario.search for scenario in scenarios],
    )
    found = []
    for k, place in enumerate(at):
        steps = itertools.product(range(len(place)), (-1, 1)) if sum(place) % 2 else ()
        beside = [at.get((*place[:axis], place[axis] + step, *place[axis + 1 :])) for axis, step in steps]
        found.append([other for other in beside if other is not None and searches[other] == searches[k]])
    return found


def _scenario(study: Study, changes: dict[str, Any], place: tuple[int, ...], files: "_Files") -> Scenario:
    named = {SCENARIO: str(changes.pop(SCENARIO))} if SCENARIO in changes else {}
    asked = (study.scenario(named[SCENARIO]) if named else study).with_values(changes, "vary")
    values = {key: as_typed(asked, key) for key in changes}
    loaded = files.loaded(asked)
    numbers = {key: as_number(asked, key, loaded.network.network) for key in changes}
    labels = [*named.values(), *(f"{key}={_label(key, value)}" for key, value in values.items())]
    return Scenario(
        name=" ".join(labels),
        study=loaded,
        values=named | values,
        numbers={key: number for key, number in numbers.items() if number is not None},
        place=place,
    )


def _label(key: str, value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ",".join(map(str, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return Path(value).name if key in _FILE_KEYS else str(value)


def _flattened(vary: Mapping[str, Any], start: str = "") -> Iterable[tuple[str, Any]]:
    """TOML reads `economics.tariff = [...]` as a table within a table."""
    for key, given in vary.items():
        if isinstance(given, Mapping):
            yield from _flattened(given, f"{start}{key}.")
        else:
            yield f"{start}{key}", given


def _values(key: str, given: Any) -> list[Any]:
    """Text is cut at its semicolons, or without any at its commas."""
    if isinstance(given, str):
        values: list[Any] = [part.strip() for part in given.split(";" if ";" in given else ",")]
        if ";" not in given and "000" in values[1:] and values[0].isdigit():
            raise InputError(f"vary: commas part the values of {quoted(key)}. Write 50,000 as 50000.")
    elif isinstance(given, Iterable) and not hasattr(given, "columns"):
        values = [value.item() if getattr(value, "ndim", None) == 0 else value for value in given]
    else:
        values = [given]
    if not values or any(isinstance(value, str) and not value for value in values):
        raise InputError(f"vary: {quoted(key)} lacks a value. List them, as in min_pressure=25m,30m.")
    unset = key != SCENARIO
    return [None if unset and isinstance(value, str) and value == "none" else value for value in values]


class _Files:
    def __init__(self) -> None:
        self._read: dict[tuple[str, object], tuple[object, object]] = {}

    def loaded(self, study: Study) -> Study:
        given = {key: getattr(study, key) for key in _FILE_KEYS}
        contents = {
            key: self._content(key, one) for key, one in given.items() if one is not None or key == "network"
        }
        return study.with_values({**contents, "vary": None, "scenarios": None})

    def _content(self, key: str, given: object) -> object:
        known = key, str(given) if isinstance(given, str | PathLike) else id(given)
        if known not in self._read:  # `given` is kept, so that its id stays its own
            try:
                self._read[known] = given, load_network(given) if key == "network" else load_table(given, key)
            except InputError as error:
                self._read[known] = given, error
        if isinstance(content := self._read[known][1], InputError):
            raise content
        return content
