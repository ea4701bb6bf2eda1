"""A file's units, with EPANET's own rounded factors so that heads agree to a fraction of a millimetre."""

from dataclasses import dataclass
from typing import Literal

FOOT = 0.3048
INCH = 0.0254
PSI = FOOT / 0.4333  # metres of water
KILOPASCAL = PSI / 6.895  # metres of water
_METRES = {"m": 1.0, "kPa": KILOPASCAL, "bar": 100 * KILOPASCAL, "psi": PSI, "ft": FOOT}

_PER_CFS = {
    "CFS": 1.0,
    "GPM": 448.831,
    "MGD": 0.64632,
    "IMGD": 0.5382,
    "AFD": 1.9837,
    "LPS": 28.317,
    "LPM": 1699.0,
    "MLD": 2.4466,
    "CMH": 101.94,
    "CMD": 2446.6,
    "CMS": 0.028317,
}
FLOW_UNITS = {name: FOOT**3 / factor for name, factor in _PER_CFS.items()}  # m3/s, in EPANET's order
_US_FLOW_UNITS = ("CFS", "GPM", "MGD", "IMGD", "AFD")


@dataclass(frozen=True)
class Units:
    """Each factor turns one of the file's numbers into SI."""

    flow_name: str = "LPS"
    pressure_name: Literal["m", "kPa", "psi", "bar", "ft"] = "m"

    @property
    def is_us(self) -> bool:
        return self.flow_name in _US_FLOW_UNITS

    @property
    def flow(self) -> float:
        return FLOW_UNITS[self.flow_name]

    @property
    def pressure(self) -> float:
        """To metres of water."""
        return _METRES[self.pressure_name]

    @property
    def length(self) -> float:
        return FOOT if self.is_us else 1.0

    @property
    def diameter(self) -> float:
        return INCH if self.is_us else 1e-3
