"""A catalogue of pumps: a row for each point of a curve."""

from dataclasses import dataclass, field
from itertools import pairwise

from epaopt.config.headers import Column
from epaopt.config.quantities import FLOW, LENGTH, Kind
from epaopt.config.sheets import TableSource
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.epanet.inp.links import is_pump_curve
from epaopt.problem.decisions.pump_model import Points
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

MOST_MODELS = 200
MODEL = Column("model", r"(?:pump )?(?:model|type|name)(?: name| no| number)?|pump")
PRICE = Column(
    "price", r"(?:(?:unit|list|installed|total|capital) )*(?:price|cost)(?: [a-z]{3})?", Kind("price", {}, "")
)
PUMP_FLOW = Column("flow_lps", r"flow(?: ?rate)?|discharge|capacity|q", FLOW)
HEAD = Column("head_m", r"(?:total (?:dynamic )?)?head|tdh|h", LENGTH)
EFFICIENCY = Column(
    "efficiency", r"(?:pump )?(?:efficiency|eff|eta)(?: percent| pct| ?%)?", Kind("efficiency", {}, "")
)
_LAYOUT = Layout((MODEL, PRICE, PUMP_FLOW, HEAD, EFFICIENCY), ((MODEL,), (PRICE,), (PUMP_FLOW,), (HEAD,)))


@dataclass
class PumpModel:
    name: str
    place: str
    price: float | None = None
    heads: dict[float, float] = field(default_factory=dict)  # by flow
    efficiencies: dict[float, float] = field(default_factory=dict)

    @property
    def curve(self) -> Points:
        return tuple(sorted(self.heads.items()))

    @property
    def efficiency(self) -> Points:
        """A curve with any figure above 1 is in per cent."""
        scale = 100 if max(self.efficiencies.values(), default=0) > 1 else 1
        return tuple((flow, share / scale) for flow, share in sorted(self.efficiencies.items()))


def read_pump_models(source: TableSource, network: Network) -> list[PumpModel]:
    """A model's name and price need stand only in its first row."""
    table, models, last = Table(source, _LAYOUT, network), dict[str, PumpModel](), [""]

    def take(row: TableRow) -> None:
        last[0] = name = row.text(MODEL) or last[0]
        if not name:
            raise row.fault("names no model. Give its name.")
        _add_point(models.setdefault(name, PumpModel(name, row.place)), row)

    table.read(take)
    if not 0 < len(models) <= MOST_MODELS:
        raise InputError(f"{table.name}: has {len(models)} models. List from 1 to {MOST_MODELS}.")
    with Faults() as faults:
        for model in models.values():
            if fault := _fault_of(model, network):
                faults.add(f"{model.place}: model {quoted(model.name)} {fault}")
    return list(models.values())


def _add_point(model: PumpModel, row: TableRow) -> None:
    price, flow, head, name = row.number(PRICE), row.number(PUMP_FLOW), row.number(HEAD), quoted(model.name)
    if flow is None or head is None or min(flow, head, price or 0) < 0:
        raise row.fault(f"model {name} needs a flow and a head in each row, and no negative number.")
    if price is not None and model.price not in (None, price):
        raise row.fault(f"model {name} has a second price. Give it one.")
    if model.heads.setdefault(flow, head) != head:
        raise row.fault(f"model {name} has a second head at the same flow. Keep one.")
    model.price = model.price if price is None else price
    if (efficiency := row.number(EFFICIENCY)) is not None:
        if not 0 <= efficiency <= 100 or (flow and head and not efficiency):
            raise row.fault(f"model {name} has an efficiency of {efficiency:g}. Write it as 0.75 or 75.")
        model.efficiencies[flow] = efficiency


def _fault_of(model: PumpModel, network: Network) -> str | None:
    if model.price is None:
        return "has no price. Give one; it may be 0."
    if any(after[1] >= before[1] for before, after in pairwise(model.curve)):
        return "has a rising or flat curve, which EPANET cannot run. Keep the points where the head falls."
    if not is_pump_curve(
        [(flow / network.units.flow, head / network.units.length) for flow, head in model.curve]
    ):
        return "has a curve that EPANET cannot fit. Give a duty point, or more points of the curve."
    return None
