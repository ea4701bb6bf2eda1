"""Roughness, whose meaning depends on the network's head-loss law."""

from epaopt.config.quantities import Kind, Quantity, number_and_unit
from epaopt.problem.network import Law, Network
from epaopt.problem.units import FOOT, INCH
from epaopt.support.errors import InputError
from epaopt.support.wording import quoted

# A bare number is read as the .inp would read it.
ROUGHNESS = Kind("roughness", {"mm": 1e-3, "mft": 1e-3 * FOOT, "in": INCH, "ft": FOOT, "m": 1.0}, "mft")
# Far wider than any real pipe, yet a value meant for another law mostly falls outside.
_CREDIBLE = {
    Law.HAZEN_WILLIAMS: (10.0, 1e4, "a Hazen-Williams C, such as 130"),
    Law.DARCY_WEISBACH: (1e-12, 0.025, "a Darcy-Weisbach roughness height, such as 0.1 mm"),
    Law.CHEZY_MANNING: (1e-3, 0.2, "a Manning n, such as 0.011"),
}


def roughness_in_si(number: float, unit: str | None, network: Network, place: str) -> float:
    value = number * (ROUGHNESS.units[unit] if unit else network.roughness_unit)
    least, most, wanted = _CREDIBLE[network.law]
    if not least <= value <= most or (unit and network.law is not Law.DARCY_WEISBACH):
        raise InputError(
            f"{place}: the roughness {quoted(f'{number:g}' + (unit or ''))} does not suit the network's "
            f"head-loss law. Give {wanted}."
        )
    return value


def parse_roughness(value: Quantity, network: Network, place: str) -> float:
    return roughness_in_si(*number_and_unit(value, ROUGHNESS, place), network, place)
