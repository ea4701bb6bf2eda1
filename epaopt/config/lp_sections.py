"""The study tables [lp], [lpg], [velocity] and [moshnin]."""

from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from epaopt.config.names import by_element, pipes_named, tag_in
from epaopt.config.quantities import DIAMETER, FLOW, GRADIENT, VELOCITY, Kind, Quantity, to_si
from epaopt.problem.catalog import Catalog
from epaopt.problem.lp_settings import LpgSettings, LpSettings, MoshninSettings, Range, VelocitySettings
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import nearest, quoted

_Factor = Annotated[float, Field(gt=0, le=1e6)]
_PriceExponent = Annotated[float, Field(ge=0.1, le=5)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class LpSection(_Section):
    transport_exponent: float = Field(LpSettings.transport_exponent, ge=1.05, le=4)
    economic_velocity: tuple[Quantity, Quantity] | None = None
    economic_factor: tuple[_Factor, _Factor] | None = None
    price_exponent: _PriceExponent | None = None
    spread_outflow: Quantity | dict[str, Quantity] | None = None
    pressure_recovery: bool = False
    velocity_coefficient: float = Field(1.0, ge=1, le=2)

    def to_settings(self, network: Network, catalog: Catalog) -> LpSettings:
        if self.economic_velocity and self.economic_factor:
            raise InputError(
                "[lp]: economic_velocity and economic_factor both choose the candidates. Keep one."
            )
        if self.pressure_recovery and self.spread_outflow is None:
            raise InputError(
                "[lp] pressure_recovery: it comes of outflow along pipes. Give spread_outflow too."
            )
        return LpSettings(
            transport_exponent=self.transport_exponent,
            economic_velocity=_range(self.economic_velocity, VELOCITY, network, "[lp] economic_velocity"),
            economic_factor=self.economic_factor and _rising(self.economic_factor, "[lp] economic_factor"),
            price_exponent=self.price_exponent,
            spread_outflow=_spread_outflow(self.spread_outflow, network),
            pressure_recovery=self.velocity_coefficient * self.pressure_recovery,
        )


class LpgSection(_Section):
    flows: dict[str, Quantity] = {}
    gradient_range: tuple[Quantity, Quantity] | None = None
    candidates: dict[str, tuple[Quantity, ...]] = {}
    step: Quantity | None = None
    least_step: Quantity | None = None
    step_growth: float = Field(LpgSettings.step_growth, ge=1, le=4)
    step_reduction: float = Field(LpgSettings.step_reduction, gt=0, lt=1)
    iterations: int = Field(LpgSettings.iterations, ge=0)
    quindry: bool = LpgSettings.quindry

    def to_settings(self, network: Network, catalog: Catalog) -> LpgSettings:
        step, least = (
            None if value is None else _positive(value, FLOW, network, f"[lpg] {name}")
            for name, value in (("step", self.step), ("least_step", self.least_step))
        )
        if step and least and least > step:
            raise InputError("[lpg] least_step: it is above step. Give a smaller one.")
        return LpgSettings(
            flows={
                _link(name, network, "[lpg] flows"): to_si(
                    flow, FLOW, network, f"[lpg] flows, {quoted(name)}"
                )
                for name, flow in self.flows.items()
            },
            gradient_range=_range(self.gradient_range, GRADIENT, network, "[lpg] gradient_range"),
            candidates=by_element(
                {name: _sizes(sizes, network, catalog, name) for name, sizes in self.candidates.items()},
                _pipes,
                network,
                "[lpg] candidates",
            ),
            step=step,
            least_step=least,
            step_growth=self.step_growth,
            step_reduction=self.step_reduction,
            iterations=self.iterations,
            quindry=self.quindry,
        )


class VelocitySection(_Section):
    economic_velocity: Quantity = f"{VelocitySettings.velocity} m/s"

    def to_settings(self, network: Network, catalog: Catalog) -> VelocitySettings:
        name = "[velocity] economic_velocity"
        return VelocitySettings(velocity=_positive(self.economic_velocity, VELOCITY, network, name))


class MoshninSection(_Section):
    economic_factor: _Factor | None = None
    price_exponent: _PriceExponent | None = None

    def to_settings(self, network: Network, catalog: Catalog) -> MoshninSettings:
        return MoshninSettings(economic_factor=self.economic_factor, price_exponent=self.price_exponent)


SECTIONS = {"lp": LpSection, "lpg": LpgSection, "velocity": VelocitySection, "moshnin": MoshninSection}


def _positive(value: Quantity, kind: Kind, network: Network, name: str) -> float:
    if (number := to_si(value, kind, network, name)) <= 0:
        raise InputError(f"{name}: {quoted(value)} must be above 0.")
    return number


def _rising(ends: Range, name: str) -> Range:
    if ends[0] > ends[1]:
        raise InputError(f"{name}: give the lower end of the range first.")
    return ends


def _range(ends: tuple[Quantity, Quantity] | None, kind: Kind, network: Network, name: str) -> Range | None:
    if ends is None:
        return None
    return _rising((_positive(ends[0], kind, network, name), _positive(ends[1], kind, network, name)), name)


def _link(name: str, network: Network, where: str) -> int:
    if name not in network.links.index:
        raise InputError(
            f"{where}: the network has no link {quoted(name)}.{nearest(name, network.links.ids)}"
        )
    return network.links.index[name]


def _pipes(name: str, network: Network, where: str) -> list[int]:
    if tag_in(name, network.links) is not None:
        return pipes_named(name, network, where)
    if not network.links.is_pipe[link := _link(name, network, where)]:
        raise InputError(f"{where}: {quoted(name)} is a pump or a valve. Name a pipe.")
    return [link]


def _sizes(wanted: tuple[Quantity, ...], network: Network, catalog: Catalog, pipe: str) -> tuple[int, ...]:
    """A size is found by its inner or its nominal diameter."""
    where, positions = f"[lpg] candidates, {quoted(pipe)}", []
    for size in wanted:
        diameter = to_si(size, DIAMETER, network, where)
        found = [
            position
            for position, offer in enumerate(catalog.sizes)
            if any(abs(own - diameter) < 2e-4 for own in (offer.diameter, offer.nominal_diameter or -1.0))
        ]
        if not found:
            closest = min((offer.diameter for offer in catalog.sizes), key=lambda own: abs(own - diameter))
            raise InputError(
                f"{where}: the catalogue has no {quoted(size)}. The nearest is {1e3 * closest:g}mm."
            )
        positions += found
    return tuple(positions)


def _spread_outflow(given: Quantity | dict[str, Quantity] | None, network: Network) -> dict[int, float]:
    """One figure is shared by length among the open pipes between junctions that draw water."""
    if given is None:
        return {}
    where, links, nodes = "[lp] spread_outflow", network.links, network.nodes
    outflow = np.zeros(len(links))
    if isinstance(given, dict):
        flows = {
            name: _positive(flow, FLOW, network, f"{where}, {quoted(name)}") for name, flow in given.items()
        }
        for link, flow in by_element(flows, _pipes, network, where).items():
            outflow[link] = flow
    else:
        draws = nodes.base_demand > 0
        length = links.length * (draws[links.start] & draws[links.end] & ~links.closed)
        if not length.any():
            raise InputError(f"{where}: no pipe has a demand at both ends. Give the outflow pipe by pipe.")
        outflow = _positive(given, FLOW, network, where) * length / length.sum()
    at_ends = (
        np.bincount(links.start, outflow, len(nodes)) + np.bincount(links.end, outflow, len(nodes))
    ) / 2
    lacking = np.where(nodes.is_junction, 0.998 * at_ends - np.maximum(nodes.base_demand, 0), 0)
    if lacking.max() > 0:
        node, units = int(lacking.argmax()), network.units
        raise InputError(
            f"{where}: half of each pipe's outflow must be part of the demand at each of its ends. Node "
            f"{quoted(nodes.ids[node])} would need {at_ends[node] / units.flow:.4g} {units.flow_name} "
            f"and has {nodes.base_demand[node] / units.flow:.4g}. Raise that demand, or spread less."
        )
    return {link: float(outflow[link]) for link in np.flatnonzero(outflow).tolist()}
