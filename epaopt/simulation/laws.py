"""EPANET's head-loss laws in SI, with its own constants. All arguments broadcast."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.limits import Limits
from epaopt.problem.network import Law, Network
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.units import FOOT

GRAVITY = 32.2 * FOOT
HAZEN_WILLIAMS = 4.727 * FOOT ** (4.871 - 3 * 1.852)
CHEZY_MANNING = (4 / (1.49 * np.pi)) ** 2 * 4**1.333 * FOOT ** (5.333 - 6)
MINOR_LOSS = 0.02517 / FOOT
LAMINAR_END, TURBULENT_START = 2000.0, 4000.0  # Reynolds numbers
_LEAST_FLOW = 1e-12
_ANY_FLOW = 1e-13  # stands for no minimum in a pipe that has one under its other options
Values = Any  # a float or an array of them


def flow_exponent(law: Law) -> float:
    """Under Darcy-Weisbach, at a constant friction factor."""
    return 1.852 if law is Law.HAZEN_WILLIAMS else 2.0


def area(diameter: Values) -> Values:
    return np.pi / 4 * diameter**2


def pipe_loss(
    network: Network,
    flow: Values,
    length: Values,
    diameter: Values,
    roughness: Values,
    minor_loss: Values = 0.0,
) -> tuple[Floats, Floats]:
    """Head loss, signed as the flow, and its derivative in the flow."""
    resistance = _resistance(network.law, length, diameter, roughness)
    return _loss(network, flow, resistance, MINOR_LOSS * minor_loss / diameter**4, diameter, roughness)


def friction_factor(reynolds: Values, relative_roughness: Values) -> tuple[Floats, Floats]:
    """Darcy's f and d(ln f)/d(ln Re): 64/Re, then Dunlop's cubic, then Swamee and Jain."""
    smooth = 5.74 * np.maximum(reynolds, TURBULENT_START) ** -0.9
    argument = relative_roughness / 3.7 + smooth
    logarithm = np.log(argument)
    turbulent = (np.log(10) / 2) ** 2 / logarithm**2
    turbulent_power = 1.8 * smooth / (argument * logarithm)
    if np.all(reynolds >= TURBULENT_START):
        return turbulent, turbulent_power
    # The cubic in t = Re / 2000 - 1 meets both neighbours in value and in slope.
    t = np.clip(reynolds / LAMINAR_END - 1, 0, 1)
    start = 64 / LAMINAR_END
    rise, end_slope = turbulent - start, turbulent * turbulent_power / 2
    square, cube = 3 * rise + 2 * start - end_slope, end_slope - start - 2 * rise
    between = start + t * (-start + t * (square + t * cube))
    between_power = (-start + t * (2 * square + 3 * t * cube)) * (t + 1) / between
    laminar = reynolds <= LAMINAR_END
    return np.where(laminar, 64 / reynolds, between), np.where(
        laminar, -1.0, np.where(reynolds >= TURBULENT_START, turbulent_power, between_power)
    )


def _resistance(law: Law, length: Values, diameter: Values, roughness: Values) -> Values:
    if law is Law.HAZEN_WILLIAMS:
        return HAZEN_WILLIAMS * length / (roughness**1.852 * diameter**4.871)
    if law is Law.CHEZY_MANNING:
        return CHEZY_MANNING * roughness**2 * length / diameter**5.333
    return 8 * length / (np.pi**2 * GRAVITY * diameter**5)


def _loss(
    network: Network, flow: Values, resistance: Values, minor: Values, diameter: Values, roughness: Values
) -> tuple[Floats, Floats]:
    size = np.maximum(np.abs(flow), _LEAST_FLOW)
    power: Values = flow_exponent(network.law)
    if network.law is Law.DARCY_WEISBACH:
        factor, change = friction_factor(
            4 / (np.pi * network.viscosity) * size / diameter, roughness / diameter
        )
        friction, power = resistance * factor * size, power + change
    else:
        friction = resistance * size ** (power - 1)
    return (friction + minor * size) * flow, power * friction + 2 * minor * size


def _root(newton_step: Callable[[Floats], Floats], guess: Floats) -> Floats:
    """Of a monotone function. Steps stay within half the bracket, since Newton's can cycle in rough pipes."""
    low, high = np.full(guess.shape, -np.inf), np.full(guess.shape, np.inf)
    for _ in range(100):
        step = newton_step(guess)
        if np.abs(step).max(initial=0) < 1e-10:
            return guess + step
        low, high = np.where(step > 0, guess, low), np.where(step < 0, guess, high)
        guess = guess + np.clip(step, (low - high) / 2, (high - low) / 2)
    return guess


