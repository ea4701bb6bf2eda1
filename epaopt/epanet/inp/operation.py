"""What a draft says of time, tariffs and tanks."""

from epaopt.epanet.inp.draft import Draft, Name, Token
from epaopt.problem.clock import Clock
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.tank_shape import TankShape
from epaopt.problem.tariff import Tariff


def clock_of(draft: Draft) -> Clock:
    times = draft.settings.times
    return Clock(
        hydraulic_step=times["HYDRAULIC TIMESTEP"],
        pattern_step=times["PATTERN TIMESTEP"],
        pattern_start=times["PATTERN START"],
        start=times["START CLOCKTIME"],
    )


def tariff_of(draft: Draft) -> Tariff:
    """A pump without a price or a pattern of its own takes the global one."""
    stated = {row[:-1]: row[-1] for row in draft.energy}

    def prices(pump: int) -> tuple[float, ...]:
        price, pattern = (
            stated.get(("PUMP", Name("L", pump), what)) or stated.get(("GLOBAL", what))
            for what in ("PRICE", "PATTERN")
        )
        factors = draft.patterns[pattern.position][1] if isinstance(pattern, Name) else ()
        return tuple(_number(price) * factor for factor in factors or [1.0])

    pumps = [position for position, link in enumerate(draft.links) if link.kind == LinkKind.PUMP]
    return Tariff(prices=tuple(map(prices, pumps)), demand_charge=_number(stated.get(("DEMAND CHARGE",))))


def tanks_of(draft: Draft) -> dict[int, TankShape]:
    unit, tanks = draft.settings.units.length, {}
    for position, node in enumerate(draft.nodes):
        if node.kind == NodeKind.TANK:
            first, lowest, highest, diameter = (_number(field) * unit for field in node.rest[:4])
            curves = [draft.curves[field.position].points for field in node.rest if isinstance(field, Name)]
            curve = tuple((level * unit, volume * unit**3) for points in curves for level, volume in points)
            tanks[position] = TankShape(
                diameter=diameter, first_level=first, min_level=lowest, max_level=highest, curve=curve
            )
    return tanks


def _number(token: Token | None) -> float:
    return token if isinstance(token, float) else 0.0
