"""Designs between sizes: each decision lies on its ladder, part in one rung and the rest in the next."""

from dataclasses import dataclass

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.network import Law
from epaopt.problem.options import chosen
from epaopt.simulation.laws import area, pipe_loss
from epaopt.simulation.steady import State

_LEAST_VELOCITY = 0.01  # at which the equivalent diameter of a still pipe is worked out


@dataclass(frozen=True, eq=False)
class Blend:
    """A relaxed design, simulated. Per link, `share` of its length is `upper` and the rest `lower`."""

    position: Floats
    cost: float
    states: list[State]
    lower: Ints
    upper: Ints
    share: Floats
    reading: Floats  # per row of Margins
    weight: Floats
    margin: Floats

    @property
    def worst_miss(self) -> float:
        return float(-self.margin.min(initial=0.0))


def rungs_around(bench: Bench, position: Floats) -> tuple[Ints, Ints, Floats]:
    """Per decision, the option below and above its position, and the share of the one above."""
    rung = np.floor(position + 1e-9).astype(int)
    share = np.where(position - rung > 1e-9, position - rung, 0.0)
    return bench.decisions.on_rungs(rung), bench.decisions.on_rungs(rung + (share > 0)), share


def blend(bench: Bench, position: Floats, flow: Floats) -> Blend:
    """Simulate each pipe as the single diameter that loses the same head near `flow`.

    Limits that depend on the size are blended too.
    """
    decisions, margins = bench.decisions, bench.margins
    below, above, part = rungs_around(bench, position)
    lower, upper, share = decisions.option(below), decisions.option(above), np.zeros(len(flow))
    share[decisions.links] = part[decisions.owner]
    sizes = _equivalent_sizes(bench, lower, upper, share, flow)
    for engine in bench.simulator.engines:
        engine.lay(*sizes)
    states = bench.solve()
    offset, weight = margins.terms(lower)
    if len(margins.owned):
        upper_offset, upper_weight = margins.terms(upper)
        row_share = share[margins.link] * (margins.link >= 0)
        offset, weight = (
            offset + row_share * (upper_offset - offset),
            weight + row_share * (upper_weight - weight),
        )
    cost = decisions.cost_of(below) + bench.running_cost(states)
    cost += float(part @ (decisions.cost[decisions.every, above] - decisions.cost[decisions.every, below]))
    reading = margins.read(states)
    margin = bench.checked(offset + weight * reading, states)
    return Blend(position, cost, states, lower, upper, share, reading, weight, margin)


def pipe_gradient(bench: Bench, point: Blend, case: int) -> Floats:
    flow = point.states[case].flow
    gradient = bench.hydraulics.loss(flow, bench.links, point.lower)[1]
    mixed = np.flatnonzero(point.share)
    above = bench.hydraulics.loss(flow[mixed], mixed, point.upper[mixed])[1]
    gradient[mixed] += point.share[mixed] * (above - gradient[mixed])
    return gradient


def _equivalent_sizes(
    bench: Bench, lower: Ints, upper: Ints, share: Floats, flow: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    options, links = bench.problem.options, bench.network.links
    diameter, roughness = chosen(options.diameter, lower), chosen(options.roughness, lower)
    parallel_diameter, parallel_roughness = (
        chosen(options.parallel_diameter, lower),
        chosen(options.parallel_roughness, lower),
    )
    mixed = np.flatnonzero(share)
    if len(mixed):
        flow = np.maximum(np.abs(flow[mixed]), _LEAST_VELOCITY * area(diameter[mixed]))
        below, above = (bench.hydraulics.loss(flow, mixed, option[mixed])[0] for option in (lower, upper))
        wanted = below + share[mixed] * (above - below)
        is_plain = bench.network.law is Law.HAZEN_WILLIAMS and not links.minor_loss[mixed].any()
        for _ in range(1 if is_plain else 5):
            wall = diameter[mixed], roughness[mixed], links.minor_loss[mixed]
            found = pipe_loss(bench.network, flow, links.length[mixed], *wall)[0]
            diameter[mixed] *= (found / wanted) ** (1 / 4.871)
        parallel_diameter[mixed] = 0
    return diameter, roughness, parallel_diameter, parallel_roughness
