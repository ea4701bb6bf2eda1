"""The head loss of pumps and valves as EPANET 2.2 has it, read from an open project."""

from collections.abc import Callable
from functools import partial

import numpy as np

from epaopt.epanet.toolkit.library import LinkValue, Project
from epaopt.problem.arrays import Floats
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.units import FOOT
from epaopt.simulation.laws import MINOR_LOSS

LossLaw = Callable[[Floats], tuple[Floats, Floats]]  # from flows to head losses and their derivatives
LEAST_FLOW = 1e-9  # m3/s
MOST_GAIN = 400.0  # m, up to which a pump of constant power is modelled
_PUMP_POWER, _VALVE_CURVE = 18, 25  # link values of the toolkit
_ONE_POINT_SHUTOFF = 1.33334
_HORSEPOWER, _KILOWATTS_IN_ONE = 8.814 * FOOT**4, 0.7457  # head times flow


def pump_law(project: Project, network: Network, link: int, speed: float) -> tuple[LossLaw, float]:
    """Also the gain above which the pump shuts; inf at constant power."""
    curve = project.integer("getheadcurveindex", link + 1)
    if not curve:
        power = project.real("getlinkvalue", link + 1, _PUMP_POWER)
        power /= 1.0 if network.units.is_us else _KILOWATTS_IN_ONE
        return partial(_at_constant_power, _HORSEPOWER * power * speed**3), np.inf
    flow, head = (_points(project, network, curve) * (speed, speed**2)).T
    if len(flow) == 1:
        flow, head = flow * (0, 1, 2), head * (_ONE_POINT_SHUTOFF, 1, 0)
    if len(flow) != 3 or flow[0]:
        return partial(_on_segments, flow, -head), head[0]
    exponent = np.log((head[0] - head[2]) / (head[0] - head[1])) / np.log(flow[2] / flow[1])
    return partial(_on_power_curve, head[0], (head[0] - head[1]) / flow[1] ** exponent, exponent), head[0]


def valve_law(project: Project, network: Network, link: int, setting: float) -> LossLaw | None:
    """None where the valve, while open, has only the minor loss of `loss_coefficient`."""
    kind = network.links.kind[link]
    if kind == LinkKind.GPV:
        curve = int(project.real("getlinkvalue", link + 1, LinkValue.INITIAL_SETTING))
        return partial(_either_way, *_points(project, network, curve).T)
    if kind == LinkKind.PBV and setting > 0:
        minor = MINOR_LOSS * network.links.minor_loss[link] / network.links.diameter[link] ** 4
        return partial(_breaking, setting * head_per_pressure(project, network), minor)
    return None


def loss_coefficient(project: Project, network: Network, link: int, setting: float) -> float:
    kind, when_open = network.links.kind[link], float(network.links.minor_loss[link])
    if np.isnan(setting) or kind not in (LinkKind.TCV, LinkKind.PCV):
        return when_open
    if kind == LinkKind.TCV:
        return setting
    curve = int(project.real("getlinkvalue", link + 1, _VALVE_CURVE))
    points = np.vstack([(0, 0), *(project.curve(curve) if curve else ()), (100, 100)])
    return when_open / float(np.clip(np.interp(setting, *points.T) / 100, 1e-6, 1)) ** 2


def head_per_pressure(project: Project, network: Network) -> float:
    """Metres in one unit of a setting. 2.3 takes metres and feet as head itself."""
    is_head = project.version == "2.3" and network.units.pressure_name in ("m", "ft")
    return network.units.pressure / (1.0 if is_head else network.specific_gravity)


def _points(project: Project, network: Network, curve: int) -> Floats:
    return project.curve(curve) * (network.units.flow, network.units.length)


def _at_constant_power(work: float, flow: Floats) -> tuple[Floats, Floats]:
    """Above MOST_GAIN it follows its tangent, so that it has a head against a shut valve."""
    least = np.maximum(flow, work / MOST_GAIN)
    slope = work / least**2
    return slope * (flow - least) - work / least, slope


def _on_power_curve(shutoff: float, factor: float, exponent: float, flow: Floats) -> tuple[Floats, Floats]:
    slope = factor * np.maximum(np.abs(flow), LEAST_FLOW) ** (exponent - 1)
    return slope * flow - shutoff, exponent * slope


def _on_segments(flows: Floats, losses: Floats, flow: Floats) -> tuple[Floats, Floats]:
    left = np.searchsorted(flows[1:-1], np.abs(flow))
    slope = (np.diff(losses) / np.diff(flows))[left]
    return losses[left] + slope * (flow - flows[left]), slope


def _either_way(flows: Floats, losses: Floats, flow: Floats) -> tuple[Floats, Floats]:
    loss, slope = _on_segments(flows, losses, np.abs(flow))
    return np.where(flow < 0, -loss, loss), slope


def _breaking(drop: float, minor: float, flow: Floats) -> tuple[Floats, Floats]:
    slope = minor * np.abs(flow)
    is_open = slope * np.abs(flow) > drop
    return np.where(is_open, slope * flow, drop), np.where(is_open, 2 * slope, 0.0)
