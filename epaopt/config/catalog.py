"""The sizes on offer: a price list, or a standard series at relative prices."""

from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np

from epaopt.config.by_class import by_class, nominal_pressure
from epaopt.config.catalog_columns import (
    CLASS,
    CLASS_NAME,
    INNER,
    MATERIAL,
    NEW_ROUGHNESS,
    NOMINAL,
    OUTER,
    PIECE_LENGTH,
    PLAIN,
    PRICE,
    SDR,
    WALL,
)
from epaopt.config.currency import PIECE, currency_in
from epaopt.config.quantities import DIAMETER, PRESSURE
from epaopt.config.sheets import Sheet, TableSource
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.network import Network
from epaopt.problem.units import Units
from epaopt.support.errors import InputError
from epaopt.support.wording import quoted

MOST_SIZES = 500
RELATIVE_PRICE_EXPONENT = 1.5
_CREDIBLE_DIAMETERS = (1e-3, 20.0)
_THINNEST_WALL = 500  # as an SDR
_METRIC_SERIES = (50, 65, 80, 100, 125, *range(150, 500, 50), *range(500, 1000, 100), *range(1000, 2001, 200))
_US_SERIES = (2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 24, 30, 36, 42, 48, 54, 60, 66, 72, 84, 96)

_LAYOUT = Layout(
    (INNER, NOMINAL, OUTER, PLAIN, PRICE, NEW_ROUGHNESS, MATERIAL, CLASS),
    ((PLAIN, INNER, NOMINAL, OUTER), (PRICE,)),
)


def read_catalog(source: TableSource, network: Network) -> Catalog:
    plain, assumed = by_class(source) or (source, ())
    table = _opened(plain, network)
    if not table.headings.keys() & {INNER, PLAIN, NOMINAL, WALL, SDR}:
        raise InputError(
            f"{table.name}: column {quoted(table.headings[OUTER].text)} is the outside diameter, and "
            "head loss depends on the inside one. Add a column inner_diameter_mm, wall_thickness_mm or sdr."
        )
    seen: dict[Size, tuple[Size, int]] = {}
    currencies = [currency_in(table.headings[PRICE].text)]

    def take(record: TableRow) -> None:
        if _is_subheading(record):
            return
        size = _size(record)
        currencies.append(currency_in(record.text(PRICE)))
        first, line = seen.setdefault(replace(size, price=0.0), (size, record.line))
        if first.price != size.price and line == record.line:
            raise record.fault(
                f"the columns {first.class_name} and {size.class_name} are the same pipe at two prices. "
                "Keep one of them, or name each one's material in its header."
            )
        if first.price != size.price:
            raise record.fault(f"repeats the size of line {line} at another price. Keep one of them.")

    table.read(take)
    if not seen:
        raise InputError(f"{table.name}: has a header but no sizes. Add a row for each size on offer.")
    if len(seen) > MOST_SIZES:
        raise InputError(
            f"{table.name}: has {len(seen):,} sizes, and the limit is {MOST_SIZES}. Offer fewer."
        )
    return Catalog(
        tuple(sorted((size for size, _ in seen.values()), key=_rank)),
        currency=next(filter(None, currencies), table.currencies.get(PRICE, "")),
        doubts=(*assumed, *_unused_wall(table)),
    )


def _opened(source: TableSource | Sheet, network: Network) -> Table:
    """Walls and lengths are looked for only where they are needed: otherwise they are extra columns."""
    table, needed = Table(source, _LAYOUT, network), []
    if INNER not in table.headings and OUTER in table.headings:
        needed += [column for column in (WALL, SDR) if table.has_extra(column)]
    if table.has_extra(CLASS_NAME):
        needed.append(CLASS_NAME)
    if table.headings[PRICE].unit == PIECE:
        needed.append(PIECE_LENGTH)
    return Table(source, replace(_LAYOUT, columns=(*_LAYOUT.columns, *needed)), network) if needed else table


def _unused_wall(table: Table) -> tuple[str, ...]:
    """The size of a plastic pipe is its outside diameter, and that of an iron one about its inside one."""
    if table.headings.keys() & {INNER, OUTER} or not (table.has_extra(WALL) or table.has_extra(SDR)):
        return ()
    header = quoted(table.headings[PLAIN if PLAIN in table.headings else NOMINAL].text)
    return (
        f"{table.name}: column {header} is taken as the inside diameter, and no wall is subtracted. "
        "If it is the outside diameter, write OD in its header, with the unit.",
    )


def standard_catalog(units: Units) -> Catalog:
    """A metre of 100 mm pipe costs 1."""
    diameters = [size * units.diameter for size in (_US_SERIES if units.is_us else _METRIC_SERIES)]
    sizes = (Size(diameter=size, price=(size / 0.1) ** RELATIVE_PRICE_EXPONENT) for size in diameters)
    return Catalog(tuple(sizes), relative_prices=True)