class OptionHydraulics:
    """Head loss across a link under any of its options, with any parallel pipe. 0 in pumps and valves."""

    def __init__(self, problem: Problem) -> None:
        self._network, self._options = network, options = problem.network, problem.options
        links = network.links
        is_pipe, length = links.is_pipe[:, None], links.length[:, None]
        self._diameter = np.where(is_pipe, options.diameter, 1.0)
        self._roughness = np.where(is_pipe, options.roughness, 1e-3)
        self._resistance = _resistance(network.law, length, self._diameter, self._roughness)
        self._minor = MINOR_LOSS * np.where(is_pipe, links.minor_loss[:, None], 0) / self._diameter**4
        self._has_parallel, self._has_minor = bool(options.may_be_doubled.any()), bool(self._minor.any())
        self._every = np.arange(len(links))[:, None], np.arange(options.cost.shape[1])
        self._windows: dict[bytes, tuple[Floats, Floats]] = {}

    def loss(self, flow: Values, link: Ints, option: Ints) -> tuple[Floats, Floats]:
        """Signed head loss at the total flow, and its derivative."""
        return self._shared(flow, link, option)[:2]

    def table(self, flow: Floats) -> tuple[Floats, Floats]:
        """`loss` for every link and option, at one flow per link."""
        return self.loss(flow[:, None], *self._every)

    def own_share(self, flow: Values, link: Ints, option: Ints) -> Values:
        """The part of the total flow that the link carries itself; the parallel pipe has the rest."""
        return self._shared(flow, link, option)[2]

    def flow_window(self, limits: Limits) -> tuple[Floats, Floats]:
        """Per link and option, the least and most |total flow| that velocity and head loss allow."""
        key = b"".join(
            part.tobytes() for part in (limits.min_velocity, limits.max_velocity, limits.max_gradient)
        )
        if key not in self._windows:
            self._windows[key] = self._flow_window(limits)
        return self._windows[key]

    def flow_window_in_outage(self, limits: Limits, link: int, of_parallel: bool) -> tuple[Floats, Floats]:
        """As `flow_window`, with one pipe of this link's pair closed."""
        least, most = (table.copy() for table in self.flow_window(limits))
        option = np.flatnonzero(self._options.parallel_diameter[link] > 0)
        bore = area((self._diameter if of_parallel else self._options.parallel_diameter)[link, option])
        least[link, option], most[link, option] = (
            limits.min_velocity[link] * bore,
            limits.max_velocity[link] * bore,
        )
        if np.isfinite(limits.max_gradient[link]):
            both = self.flow_at_loss((limits.max_gradient * self._network.links.length.clip(1e-9))[:, None])[
                link, option
            ]
            share = self.own_share(both, np.array(link), option)
            most[link, option] = np.minimum(most[link, option], both * (share if of_parallel else 1 - share))
        return least, most

    def _flow_window(self, limits: Limits) -> tuple[Floats, Floats]:
        is_pipe = self._network.links.is_pipe[:, None]
        least = self._flow_at_velocity(limits.min_velocity, np.maximum)
        most = self._flow_at_velocity(limits.max_velocity, np.minimum)
        if np.isfinite(limits.max_gradient).any():
            allowed = limits.max_gradient * np.where(is_pipe[:, 0], self._network.links.length, np.inf)
            most = np.minimum(most, self.flow_at_loss(allowed[:, None]))
        omitted = self._options.action == Action.OMIT
        least, most = np.where(omitted, least.clip(max=_ANY_FLOW), least), np.where(omitted, np.inf, most)
        return np.where(is_pipe, least, 0.0), np.where(is_pipe, most, np.inf)

    def flow_at_loss(self, loss: Floats) -> Floats:
        """Per link and option, the flow that loses this much head; `loss` is (links, 1) or a table."""
        solvable = np.isfinite(loss) & (loss > 0) & (self._resistance > 0)
        wanted = np.where(solvable, loss, 1.0)

        def step(log_flow: Floats) -> Floats:  # in logarithms the laws are nearly straight
            flow = np.exp(log_flow)
            found, gradient = self.loss(flow, *self._every)
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(solvable, np.log(wanted / found) * found / (gradient * flow), 0.0)

        flow = np.exp(_root(step, np.log(area(self._diameter))))
        return np.where(solvable, flow, np.where(loss <= 0, 0.0, np.inf))

    def _flow_at_velocity(self, velocity: Floats, binding: np.ufunc) -> Floats:
        """A pair loses one head, so the loss at which each reaches the velocity tells which one binds."""
        flow = velocity[:, None] * area(self._diameter)
        doubled = (self._options.parallel_diameter > 0) & np.isfinite(flow) & (flow > 0)
        if doubled.any():
            (link, option), loss = np.nonzero(doubled), np.zeros(flow.shape)
            parallel = self._parallel(link, option)
            loss[doubled] = binding(
                self._alone(flow[doubled], link, option)[0],
                pipe_loss(self._network, velocity[link] * area(parallel[1]), *parallel)[0],
            )
            flow[doubled] = self.flow_at_loss(loss)[doubled]
        return flow

    def _parallel(self, link: Ints, option: Ints) -> tuple[Floats, Floats, Floats]:
        options, length = self._options, self._network.links.length[link]
        return length, options.parallel_diameter[link, option], options.parallel_roughness[link, option]

    def _alone(self, flow: Values, link: Ints, option: Ints) -> tuple[Floats, Floats]:
        minor = self._minor[link, option] if self._has_minor else 0.0
        if self._network.law is not Law.DARCY_WEISBACH:
            return _loss(self._network, flow, self._resistance[link, option], minor, None, None)
        wall = self._diameter[link, option], self._roughness[link, option]
        return _loss(self._network, flow, self._resistance[link, option], minor, *wall)

    def _shared(self, flow: Values, link: Ints, option: Ints) -> tuple[Floats, Floats, Values]:
        loss, gradient = self._alone(flow, link, option)
        if not self._has_parallel:
            return loss, gradient, np.ones(1)
        flow, link, option = np.broadcast_arrays(flow, link, option)
        doubled, shares = self._options.parallel_diameter[link, option] > 0, np.ones(flow.shape)
        if doubled.any():
            loss, gradient = np.array(loss), np.array(gradient)
            size = np.maximum(np.abs(flow[doubled]), 1e3 * _LEAST_FLOW)
            pair = self._pair(size, link[doubled], option[doubled])
            loss[doubled], gradient[doubled], shares[doubled] = flow[doubled] / size * pair[0], *pair[1:]
        return loss, gradient, shares

    def _pair(self, total: Floats, link: Ints, option: Ints) -> tuple[Floats, Floats, Floats]:
        """Divide the flow so that both pipes lose the same head, by the log of the flows' ratio."""
        parallel = self._parallel(link, option)
        latest: list[tuple[Floats, Floats, Floats]] = []

        def step(log_ratio: Floats) -> Floats:
            share, other_share = 1 / (1 + np.exp(log_ratio)), 1 / (1 + np.exp(-log_ratio))
            own_loss, own_gradient = self._alone(total * share, link, option)
            other_loss, other_gradient = pipe_loss(self._network, total * other_share, *parallel)
            latest[:] = [(own_loss, 1 / (1 / own_gradient + 1 / other_gradient), share)]
            slope = total * share * other_share * (own_gradient / own_loss + other_gradient / other_loss)
            return np.log(own_loss / other_loss) / slope

        _root(step, 2.6 * np.log(parallel[1] / self._diameter[link, option]))
        return latest[0]
