"""The study tables [economics], [[pumps]] and [[reservoirs]], and what they do to a problem."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from epaopt.config.equipment import PumpSection
from epaopt.config.fields import Amount, Factor, Measure, Name, Section
from epaopt.config.names import pump_named
from epaopt.config.quantities import DIAMETER, LENGTH, to_si
from epaopt.problem.decisions.head import LEAST_PUMP_HEAD, HeadDecision
from epaopt.problem.economics import WATER_WEIGHT, Criterion, Economics, PriceLaw, PumpPrice
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.problem import Problem
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, nearest, quoted

HOURS_A_YEAR, DAYS_A_YEAR = 8760.0, 365.0
DEFAULT_MAX_HEAD = 250.0  # m
_RUNNING_KEYS = (
    "tariff",
    "lift_cost",
    "hours",
    "charge_rate",
    "interest",
    "life",
    "pipe_upkeep",
    "pump_upkeep",
    "water_price",
)


_Positive = Annotated[Amount, Field(gt=0)]
_Share = Annotated[Amount, Field(le=1)]
_PositiveShare = Annotated[Factor, Field(le=1)]


class LawSection(Section):
    """a * D ** b + laying, for each unit of length `per`, with D in `diameter_unit`."""

    a: _Positive
    b: Annotated[Amount, Field(gt=0, le=5)] = 1.0
    laying: Amount = 0.0
    diameter_unit: Literal["m", "mm", "in"]
    per: Literal["m", "ft"] = "m"

    def to_law(self) -> PriceLaw:
        length = LENGTH.units[self.per]
        coefficient = self.a / DIAMETER.units[self.diameter_unit] ** self.b / length
        return PriceLaw(coefficient=coefficient, exponent=self.b, laying=self.laying / length)


class EconomicsSection(Section):
    criterion: Criterion | None = None  # capital
    pipe_price: LawSection | None = None
    embodied_energy: LawSection | None = None  # kWh
    tariff: Amount | Literal["file"] | None = None  # per kWh
    water_price: Amount | None = None  # per m3 that is lost
    hours: Annotated[Amount, Field(ge=0, le=8784)] | None = None  # a year
    lift_cost: Amount | None = None  # a year, per m3/s and metre of head: stands for tariff and hours
    efficiency: _PositiveShare = 0.75
    charge_rate: _PositiveShare | None = None
    interest: _Share | None = None
    life: Annotated[Amount, Field(ge=1, le=1000)] | None = None  # years
    pipe_upkeep: _Share | None = None
    pump_upkeep: _Share | None = None


class ReservoirSection(Section):
    id: Name
    min_head: Measure | None = None
    max_head: Measure
    price_per_m: Amount


def priced(
    problem: Problem,
    economics: EconomicsSection | None = None,
    pumps: Sequence[PumpSection] = (),
    reservoirs: Sequence[ReservoirSection] = (),
) -> Problem:
    """The problem under the study's criterion, with its pump and reservoir heads as decisions."""
    section, network = economics or EconomicsSection(), problem.network
    if not (network.tariff.is_free or section.criterion in (None, "capital", "energy")):
        is_open = section.tariff is None and section.lift_cost is None and section.hours is None
        section = section.model_copy(update={"tariff": "file"}) if is_open else section
    _check_keys(section, pumps, reservoirs, network)
    model, heads = _economics(section), []
    with Faults() as faults:
        for pump in (pump for pump in pumps if pump.chooses_head):
            with faults.caught():
                heads.append(_pump(pump, section, model, network))
        for reservoir in reservoirs:
            with faults.caught():
                heads.append(_reservoir(reservoir, model, network))
    if section.pipe_price:
        problem = _repriced(problem, section.pipe_price.to_law())
    capital = problem.options.price
    if model.criterion == "energy" and model.pipe_law:
        capital = _by_law(problem, model.pipe_law, otherwise=0.0)
    options = replace(problem.options, cost=model.pipe_weight * capital)
    return replace(problem, options=options, economics=model, decisions=tuple(heads))


def _no_bill(section: EconomicsSection, network: Network) -> str:
    for_water = "To cut leakage, give economics.water_price, the price of a m3 that is lost."
    if not (network.links.kind == LinkKind.PUMP).any():
        remedy = "Remove economics.tariff." if section.tariff else for_water
        return f"{network.name} has no pump, so there is no bill. {remedy}"
    leaks = (network.has_leakage or network.nodes.emitter.any()) and not section.tariff
    return (
        f"{network.name} has no pump with a price under [ENERGY], so there is no bill. Add a row such as "
        "GLOBAL PRICE 0.12 there, or give economics.tariff as the price of a kWh."
    ) + f" {for_water}" * bool(leaks)


