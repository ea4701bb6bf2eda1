"""A network as it stands, seen as a design: each pipe has the one option that it shows."""

from dataclasses import dataclass, replace
from math import inf, isclose

import numpy as np

from epaopt.config.build import Built
from epaopt.config.economics import priced
from epaopt.config.options import PipeRule, build_options
from epaopt.config.what_if import scaled_economics
from epaopt.epanet.inp.drawing import PARALLEL_TAG
from epaopt.problem.arrays import Floats
from epaopt.problem.catalog import Catalog
from epaopt.problem.design import Design
from epaopt.problem.network import Network
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.simulation.layout import Layout

_SAME = 1e-3  # relative; allows for rounding in the file


@dataclass(frozen=True, eq=False)
class AsLaid:
    problem: Problem
    design: Design
    unpriced: tuple[int, ...]  # links that are paid for, in a size that the catalogue lacks


def unchanged(problem: Problem) -> tuple[Problem, Design]:
    """The problem with nothing to choose, and its only design."""
    options = build_options(problem.network, problem.catalog, default=PipeRule(action="fixed"))
    options.action[Layout(problem).omitted(None)] = Action.OMIT
    loadings = tuple(case for case in problem.loadings if not case.closes_parallel)
    return replace(problem, options=options, loadings=loadings, decisions=(), budget=None), Design(
        np.zeros(len(options.count), int)
    )


def as_laid(built: Built, done: dict[int, Action], highest_pressure: Floats | None = None) -> AsLaid:
    """Prices what was `done` to the pipes. The pressure, per node, chooses between pressure classes."""
    problem, design = unchanged(built.problem)
    links, options, unpriced = problem.network.links, problem.options, []
    matches: dict[tuple[float, float], list[int]] = {}
    borne = _pressure_borne(built.problem, highest_pressure)
    for link, action in done.items():
        rule, look = built.rules[link], (float(links.diameter[link]), float(links.roughness[link]))
        options.action[link] = action
        if action is Action.OMIT:
            continue
        if action is Action.CLEAN:
            options.price[link] = (rule.clean_price or 0.0) * links.length[link]
            continue
        if look not in matches:
            matches[look] = _sizes_like(problem.catalog, *look)
        if not matches[look]:
            unpriced.append(link)
            continue
        position = _cheapest_to_bear(problem.catalog, matches[look], rule, borne[link])
        size = problem.catalog.sizes[position]
        options.size[link], options.pressure_class[link] = position, size.pressure_class - problem.surge
        options.price[link] = size.price * links.length[link]
    study = built.study
    return AsLaid(
        priced(problem, scaled_economics(study), study.pumps, study.reservoirs), design, tuple(unpriced)
    )


def work_shown(built: Built, original: Network | None) -> dict[int, Action]:
    """What was done to each pipe, as far as the file shows it, or its differences from the `original`."""
    network, done = built.problem.network, {}
    links, is_joint = network.links, network.nodes.is_joint
    first_piece = {int(links.end[link]): link for link in built.rules if is_joint[links.end[link]]}
    for link in built.rules:
        rule = built.rules[first_piece.get(int(links.start[link]), link)]
        is_piece = (is_joint[links.start[link]] or is_joint[links.end[link]]) and rule.action != "fixed"
        same_diameter, same_roughness = _same_as(original, network, link)
        lined = rule.clean_roughness is not None and isclose(
            rule.clean_roughness, links.roughness[link], rel_tol=_SAME
        )
        is_added = (
            links.tags[link] == PARALLEL_TAG
            if original is None
            else links.ids[link] not in original.links.index
        )
        if rule.action == "optional":
            done[link] = Action.OMIT if built.file.network.links.closed[link] else Action.NEW
        elif rule.action == "size" or is_added or not same_diameter or (is_piece and original is None):
            done[link] = Action.NEW
        elif lined and rule.may_be_cleaned and (original is None or not same_roughness):
            done[link] = Action.CLEAN
        elif not same_roughness:
            done[link] = Action.NEW
    return done


def _same_as(original: Network | None, network: Network, link: int) -> tuple[bool, bool]:
    """Whether a pipe still has its diameter, and its roughness."""
    if original is None or (old := original.links.index.get(network.links.ids[link])) is None:
        return True, True
    was, now = original.links, network.links
    return (
        isclose(was.diameter[old], now.diameter[link], rel_tol=_SAME),
        isclose(was.roughness[old], now.roughness[link], rel_tol=_SAME),
    )


def _sizes_like(catalog: Catalog, diameter: float, roughness: float) -> list[int]:
    """By inner or else by nominal diameter; of those, the ones of this roughness if there are any."""
    sizes = list(enumerate(catalog.sizes))
    like = [(at, size) for at, size in sizes if isclose(size.diameter, diameter, rel_tol=_SAME)]
    like = like or [
        (at, size) for at, size in sizes if isclose(size.nominal_diameter or 0, diameter, rel_tol=_SAME)
    ]
    exact = [
        (at, size) for at, size in like if isclose(size.roughness or roughness, roughness, rel_tol=_SAME)
    ]
    return [at for at, _ in exact or like]


def _pressure_borne(problem: Problem, highest_pressure: Floats | None) -> Floats:
    """Per link. The pipes of a group share one size, and so one class."""
    network, group = problem.network, problem.options.group
    borne = np.full(len(group), -inf)
    if highest_pressure is not None:
        pressure = np.where(network.nodes.tests_pressure_class, highest_pressure, -inf)
        for ends in (network.links.start, network.links.end):
            np.fmax.at(borne, group, pressure[ends])
    return borne[group] + problem.surge


def _cheapest_to_bear(catalog: Catalog, positions: list[int], rule: PipeRule, pressure: float) -> int:
    def rank(position: int) -> tuple[bool, float, float]:
        size = catalog.sizes[position]
        return not rule.admits(size), max(pressure - size.pressure_class - 1e-3, 0.0), size.price

    return min(positions, key=rank)
