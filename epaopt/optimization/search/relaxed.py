"""Designs between sizes: each pipe lies on its cost hull, part in one option and the rest in the next."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.design import Design
from epaopt.problem.network import Law
from epaopt.problem.options import Options, chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import OptionHydraulics, area, pipe_loss

_LEAST_VELOCITY = 0.01  # at which the equivalent diameter of a still pipe is worked out


@dataclass(frozen=True, eq=False, kw_only=True)
class RelaxedDesign(Design):
    """Per link, `share` of its length is `upper`. It is simulated as one pipe that loses the same head."""

    upper: Ints
    share: Floats
    equivalent: tuple[Floats, ...]

    def sizes(self, options: Options) -> tuple[Floats, ...]:
        return self.equivalent

    def blend(self, table: Floats) -> Floats:
        lower = chosen(table, self.option)
        return np.asarray(lower + self.share * (chosen(table, self.upper) - lower))


def between(
    problem: Problem, laws: OptionHydraulics, lower: Ints, upper: Ints, share: Floats, flow: Floats
) -> RelaxedDesign:
    """The equivalent diameters are right near these flows."""
    network, links, mixed = problem.network, problem.network.links, np.flatnonzero(share)
    diameter, roughness, parallel_diameter, _ = sizes = Design(lower).sizes(problem.options)
    if len(mixed):
        flow = np.maximum(np.abs(flow[mixed]), _LEAST_VELOCITY * area(diameter[mixed]))
        below, above = (laws.loss(flow, mixed, option[mixed])[0] for option in (lower, upper))
        wanted = below + share[mixed] * (above - below)
        is_plain = network.law is Law.HAZEN_WILLIAMS and not links.minor_loss[mixed].any()
        for _ in range(1 if is_plain else 5):
            wall = diameter[mixed], roughness[mixed], links.minor_loss[mixed]
            diameter[mixed] *= (pipe_loss(network, flow, links.length[mixed], *wall)[0] / wanted) ** (
                1 / 4.871
            )
        parallel_diameter[mixed] = 0
    return RelaxedDesign(lower, upper=upper, share=share, equivalent=sizes)


def head_loss(laws: OptionHydraulics, design: Design, flow: Floats) -> tuple[Floats, Floats]:
    """Per link, and its derivative; of any design without split pipes."""
    loss, gradient = laws.loss(flow, np.arange(len(flow)), design.option)
    if isinstance(design, RelaxedDesign) and len(mixed := np.flatnonzero(design.share)):
        for table, above in zip(
            (loss, gradient), laws.loss(flow[mixed], mixed, design.upper[mixed]), strict=True
        ):
            table[mixed] += design.share[mixed] * (above - table[mixed])
    return loss, gradient
