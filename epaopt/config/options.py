"""Turns what may be done to each pipe into the tables of Options."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from epaopt.config.names import folded
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.network import Network
from epaopt.problem.options import OMITTED_DIAMETER, Action, Options
from epaopt.simulation.laws import area, flow_exponent, pipe_loss
from epaopt.support.errors import InputError
from epaopt.support.wording import nearest, quoted

PipeAction = Literal[
    "size",
    "fixed",
    "replace",
    "parallel",
    "clean",
    "replace_or_parallel",
    "parallel_or_clean",
    "any",
    "optional",
]
ACTIONS: tuple[PipeAction, ...] = get_args(PipeAction)
MOST_ENTRIES = 20_000_000  # links times options; the tables then take about 1.2 GB
_OFFERS: dict[PipeAction, tuple[Action, ...]] = {
    "size": (Action.NEW,),
    "fixed": (Action.KEEP,),
    "replace": (Action.KEEP, Action.NEW),
    "parallel": (Action.KEEP, Action.PARALLEL),
    "clean": (Action.KEEP, Action.CLEAN),
    "replace_or_parallel": (Action.KEEP, Action.NEW, Action.PARALLEL),
    "optional": (Action.OMIT, Action.NEW),
    "parallel_or_clean": (Action.KEEP, Action.CLEAN, Action.PARALLEL),
    "any": (Action.KEEP, Action.CLEAN, Action.NEW, Action.PARALLEL),
}
_Column = tuple[Action, int]  # and the position in the catalogue, or -1


@dataclass(frozen=True, kw_only=True)
class PipeRule:
    """What may be done to one pipe, in SI."""

    action: PipeAction = "size"
    group: str = ""
    clean_price: float | None = None  # per metre
    clean_roughness: float | None = None
    min_diameter: float = 0.0  # of what is laid; nominal where the catalogue has that
    max_diameter: float = inf
    material: str = ""

    @property
    def may_be_cleaned(self) -> bool:
        return Action.CLEAN in _OFFERS[self.action]

    @property
    def may_be_replaced(self) -> bool:
        return {Action.KEEP, Action.NEW} <= {*_OFFERS[self.action]}

    def admits(self, size: Size) -> bool:
        diameter = size.nominal_diameter or size.diameter
        fits = self.min_diameter * (1 - 1e-9) <= diameter <= self.max_diameter * (1 + 1e-9)
        return fits and self.material.casefold() in ("", size.material.casefold())


_FIXED = PipeRule(action="fixed")


def build_options(
    network: Network,
    catalog: Catalog,
    rules: Mapping[int, PipeRule] | None = None,
    default: PipeRule | None = None,
) -> Options:
    """`rules` are by link; the other pipes follow `default`, which is to size them."""
    per_link = _rule_per_link(network, rules or {}, default or PipeRule())
    group = _unite_groups(network, per_link)
    alike: dict[PipeRule, list[int]] = defaultdict(list)
    for link, rule in enumerate(per_link):
        alike[rule].append(link)
    columns = {rule: _columns(rule, catalog, network.links.ids[links[0]]) for rule, links in alike.items()}
    shape = len(per_link), max(map(len, columns.values()))
    if shape[0] * shape[1] > MOST_ENTRIES:
        raise InputError(
            f"{shape[0]:,} links with up to {shape[1]} options each exceed the limit of {MOST_ENTRIES:,} "
            "in all. Offer fewer sizes."
        )
    count = np.zeros(shape[0], int)
    action, size = np.zeros(shape, np.int8), np.zeros(shape, np.int16)
    for rule, links in alike.items():
        count[links] = len(columns[rule])
        padded = columns[rule] + columns[rule][-1:] * (shape[1] - len(columns[rule]))
        action[links], size[links] = np.array(padded).T
    tables = _tables(network, catalog, per_link, action, size)
    order = _by_conveyance(network, tables, count, group)
    tables = {name: np.take_along_axis(table, order, axis=1) for name, table in tables.items()}
    return Options(count=count, group=group, cost=tables["price"], **tables)


def _rule_per_link(network: Network, rules: Mapping[int, PipeRule], default: PipeRule) -> list[PipeRule]:
    return [
        rules.get(link, default) if is_pipe else _FIXED for link, is_pipe in enumerate(network.links.is_pipe)
    ]


def _unite_groups(network: Network, per_link: list[PipeRule]) -> Ints:
    """Each link's first fellow. The rules of a group are narrowed, in place, to the sizes that all admit."""
    group, ids = np.arange(len(per_link)), network.links.ids
    members: dict[str, list[int]] = defaultdict(list)
    for link, rule in enumerate(per_link):
        if rule.group and rule.action != "fixed":
            members[folded(rule.group)].append(link)
    for name, links in members.items():
        group[links], first = links[0], per_link[links[0]]
        for link in links:
            if (per_link[link].action, per_link[link].material) != (first.action, first.material):
                raise InputError(
                    f"Group {quoted(name)}: pipes {ids[links[0]]} and {ids[link]} differ in action or "
                    "material. Give all the pipes of a group the same."
                )
        least = max(per_link[link].min_diameter for link in links)
        most = min(per_link[link].max_diameter for link in links)
        for link in links:
            per_link[link] = replace(per_link[link], min_diameter=least, max_diameter=most)
    return group


