"""The rules that make a design fit to be built. They are about sizes alone, so they need no simulation."""

from dataclasses import dataclass

import numpy as np

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.catalog import Catalog
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.options import Options

SIZE_DECIMALS = 4  # diameters that agree to 0.1 mm are one size


@dataclass(frozen=True, eq=False, kw_only=True)
class ConstructionRules:
    telescoping: bool = False  # each new pipe has a path to a supply on which no pipe is smaller
    min_stretch: float = 0.0  # m of one new size along a run
    max_sizes: int | None = None
    fixed: Bools  # per link: it counts as large enough on such a path
    smallest: Floats  # per link: the least size that it may get, which needs no such path


def laid_sizes(catalog: Catalog, options: Options) -> Floats:
    """Per link and option, the size of what is laid; 0 where nothing is.

    The classes and materials of one nominal diameter are one size: their least bore that is above the size of
    the next smaller diameter, as a thick wall can make a larger pipe the narrower.
    """
    bores: dict[float, list[float]] = {}
    for size in catalog.sizes:
        if size.nominal_diameter:
            bores.setdefault(size.nominal_diameter, []).append(np.round(size.diameter, SIZE_DECIMALS))
    size_of, last = dict[float | None, float](), 0.0
    for nominal in sorted(bores):
        just_above = round(last + 10.0**-SIZE_DECIMALS, SIZE_DECIMALS)
        size_of[nominal] = last = min((bore for bore in bores[nominal] if bore > last), default=just_above)
    sizes = [size_of.get(size.nominal_diameter, size.diameter) for size in catalog.sizes]
    return np.round([*sizes, 0.0], SIZE_DECIMALS)[options.size]


def supplies(network: Network) -> Bools:
    """Per node: a reservoir, a tank, an inflow, or either end of a pump."""
    links, found = network.links, ~network.nodes.is_junction | (network.nodes.base_demand < 0)
    is_pump = links.kind == LinkKind.PUMP
    found[links.start[is_pump]] = found[links.end[is_pump]] = True
    return found