def _check_keys(
    section: EconomicsSection,
    pumps: Sequence[PumpSection],
    reservoirs: Sequence[ReservoirSection],
    network: Network,
) -> None:
    given = [key for key in (*_RUNNING_KEYS, "embodied_energy") if getattr(section, key) is not None]
    criterion, faults = section.criterion, []
    if given and criterion is None:
        faults.append(
            f"economics.{given[0]} counts for nothing in capital cost, the default. Set economics.criterion "
            'to "annual", "present_value", "energy" or "operating".'
        )
    for one, others in (("lift_cost", ("tariff", "hours")), ("charge_rate", ("interest", "life"))):
        if one in given and (other := next((key for key in others if key in given), None)):
            faults.append(f"economics.{one} stands for {' and '.join(others)}. Remove it, or remove {other}.")
    if criterion not in (None, "capital", "operating") and not {"charge_rate", "life"} & set(given):
        faults.append(
            f"The criterion {criterion} spreads capital over years. Give economics.charge_rate, or "
            "economics.life and interest."
        )
    if criterion in ("annual", "present_value") and pumps and not {"tariff", "lift_cost"} & set(given):
        faults.append(f"The criterion {criterion} prices pumping. Give economics.tariff; it may be 0.")
    if section.tariff == "file" and section.hours is not None:
        faults.append('economics.tariff = "file" bills 365 days like those of the run. Remove hours.')
    is_unpriced = criterion == "operating" and section.tariff is None and not section.water_price
    if (section.tariff == "file" and network.tariff.is_free) or (is_unpriced and section.lift_cost is None):
        faults.append(_no_bill(section, network))
    if criterion == "energy" and not section.embodied_energy:
        faults.append(
            "The criterion energy needs the kWh in a metre of pipe. Give economics.embodied_energy."
        )
    for table, entries in (("pumps", pumps), ("reservoirs", reservoirs)):
        repeated = [name for name, count in Counter(entry.id for entry in entries).items() if count > 1]
        faults += [f"{table}: {quoted(name)} is listed more than once. Keep one entry." for name in repeated]
    if faults:
        raise InputError(*faults)


def _economics(section: EconomicsSection) -> Economics:
    criterion = section.criterion or "capital"
    law = section.embodied_energy if criterion == "energy" else section.pipe_price
    if criterion == "capital":
        return Economics(pipe_law=law.to_law() if law else None)
    is_billed, water_price = section.tariff == "file" and criterion != "energy", section.water_price or 0.0
    if criterion == "operating":
        return Economics(
            criterion=criterion,
            energy_weight=_yearly_cost_of_a_kilowatt(section, section.efficiency) / DAYS_A_YEAR,
            bill_weight=float(is_billed),
            water_weight=water_price,
            capital_weight=0.0,
        )
    rate = _charge_rate(section)
    capital, running = (1.0, 1 / rate) if criterion == "present_value" else (rate, 1.0)
    return Economics(
        criterion=criterion,
        energy_weight=running * _yearly_cost_of_a_kilowatt(section, section.efficiency),
        bill_weight=running * DAYS_A_YEAR * is_billed,
        water_weight=running * DAYS_A_YEAR * water_price,
        capital_weight=capital,
        running_weight=running,
        pipe_upkeep=section.pipe_upkeep or 0.0,
        pump_upkeep=section.pump_upkeep or 0.0,
        pipe_law=law.to_law() if law else None,
    )


def _charge_rate(section: EconomicsSection) -> float:
    """The share of capital that is charged each year. Embodied energy bears no interest."""
    if section.charge_rate:
        return section.charge_rate
    assert section.life is not None
    if not section.interest or section.criterion == "energy":
        return 1 / section.life
    return float(section.interest / -np.expm1(-section.life * np.log1p(section.interest)))


def _yearly_cost_of_a_kilowatt(section: EconomicsSection, efficiency: float) -> float:
    hours = HOURS_A_YEAR if section.hours is None else section.hours
    if section.criterion == "energy":
        return hours
    if section.lift_cost is not None:
        return section.lift_cost * efficiency / WATER_WEIGHT
    return 0.0 if section.tariff == "file" else (section.tariff or 0.0) * hours


