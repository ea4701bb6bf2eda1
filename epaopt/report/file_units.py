"""A table in SI, turned into the units of the user's file. Each column's name ends in its unit."""

from typing import TYPE_CHECKING

from epaopt.config.quantities import DIAMETER, FLOW, GRADIENT, LENGTH, PRESSURE, VELOCITY, Kind
from epaopt.problem.network import Law, Network
from epaopt.report.formatting import Formats

if TYPE_CHECKING:
    from pandas import DataFrame

_ENDINGS = {  # with what one such unit is in SI
    "_m_per_km": (GRADIENT, 1e-3),
    "_m3_s": (FLOW, 1.0),
    "_m_s": (VELOCITY, 1.0),
    "_mm": (DIAMETER, 1e-3),
    "_m": (PRESSURE, 1.0),
}
_LENGTHS = ("length_m", "elevation_m")


def in_file_units(table: "DataFrame", network: Network) -> "DataFrame":
    formats, converted, names = Formats(network), table.copy(), {}
    for column in table.columns:
        if found := _measure_of(column):
            ending, kind, scale = found
            factor = scale / formats.factor(kind)
            values = table[column].astype(float) * (1 / factor if column.endswith("_per_m") else factor)
            converted[column] = values.round(9)
            unit = formats.unit(kind).lower().replace("/", "_per_" if kind is GRADIENT else "_")
            names[column] = f"{column.removesuffix(ending)}_{unit}"
    if "roughness" in table and network.law is Law.DARCY_WEISBACH:
        converted["roughness"] = (table["roughness"].astype(float) * 1e-3 / network.roughness_unit).round(9)
    return converted.rename(columns=names)


def _measure_of(column: str) -> tuple[str, Kind, float] | None:
    if column in _LENGTHS:
        return "_m", LENGTH, 1.0
    return next(((ending, *unit) for ending, unit in _ENDINGS.items() if column.endswith(ending)), None)
