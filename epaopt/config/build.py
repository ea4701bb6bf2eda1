"""From a study to the problem that it asks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

from epaopt.config.catalog import doubts_about, read_catalog, standard_catalog
from epaopt.config.construction import construction_rules, with_allowances
from epaopt.config.currency import is_same_currency
from epaopt.config.economics import priced
from epaopt.config.flow_tests import doubts_about_flow_tests
from epaopt.config.hydrants import about_tagged_hydrants, max_fire_flow
from epaopt.config.loadings import build_loadings, design_loadings, usual_fire_pressure
from epaopt.config.optional_pipes import network_with_candidates
from epaopt.config.options import PipeRule, build_options
from epaopt.config.pipe_rules import doubts_about_pipes, inherited_rules, pipe_rules
from epaopt.config.sheets import load_table
from epaopt.config.study import TABLE_KEYS, Study
from epaopt.config.system import with_system
from epaopt.config.what_if import edited_design, edited_file, scaled_catalog, scaled_economics, scaled_rules
from epaopt.epanet import gui, inp
from epaopt.problem.problem import Problem
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, listed


@dataclass(frozen=True, eq=False, kw_only=True)
class Built:
    """It pickles, and needs no file: `build(built.study.with_values(...))` works on any machine."""

    file: inp.InpFile  # with the study's what-if edits
    problem: Problem  # with the stated limits only; the automatic ones come later
    rules: dict[int, PipeRule]  # of every pipe
    settings: tuple[object, ...]  # for Run.settings
    warnings: tuple[str, ...]
    study: Study  # with its network and tables in memory


def build(study: Study, original: Built | None = None, flow_optional: bool = False) -> Built:
    """With `original`, the study's network is a design that was made from that one.

    With `flow_optional` there are fires in any event, of no flow where none is given.
    """
    study = loaded(study)
    if study.economics and study.economics.criterion == "operating" and "default_action" not in study.values:
        study = study.with_values({"default_action": "fixed"})
    file = edited_design(study, original.file, original.problem.options) if original else edited_file(study)
    network, catalog = file.network, standard_catalog(file.network.units)
    with Faults() as faults:
        with faults.caught():
            catalog = catalog if study.catalog is None else read_catalog(study.catalog, network)
        with faults.caught():
            rules = (
                inherited_rules(study, network, original.problem.network, original.rules)
                if original
                else scaled_rules(pipe_rules(study, network), study)
            )
        loadings = build_loadings(study, network, flow_optional)
        max_fire_flow(study, network)
    doubts = [] if study.catalog is None else doubts_about(catalog, network, study.catalog.name)
    if study.currency and catalog.currency and not is_same_currency(study.currency, catalog.currency):
        doubts.append(
            f"The catalogue's prices are in {catalog.currency}, but are shown as {study.currency}: nothing "
            "was converted. Leave out --currency, or give the rate as the key price_factor."
        )
    catalog = scaled_catalog(catalog, study)
    catalog = replace(catalog, currency=study.currency or catalog.currency)
    network = network_with_candidates(file, rules)
    options = build_options(network, catalog, rules)
    loadings += design_loadings(study, network, options, loadings)
    problem = Problem(network=network, catalog=catalog, options=options, loadings=loadings, split=study.split)
    problem = replace(problem, construction=construction_rules(study, network, catalog, options))
    problem = with_allowances(problem, study)
    with _naming_the_file(study):
        problem = priced(problem, scaled_economics(study), study.pumps, study.reservoirs)
        problem = with_system(problem, study, file)
    settings = tuple(
        section.to_settings(network, problem.catalog) for section in study.method_sections.values()
    )
    warnings = (
        *file.warnings,
        *gui.differences(study.network).values(),
        *doubts,
        *doubts_about_pipes(study, network),
        *doubts_about_flow_tests(study, study.network.network),
        *_assumptions(study, problem),
    )
    return Built(file=file, problem=problem, rules=rules, settings=settings, warnings=warnings, study=study)


@contextmanager
def _naming_the_file(study: Study) -> Iterator[None]:
    """In faults of the tables that no flag can give."""
    try:
        yield
    except InputError as error:
        place = next((f"{path}: " for path in study.input_paths[:1] if path.suffix.lower() == ".toml"), "")
        tables = "pumps:", "tanks:", "valves:", "reservoirs:"
        raise InputError(*(place * fault.startswith(tables) + fault for fault in error.errors)) from None


def loaded(study: Study) -> Study:
    """The study with its network and tables read into memory."""
    contents: dict[str, object] = {}
    with Faults() as faults:
        for key in TABLE_KEYS:
            if (given := getattr(study, key)) is not None:
                with faults.caught():
                    contents[key] = load_table(given, key)
        for position, pump in enumerate(study.pumps):
            if pump.models is not None:
                with faults.caught():
                    contents[f"pumps.{position}.models"] = load_table(pump.models, "models")
        contents["network"] = load_network(study.network)
    return study.with_values(contents)


def load_network(given: object) -> inp.InpFile:
    if given is None:
        raise InputError('The study names no network. Add a line such as network = "net.inp".')
    if isinstance(given, inp.InpFile):
        return given
    return inp.read(Path(given)) if isinstance(given, str | PathLike) else inp.from_object(given)


def _assumptions(study: Study, problem: Problem) -> list[str]:
    """What was filled in for the user, or left open."""
    said, nodes = [], problem.network.nodes
    stated = {case.name for case in study.cases if case.min_pressure is not None}
    if study.fire_pressure is None and any(
        case.fire and case.part_of not in stated for case in problem.loadings
    ):
        said.append(
            f"No fire pressure was given, so {usual_fire_pressure(problem.network)} is kept in a fire."
        )
    said += about_tagged_hydrants(
        problem.network, [case.fire for case in problem.loadings if case.fire], study
    )
    if np.isfinite(problem.options.pressure_class).any():
        if not any(case.is_static for case in problem.loadings):
            said.append(
                "Pressure classes were not checked at the static head, as a pump of constant power has no "
                "shut-off head. Give the pump a head curve, or add a case with the lowest demand."
            )
        elif nodes.emitter.any():
            said.append("Emitters stay open in the static case, so closing them gives more than that head.")
    elif problem.surge:
        said.append("The surge counts for nothing, since no size that may be laid has a pressure class.")
    has_minimum = np.any([limits.min_stated for limits in {case.limits for case in problem.loadings}], axis=0)
    left_out = np.flatnonzero(nodes.draws_water & nodes.is_junction & ~has_minimum)
    if len(left_out) and has_minimum.any():
        names = listed([nodes.ids[node] for node in left_out], most=6)
        said.append(
            f"There is no minimum pressure at {names}, though water is drawn there. Give min_pressure."
        )
    return said