def _pump(pump: PumpSection, section: EconomicsSection, model: Economics, network: Network) -> HeadDecision:
    link, name = pump_named(pump.id, network), f"pumps: {quoted(pump.id)}"
    is_switched = bool(network.links.switched[link] or pump.operate)
    is_metered = is_switched or section.tariff == "file" or model.criterion == "operating"
    lowest, highest = _head_range(pump, 0.0, network, name)
    if lowest < 0:
        raise InputError(f"{name} has a negative min_head. Write 0m to allow for no pump.")
    efficiency, price = pump.efficiency or section.efficiency, _pump_price(pump, name)
    drawn = WATER_WEIGHT * network.specific_gravity / efficiency
    return HeadDecision(
        kind="pump",
        id=pump.id,
        index=link,
        usual_flow=_usual_supply(network),
        lowest=max(lowest, LEAST_PUMP_HEAD * is_switched),
        highest=max(highest, LEAST_PUMP_HEAD * is_switched),
        is_switched=is_switched,
        is_metered=is_metered,
        running_cost=0.0
        if is_metered
        else model.running_weight * drawn * _yearly_cost_of_a_kilowatt(section, efficiency),
        installed_power=drawn * pump.reserve,
        pump_price=PumpPrice() if model.criterion == "energy" else price,
    )


def _usual_supply(network: Network) -> float:
    """An equal share, for each source, of the base demand and of what emitters draw at 20 m."""
    nodes = network.nodes
    drawn = np.maximum(nodes.base_demand, 0).sum() + nodes.emitter.sum() * 20**network.emitter_exponent
    return max(float(drawn / (~nodes.is_junction).sum()), 1e-4)


def _pump_price(pump: PumpSection, name: str) -> PumpPrice:
    points = pump.price_curve
    if points is None:
        if pump.price_exponent is not None and pump.price_per_kw is None:
            raise InputError(f"{name} has a price_exponent but no price. Give price_per_kw.")
        return PumpPrice(coefficient=pump.price_per_kw or 0.0, exponent=pump.price_exponent or 1.0)
    if pump.price_per_kw is not None or pump.price_exponent is not None:
        raise InputError(f"{name} has two prices. Give either price_curve or price_per_kw.")
    if len(points) < 2 or any(next_[0] <= one[0] or next_[1] < one[1] for one, next_ in pairwise(points)):
        raise InputError(
            f"{name}: price_curve needs two or more [kW, price] pairs, with rising power and price."
        )
    return PumpPrice(points=points)


def _reservoir(reservoir: ReservoirSection, model: Economics, network: Network) -> HeadDecision:
    nodes, name = network.nodes, f"reservoirs: {quoted(reservoir.id)}"
    known = [nodes.ids[node] for node in np.flatnonzero(nodes.kind == NodeKind.RESERVOIR)]
    if reservoir.id not in known:
        hint = (
            nearest(reservoir.id, known) or " Name an entry of [RESERVOIRS]; a tank's level cannot be chosen."
        )
        raise InputError(f"{name} is not a reservoir of the network.{hint}")
    if model.criterion == "energy":
        raise InputError(
            f"{name} has a price in money, which the criterion energy cannot count. "
            "Put a pump after the reservoir and list it under [[pumps]]."
        )
    node = nodes.index[reservoir.id]
    lowest, highest = _head_range(reservoir, float(nodes.elevation[node]), network, name)
    return HeadDecision(
        kind="reservoir",
        id=reservoir.id,
        index=node,
        lowest=lowest,
        highest=highest,
        storage_price=reservoir.price_per_m,
    )


def _head_range(
    entry: PumpSection | ReservoirSection, usual_lowest: float, network: Network, name: str
) -> tuple[float, float]:
    lowest, highest = (
        usual if given is None else to_si(given, LENGTH, network, f"{name}, {key}")
        for key, given, usual in (
            ("min_head", entry.min_head, usual_lowest),
            ("max_head", entry.max_head, DEFAULT_MAX_HEAD),
        )
    )
    if lowest > highest:
        raise InputError(
            f"{name} may have a head from {lowest:g} m up to {highest:g} m, which is no range. "
            "Raise max_head or lower min_head."
        )
    return lowest, highest


def _repriced(problem: Problem, law: PriceLaw) -> Problem:
    options = replace(problem.options, price=_by_law(problem, law, otherwise=problem.options.price))
    sizes = tuple(
        replace(size, price=float(law(size.nominal_diameter or size.diameter)))
        for size in problem.catalog.sizes
    )
    return replace(
        problem, options=options, catalog=replace(problem.catalog, sizes=sizes, relative_prices=False)
    )


def _by_law(problem: Problem, law: PriceLaw, otherwise: Any) -> Any:
    """Per link and option, the law's value for what is laid, by its nominal diameter if it has one."""
    per_metre = np.array(
        [law(size.nominal_diameter or size.diameter) for size in problem.catalog.sizes] or [0.0]
    )
    size = problem.options.size
    return np.where(size >= 0, per_metre[size] * problem.network.links.length[:, None], otherwise)
