"""Fills a Network from WNTR's reading of a checked draft."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from epaopt.epanet.inp.document import Document
from epaopt.epanet.inp.draft import Draft, Settings
from epaopt.epanet.inp.drawing import JOINT_TAG, Drawing
from epaopt.epanet.inp.rendering import Renderer
from epaopt.epanet.inp.wntr_model import load_text, wntr_flow_unit
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import WATER_VISCOSITY, Links, Network, Nodes
from epaopt.problem.units import FLOW_UNITS
from epaopt.support.errors import InputError, SimulationError

_LARGEST_TRUE_VISCOSITY = 1e-3  # above this, EPANET takes the option as a multiple of water's


def build_network(name: str, document: Document, draft: Draft, drawing: Drawing) -> Network:
    settings, renderer = draft.settings, Renderer(draft, for_wntr=True)
    try:
        model = load_text(renderer.network_only())
    except SimulationError as error:
        raise InputError(f"{name}: {error}. Check that value in the file.") from error
    return Network(
        name=name,
        title=drawing.title,
        nodes=_nodes(model, document, draft, drawing, FLOW_UNITS[renderer.flow_name] / wntr_flow_unit(model)),
        links=_links(model, document, draft, drawing),
        model=Renderer(draft).whole().encode("ascii"),
        units=settings.units,
        law=settings.law,
        viscosity=_viscosity(settings),
        specific_gravity=settings.specific_gravity,
        emitter_exponent=settings.emitter_exponent,
        duration=settings.times["DURATION"],
        pressure_driven=settings.pressure_driven,
        has_controls=bool(draft.controls or draft.rules),
        has_leakage=bool(draft.leakage),
        has_constant_power=any(link.power and not link.curve for link in draft.links),
        needs_epanet23=draft.needs_epanet23,
        engines_agree=draft.engines_agree,
    )


def _nodes(model: Any, document: Document, draft: Draft, drawing: Drawing, to_epanet_flow: float) -> Nodes:
    nodes = [model.get_node(f"N{position}") for position in range(len(draft.nodes))]
    demands = [
        [demand.base_value for demand in getattr(node, "demand_timeseries_list", ())] for node in nodes
    ]
    settings = draft.settings
    # WNTR converts an emitter coefficient as if its exponent were 0.5 and its fluid water.
    emitter_unit = (
        settings.units.flow / settings.emitter_head(draft.needs_epanet23) ** settings.emitter_exponent
    )
    emitter = np.array([node.emitter for node in draft.nodes]) * emitter_unit
    heights = [node.base_head if node.node_type == "Reservoir" else node.elevation for node in nodes]
    draws_water = np.array([any(demand > 0 for demand in listed) for listed in demands]) | (emitter > 0)
    return Nodes(
        ids=_ids(document, [node.id for node in draft.nodes]),
        kind=np.array([node.kind for node in draft.nodes], int),
        elevation=np.array(heights, float),
        base_demand=np.array([sum(listed) for listed in demands], float) * to_epanet_flow,
        draws_water=draws_water,
        emitter=emitter,
        switches=_mask(draft.switching_nodes, len(nodes)),
        is_joint=np.array([tag == JOINT_TAG for tag in drawing.node_tags]) & ~draws_water,
        tags=drawing.node_tags,
        coordinates=drawing.coordinates,
    )


def _links(model: Any, document: Document, draft: Draft, drawing: Drawing) -> Links:
    links = [model.get_link(f"L{position}") for position in range(len(draft.links))]

    def column(attribute: str) -> Floats:
        return np.array([getattr(link, attribute, 0.0) for link in links], float)

    return Links(
        ids=_ids(document, [link.id for link in draft.links]),
        kind=np.array([link.kind for link in draft.links], int),
        start=np.array([int(link.start_node_name[1:]) for link in links]),
        end=np.array([int(link.end_node_name[1:]) for link in links]),
        length=column("length"),
        diameter=column("diameter"),
        roughness=column("roughness"),
        minor_loss=column("minor_loss"),
        closed=np.array([link.initial_status.name == "Closed" for link in links]) | _is_stopped(links),
        switched=_mask(draft.actions, len(links)),
        tags=drawing.link_tags,
        vertices=drawing.vertices,
    )


def _is_stopped(links: list[Any]) -> Bools:
    return np.array([link.link_type == "Pump" and link.base_speed == 0 for link in links])


def _ids(document: Document, words: list[bytes]) -> tuple[str, ...]:
    ids = tuple(map(document.decode, words))
    # A few code pages have two spellings of one letter.
    return ids if len(set(ids)) == len(ids) else tuple(word.decode("latin-1") for word in words)


def _mask(positions: Iterable[int], count: int) -> Bools:
    mask = np.zeros(count, bool)
    mask[list(positions)] = True
    return mask


def _viscosity(settings: Settings) -> float:
    given = settings.numbers.get("VISCOSITY", 1.0)
    return given * (WATER_VISCOSITY if given > _LARGEST_TRUE_VISCOSITY else settings.units.length**2)
