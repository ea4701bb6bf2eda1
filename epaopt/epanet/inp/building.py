"""Fills a Network from a checked draft."""

from collections.abc import Iterable

import numpy as np

from epaopt.epanet.inp.document import Document
from epaopt.epanet.inp.draft import Draft, Settings
from epaopt.epanet.inp.drawing import JOINT_TAG, Drawing
from epaopt.epanet.inp.operation import clock_of, tanks_of, tariff_of
from epaopt.epanet.inp.rendering import Renderer
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import WATER_VISCOSITY, Law, LinkKind, Links, Network, Nodes

_LARGEST_TRUE_VISCOSITY = 1e-3  # above this, EPANET takes the option as a multiple of water's


def build_network(name: str, document: Document, draft: Draft, drawing: Drawing) -> Network:
    settings = draft.settings
    return Network(
        name=name,
        title=drawing.title,
        nodes=_nodes(document, draft, drawing),
        links=_links(document, draft, drawing),
        model=Renderer(draft).whole().encode("ascii"),
        units=settings.units,
        law=settings.law,
        viscosity=_viscosity(settings),
        specific_gravity=settings.specific_gravity,
        emitter_exponent=settings.emitter_exponent,
        duration=settings.times["DURATION"],
        clock=clock_of(draft),
        tariff=tariff_of(draft),
        tanks=tanks_of(draft),
        setting_head=settings.setting_head(draft.needs_epanet23),
        pressure_driven=settings.pressure_driven,
        has_controls=bool(draft.controls or draft.rules),
        has_leakage=bool(draft.leakage),
        has_constant_power=any(link.power and not link.curve for link in draft.links),
        needs_epanet23=draft.needs_epanet23,
        engines_agree=draft.engines_agree,
    )


def _nodes(document: Document, draft: Draft, drawing: Drawing) -> Nodes:
    nodes, settings = draft.nodes, draft.settings
    demands = [[demand for demand, _ in node.demands] for node in nodes]
    emitter_unit = (
        settings.units.flow / settings.emitter_head(draft.needs_epanet23) ** settings.emitter_exponent
    )
    emitter = np.array([node.emitter for node in nodes]) * emitter_unit
    draws_water = np.array([max(listed, default=0) > 0 for listed in demands]) | (emitter > 0)
    return Nodes(
        ids=_ids(document, [node.id for node in nodes]),
        kind=np.array([node.kind for node in nodes], int),
        elevation=np.array([node.elevation for node in nodes], float) * settings.units.length,
        base_demand=np.array([sum(listed) for listed in demands], float) * settings.units.flow,
        draws_water=draws_water,
        emitter=emitter,
        switches=_mask(draft.switching_nodes, len(nodes)),
        is_joint=np.array([tag == JOINT_TAG for tag in drawing.node_tags]) & ~draws_water,
        tags=drawing.node_tags,
        coordinates=drawing.coordinates,
    )


def _links(document: Document, draft: Draft, drawing: Drawing) -> Links:
    links, units = draft.links, draft.settings.units
    roughness_unit = 1e-3 * units.length if draft.settings.law is Law.DARCY_WEISBACH else 1.0

    def column(attribute: str) -> Floats:
        return np.array([getattr(link, attribute) for link in links], float)

    kind = np.array([link.kind for link in links], int)
    is_stopped = (kind == LinkKind.PUMP) & (column("setting") == 0)
    return Links(
        ids=_ids(document, [link.id for link in links]),
        kind=kind,
        start=np.array([link.start for link in links]),
        end=np.array([link.end for link in links]),
        length=column("length") * units.length,
        diameter=column("diameter") * units.diameter,
        roughness=column("roughness") * roughness_unit,
        minor_loss=column("minor_loss"),
        closed=np.array([link.status == "CLOSED" for link in links]) | is_stopped,
        switched=_mask(draft.actions, len(links)),
        tags=drawing.link_tags,
        vertices=drawing.vertices,
    )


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
