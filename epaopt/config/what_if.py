"""The study keys that change the given network and prices, so that a sweep can vary them."""

from dataclasses import replace

import numpy as np

from epaopt.config.economics import EconomicsSection
from epaopt.config.flow_tests import flow_tests
from epaopt.config.names import by_element, junctions_named, reservoirs_named
from epaopt.config.options import PipeRule
from epaopt.config.quantities import LENGTH, to_si
from epaopt.config.study import Study
from epaopt.config.system import valve_settings
from epaopt.epanet import inp
from epaopt.epanet.inp.flow_tests import with_flow_tests
from epaopt.epanet.inp.what_if import with_valve_settings
from epaopt.problem.catalog import Catalog
from epaopt.problem.network import Network, NodeKind
from epaopt.problem.options import Options
from epaopt.support.errors import InputError


def edited_file(study: Study) -> inp.InpFile:
    """The edits go into the bytes, so the written design shows what it was made for."""
    file: inp.InpFile = study.network
    if study.flow_tests:
        file = with_flow_tests(file, flow_tests(study, file.network))
    if study.valve_settings:
        file = with_valve_settings(file, valve_settings(study, file.network))
    links = file.network.links
    aged = np.flatnonzero(links.is_pipe).tolist() if study.roughness_factor != 1 else []
    roughness = {link: float(links.roughness[link]) * study.roughness_factor for link in aged}
    heads = _source_heads(study, file.network)
    factors = by_element(study.demand_factors, junctions_named, file.network, "demand_factors")
    if study.demand_factor == 1 and not (heads or roughness or factors):
        return file
    return inp.edited(file, study.demand_factor, heads, roughness, factors)


def edited_design(study: Study, original: inp.InpFile, options: Options) -> inp.InpFile:
    """As `edited_file`, but for the edits that the design has already from the edited `original`."""
    design: inp.InpFile = study.network
    nodes, links, earlier = design.network.nodes, design.network.links, original.network.nodes
    sources = [
        name
        for name in earlier.ids
        if name in nodes.index and nodes.kind[nodes.index[name]] == NodeKind.RESERVOIR
    ]
    tied = [test.source for test in flow_tests(study, design.network)]
    decided = {*(reservoir.id for reservoir in study.reservoirs), *(nodes.ids[node] for node in tied)}
    aged = np.union1d(options.roughness, options.parallel_roughness)
    shown = {
        "demand_factor": np.isclose(demand_multiplier(design), demand_multiplier(original)),
        "source_rise": all(
            name in decided
            or np.isclose(nodes.elevation[nodes.index[name]], earlier.elevation[earlier.index[name]])
            for name in sources
        ),
        "roughness_factor": all(np.isclose(aged, own, atol=0).any() for own in np.unique(links.roughness)),
    }
    shown["source_heads"] = shown["source_rise"]
    shown["demand_factors"] = all(
        np.isclose(nodes.base_demand[nodes.index[name]], demand, atol=0)
        for name, demand in zip(earlier.ids, earlier.base_demand, strict=True)
        if name in nodes.index
    )
    file = edited_file(study.with_values({key: None for key, is_shown in shown.items() if is_shown}))
    # A tie-in has taken its test's figures anew, and so lost any rise.
    names = [nodes.ids[node] for node in tied]
    heads = {file.network.nodes.index[name]: float(earlier.elevation[earlier.index[name]]) for name in names}
    return inp.edited(file, source_heads=heads) if heads else file


def scaled_catalog(catalog: Catalog, study: Study) -> Catalog:
    """New pipes age with the old ones."""
    sizes = (
        replace(
            size,
            price=size.price * study.price_factor,
            roughness=_times(size.roughness, study.roughness_factor),
        )
        for size in catalog.sizes
    )
    return replace(catalog, sizes=tuple(sizes))


def scaled_rules(rules: dict[int, PipeRule], study: Study) -> dict[int, PipeRule]:
    scaled = {
        rule: replace(
            rule,
            clean_price=_times(rule.clean_price, study.price_factor),
            clean_roughness=_times(rule.clean_roughness, study.roughness_factor),
        )
        for rule in set(rules.values())
    }
    return {link: scaled[rule] for link, rule in rules.items()}


def scaled_economics(study: Study) -> EconomicsSection | None:
    """A price law stands in for the catalogue's prices, so the price factor applies to it too."""
    if study.economics is None or (law := study.economics.pipe_price) is None:
        return study.economics
    scaled = law.model_copy(
        update={"a": law.a * study.price_factor, "laying": law.laying * study.price_factor}
    )
    return study.economics.model_copy(update={"pipe_price": scaled})


def demand_multiplier(file: inp.InpFile) -> float:
    return file.parsed[1].settings.numbers.get("DEMAND MULTIPLIER", 1.0)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _source_heads(study: Study, network: Network) -> dict[int, float]:
    given = {
        name: to_si(head, LENGTH, network, f"source_heads.{name}")
        for name, head in study.source_heads.items()
    }
    heads = by_element(given, reservoirs_named, network, "source_heads")
    rise = 0.0 if study.source_rise is None else to_si(study.source_rise, LENGTH, network, "source_rise")
    if not rise:
        return heads
    reservoirs = np.flatnonzero(network.nodes.kind == NodeKind.RESERVOIR).tolist()
    if not reservoirs:
        raise InputError("source_rise: the network has no reservoir to raise, and tanks stay where they are.")
    return {node: heads.get(node, float(network.nodes.elevation[node])) + rise for node in reservoirs}
