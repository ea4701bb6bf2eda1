"""The study table [annual_cost]."""

from pydantic import Field

from epaopt.config.fields import Measure, Section
from epaopt.config.quantities import DIAMETER, to_si
from epaopt.problem.annual_settings import AnnualCostSettings, FlowSplit
from epaopt.problem.catalog import Catalog
from epaopt.problem.network import Network
from epaopt.support.errors import InputError

_NAME = "[annual_cost] diameter_range"


class AnnualCostSection(Section):
    friction_factor: float | None = Field(None, ge=1e-3, lt=1)
    diameter_range: tuple[Measure, Measure] | None = None
    flow_split: FlowSplit = "demands"

    def to_settings(self, network: Network, catalog: Catalog) -> AnnualCostSettings:
        bounds = None
        if self.diameter_range:
            least, most = (to_si(end, DIAMETER, network, _NAME) for end in self.diameter_range)
            if not 1e-3 <= least <= most <= 20:
                raise InputError(f"{_NAME}: write two diameters from 1 mm to 20 m, the smaller first.")
            bounds = least, most
        return AnnualCostSettings(
            friction_factor=self.friction_factor, diameter_range=bounds, flow_split=self.flow_split
        )


SECTIONS = {"annual_cost": AnnualCostSection}
