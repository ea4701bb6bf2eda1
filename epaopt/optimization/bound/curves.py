"""Polygons round the head-loss curves.

Three facts about a curve h(q), for q >= 0, are used. h / q never falls. Outside Darcy-Weisbach's laminar
and transitional stretch, h is convex. There, too, the power q·h bends ever more sharply than h does.
"""

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.network import Law
from epaopt.problem.problem import Problem
from epaopt.simulation.laws import TURBULENT_START, OptionHydraulics, area, pipe_loss

MOST_PIECES, _FEWEST_PIECES, _PIECES_IN_ALL = 16, 8, 2e5
_SLOW = 1.0  # m/s
_SPAN, _STEP = 0.12, 4  # of a piece, as a logarithm; their number goes in steps, so that a basis carries over
Polygons = tuple[Floats, Floats, Floats]  # flow, loss and power, each of shape (corners, curves)


class Curves:
    """Those of every arc and option. Flows and losses are magnitudes."""

    def __init__(self, problem: Problem, hydraulics: OptionHydraulics, link: Ints) -> None:
        self._hydraulics, self._link = hydraulics, link
        self._most_pieces = np.clip(
            _PIECES_IN_ALL // problem.options.count[link].sum(), _FEWEST_PIECES, MOST_PIECES
        )
        flow = area(problem.options.diameter)
        loss, gradient = hydraulics.loss(flow, *np.indices(flow.shape))
        exponent = gradient * flow / np.where(problem.network.links.is_pipe[:, None], loss, 1.0)
        self._power_law = flow[link], loss[link], exponent[link]
        self.convex_from = _convex_from(problem, hydraulics)[link]

    def loss(self, flow: Floats, arc: Ints, option: Ints) -> Floats:
        return self._hydraulics.loss(flow, self._link[arc], option)[0]

    def flows_at(self, loss: Floats, arc: Ints, option: Ints) -> tuple[Floats, Floats]:
        """Two flows, between which lies the one that loses this much head."""
        known_flow, known_loss, exponent = (table[arc, option] for table in self._power_law)
        wanted = np.maximum(loss, 1e-12)
        flow = known_flow * (wanted / known_loss) ** (1 / exponent)
        for step in range(3):
            flow = np.maximum(flow, 1e-8)
            found, gradient = self._hydraulics.loss(flow, self._link[arc], option)
            ratio = wanted / found
            if step == 2 or (np.abs(ratio - 1) * (flow > 1e-8)).max(initial=0) < 1e-6:
                break
            flow = flow * ratio ** (found / (gradient * flow))
        # However poor the estimate, the line from the origin through it crosses over to the other side.
        under, over = flow * np.minimum(ratio, 1), flow * np.maximum(ratio, 1)
        return np.where((loss > 1e-12) & np.isfinite(under), under, 0), np.where(over > 0, over, np.inf)

    def convex_polygons(self, low: Floats, high: Floats, arc: Ints, option: Ints) -> Polygons:
        """The ends of the pieces in order, and then for each piece the point where their tangents meet.

        The power at such a point is read from the power's tangent at the higher flow. The plane through
        it and the ends of its piece then lies under the curve.
        """
        # In equal ratios, and so with equal relative errors, down to flows that lose next to no head.
        base = low + _SLOW * self._power_law[0][arc, option]
        span = np.log1p((high - low) / base)
        pieces = np.clip(_STEP * np.ceil(span.max() / _SPAN / _STEP), _FEWEST_PIECES, self._most_pieces)
        flow = low + base * np.expm1(np.linspace(0, 1, int(pieces) + 1)[:, None] * span)
        flow[0], flow[-1] = low, high
        loss, gradient = self._hydraulics.loss(flow, self._link[arc], option)
        width, bend = flow[1:] - flow[:-1], gradient[1:] - gradient[:-1]
        back = np.clip((loss[1:] - loss[:-1] - gradient[:-1] * width) / np.maximum(bend, 1e-300), 0, width)
        meeting_loss = np.minimum(loss[1:] - gradient[1:] * back, loss[:-1] + gradient[:-1] * (width - back))
        power = flow * loss
        meeting_power = power[1:] - (loss + flow * gradient)[1:] * back
        return (
            np.concatenate([flow, flow[1:] - back]),
            np.concatenate([loss, meeting_loss]),
            np.concatenate([power, meeting_power]),
        )

    def wedges(self, low: Floats, high: Floats, arc: Ints, option: Ints) -> Polygons:
        """For any stretch: the curve stays between the lines from the origin through its two ends."""
        ends = np.maximum([low, high], 1e-12)
        slope = self.loss(ends, arc, option) / ends
        flow = np.array([low, high, high, low])
        loss = flow * slope[[0, 0, 1, 1]]
        return flow, loss, low * loss + loss[0] * (flow - low)


def _convex_from(problem: Problem, hydraulics: OptionHydraulics) -> Floats:
    """Per link and option, a total flow from which on the pipe and its parallel pipe are both turbulent."""
    network, options = problem.network, problem.options
    if network.law is not Law.DARCY_WEISBACH:
        return np.zeros(options.cost.shape)
    per_diameter = TURBULENT_START * np.pi / 4 * network.viscosity
    own, doubled = per_diameter * options.diameter, options.parallel_diameter > 0
    if not doubled.any():
        return own
    length = network.links.length[:, None]
    parallel = (
        np.where(doubled, options.parallel_diameter, 1.0),
        np.where(doubled, options.parallel_roughness, 1e-3),
    )
    loss = np.maximum(
        pipe_loss(
            network, own, length, options.diameter, options.roughness, network.links.minor_loss[:, None]
        )[0],
        pipe_loss(network, per_diameter * parallel[0], length, *parallel)[0],
    )
    flow = hydraulics.flow_at_loss(loss)
    found = hydraulics.loss(flow, *np.indices(flow.shape))[0]
    return np.where(doubled, flow * np.maximum(loss / found, 1), own)