def _columns(rule: PipeRule, catalog: Catalog, pipe: str) -> list[_Column]:
    sizes = [position for position, size in enumerate(catalog.sizes) if rule.admits(size)]
    columns: list[_Column] = []
    for action in _OFFERS[rule.action]:
        if action is Action.CLEAN and None in (rule.clean_price, rule.clean_roughness):
            raise InputError(
                f"Pipe {pipe} may be cleaned ({rule.action}), but the price or the roughness after cleaning "
                "is missing. Give clean_cost_per_m and clean_roughness."
            )
        if action in (Action.KEEP, Action.CLEAN, Action.OMIT):
            columns.append((action, -1))
        elif not sizes:
            raise InputError(_no_size(rule, catalog, pipe))
        else:
            columns += [(action, position) for position in sizes]
    return columns


def _no_size(rule: PipeRule, catalog: Catalog, pipe: str) -> str:
    materials = [size.material for size in catalog.sizes]
    if rule.material and rule.material.casefold() not in map(str.casefold, materials):
        hint = nearest(rule.material, materials)
        return f"Pipe {pipe}: the catalogue has no material {quoted(rule.material)}.{hint}"
    offered = [size for size in catalog.sizes if PipeRule(material=rule.material).admits(size)]
    what = f"Pipe {pipe}: every size in the catalogue" + f" of {quoted(rule.material)}" * bool(rule.material)
    if not any(map(replace(rule, max_diameter=inf).admits, offered)):
        return f"{what} is below its min_diameter. Lower that, or add a larger size."
    if not any(map(replace(rule, min_diameter=0.0).admits, offered)):
        return f"{what} is above its max_diameter. Raise that, or add a smaller size."
    return f"Pipe {pipe}: no size in the catalogue meets its min_diameter and max_diameter. Widen them."


def _tables(
    network: Network, catalog: Catalog, per_link: list[PipeRule], action: Ints, size: Ints
) -> dict[str, NDArray[Any]]:
    def of_size(name: str) -> Floats:
        return np.array([getattr(entry, name) for entry in catalog.sizes] or [0.0], float)[size]

    def of_rule(name: str) -> Floats:
        return np.array([getattr(rule, name) for rule in per_link], float)[:, None]

    new, doubled, cleaned = action == Action.NEW, action == Action.PARALLEL, action == Action.CLEAN
    present = network.links.roughness[:, None]
    laid_diameter, laid_roughness = of_size("diameter"), of_size("roughness")
    laid_roughness = np.where(np.isnan(laid_roughness), present, laid_roughness)
    unlaid = np.where(action == Action.OMIT, OMITTED_DIAMETER, network.links.diameter[:, None])
    per_metre = np.where(size >= 0, of_size("price"), np.where(cleaned, of_rule("clean_price"), 0.0))
    return {
        "action": action,
        "size": size,
        "diameter": np.where(new, laid_diameter, unlaid),
        "roughness": np.where(new, laid_roughness, np.where(cleaned, of_rule("clean_roughness"), present)),
        "parallel_diameter": np.where(doubled, laid_diameter, 0.0),
        "parallel_roughness": np.where(doubled, laid_roughness, 0.0),
        "pressure_class": np.where(size >= 0, of_size("pressure_class"), inf),
        "price": per_metre * network.links.length[:, None],
    }


def _by_conveyance(network: Network, tables: dict[str, NDArray[Any]], count: Ints, group: Ints) -> Ints:
    """Per link, its columns from the least conveyance to the greatest; one order serves a whole group."""
    own = _conveyance(network, tables["diameter"], tables["roughness"])
    parallel = _conveyance(network, tables["parallel_diameter"], tables["parallel_roughness"])
    of_group = np.zeros_like(own)
    np.add.at(of_group, group, own + parallel)
    columns = np.arange(own.shape[1])
    key = np.where(columns < count[:, None], of_group[group], inf)
    order = np.argsort(key, axis=1, kind="stable")
    return np.take_along_axis(order, np.minimum(columns, count[:, None] - 1), axis=1)


def _conveyance(network: Network, diameter: Floats, roughness: Floats) -> Floats:
    """The flow at unit gradient, scaled from the loss at 1 m/s; 0 where there is no pipe."""
    conveyance = np.zeros(diameter.shape)
    is_pipe = (diameter > 0) & network.links.is_pipe[:, None]
    flow = area(diameter[is_pipe])
    loss, _ = pipe_loss(network, flow, 1.0, diameter[is_pipe], roughness[is_pipe])
    conveyance[is_pipe] = flow / loss ** (1 / flow_exponent(network.law))
    return conveyance