def doubts_about(catalog: Catalog, network: Network, name: str) -> list[str]:
    """Signs that a price list was saved or read in the wrong way."""
    doubts, unit = list(catalog.doubts), DIAMETER.unit_of(network.units)
    offered = np.array([size.diameter for size in catalog.sizes]) / network.units.diameter
    present = network.links.diameter[network.links.is_pipe] / network.units.diameter
    usual, middle = (float(np.median(present)) if len(present) else offered[0]), float(np.median(offered))
    if not offered[0] <= usual <= offered[-1] and 6 < max(usual / middle, middle / usual) < 250:
        doubts.append(
            f"{name}: its sizes ({offered[0]:g} to {offered[-1]:g} {unit}) are far from the network's pipes "
            f"(about {usual:g} {unit}). Inches and millimetres differ 25 times: check the unit in the header."
        )
    for small, large in pairwise(sorted(catalog.sizes, key=lambda size: (_family(size), size.diameter))):
        if _family(small) == _family(large) and large.price < small.price / 2:
            doubts.append(
                f"{name}: {large.diameter / network.units.diameter:g} {unit} costs less than half as much as "
                f"{small.diameter / network.units.diameter:g} {unit}. Check the two prices."
            )
    return doubts[:3]


def _is_subheading(record: TableRow) -> bool:
    filled = [cell for cell in record.cells if cell != ""]
    return len(filled) == 1 and not any(letter.isdigit() for letter in str(filled[0]))


def _size(record: TableRow) -> Size:
    headings = record.table.headings
    has_wall = WALL in headings or SDR in headings
    named = [column for column in (INNER, PLAIN, NOMINAL) if column in headings]
    inside = OUTER if has_wall else named.pop(0)
    diameter = _bore(record) if has_wall else record.number(inside)
    price, (pressure_class, class_name) = _price(record), _class(record)
    if diameter is None or price is None:
        raise record.fault(
            f"the {'diameter' if diameter is None else 'price'} is missing. Fill it in, or remove the row."
        )
    if not _CREDIBLE_DIAMETERS[0] <= diameter <= _CREDIBLE_DIAMETERS[1]:
        raise record.fault(
            f"the diameter {quoted(record.text(inside))} makes {1e3 * diameter:g} mm, outside 1 mm to 20 m. "
            "Check it, and the unit in the header."
        )
    if price < 0:
        raise record.fault(f"the price {quoted(record.text(PRICE))} is negative. Write 0 or more.")
    if pressure_class is not None and pressure_class <= 0:
        raise record.fault("the pressure class must be above 0. Leave the cell empty for none.")
    nominal = record.number(named[-1] if named else OUTER)
    if nominal is not None and not diameter / 3 < nominal < diameter * 3:
        raise record.fault("the nominal diameter is far from the inner one. Check both, and their units.")
    return Size(
        diameter=diameter,
        price=price,
        roughness=record.number(NEW_ROUGHNESS),
        nominal_diameter=nominal,
        material=record.text(MATERIAL),
        pressure_class=pressure_class or inf,
        class_name=class_name,
    )


def _class(record: TableRow) -> tuple[float | None, str]:
    """As a head, and by name. A class in bar is a PN."""
    head, name, bar = (
        record.number(CLASS),
        record.text(CLASS_NAME),
        PRESSURE.factor("bar", record.table.network),
    )
    if head is None:
        return (pn := nominal_pressure(name)) and pn * bar, name
    return head, name or (f"PN{head / bar:.4g}" if record.unit(CLASS) == "bar" else "")


def _bore(record: TableRow) -> float | None:
    """The outside diameter less two walls. The SDR is that diameter over the wall."""
    has_wall = record.number(WALL) is not None or (
        record.number(SDR) is None and WALL in record.table.headings
    )
    column = WALL if has_wall else SDR
    outside, number = record.number(OUTER), record.number(column)
    if outside is None:
        return None
    header = quoted(record.table.headings[column].text)
    if number is None:
        raise record.fault(f"the cell under {header} is empty. Fill it in, or remove the row.")
    wall = number if column is WALL or number <= 0 else outside / number
    if not outside / _THINNEST_WALL < wall < outside / 3:
        raise record.fault(
            f"{quoted(record.text(column))} under {header} does not suit an outside diameter of "
            f"{1e3 * outside:g} mm. Check both, and their units."
        )
    return outside - 2 * wall


def _price(record: TableRow) -> float | None:
    price = record.number(PRICE)
    if price is None or record.unit(PRICE) != PIECE:
        return price
    length = record.number(PIECE_LENGTH)
    if length is None or length <= 0:
        raise record.fault("the price is for one pipe or coil. Give its length in a column length_m.")
    return price / length


def _family(size: Size) -> tuple[str, float, str]:
    return size.material, size.pressure_class, size.class_name


def _rank(size: Size) -> tuple[float, float, str, float, float]:
    return size.diameter, size.price, size.material, size.pressure_class, size.roughness or 0.0
