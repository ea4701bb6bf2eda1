"""What the user should know about a problem or a design, beyond whether it meets the limits."""

import numpy as np

from epaopt.config.quantities import FLOW, GRADIENT, PRESSURE, VELOCITY, Kind
from epaopt.pipeline.easing import eased_limits
from epaopt.pipeline.findings import Before
from epaopt.problem.decisions.pump_model import PumpModelDecision
from epaopt.problem.design import Design
from epaopt.problem.network import Network
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import cut_off, never_open
from epaopt.support.wording import named

_LEAST_FIRE_MAIN = 0.1  # m
_EASED = {
    "min_pressure": ("minimum pressure", "at", "node", PRESSURE),
    "max_pressure": ("maximum pressure", "at", "node", PRESSURE),
    "min_velocity": ("minimum velocity", "in", "pipe", VELOCITY),
    "max_velocity": ("maximum velocity", "in", "pipe", VELOCITY),
    "max_headloss": ("maximum head loss", "in", "pipe", GRADIENT),
}


def measure(value: float, kind: Kind, network: Network) -> str:
    """An SI value in the units of the user's file."""
    unit = kind.unit_of(network.units)
    number = f"{round(value / kind.factor(unit, network), 2) + 0.0:,.2f}".rstrip("0").rstrip(".")
    return f"{number} {unit.upper().replace('LPS', 'L/s') if kind is FLOW else unit}"


def about_prices(problem: Problem) -> list[str]:
    if (
        not problem.catalog.relative_prices
        or (problem.operating_rules and not problem.options.price.any())
        or not problem.economics.capital_weight
    ):
        return []
    return [
        "No catalogue was given, so a standard size series is used at relative prices (a metre of 100 mm "
        "pipe costs 1). Costs compare designs but are not money; give --catalog for that."
    ]


def about_eased_limits(stated: Problem, eased: Problem) -> list[str]:
    found, said = eased_limits(stated, eased), []
    for limit, (name, preposition, noun, kind) in _EASED.items():
        if these := [one for one in found if one.limit == limit]:
            most = these[0]
            before, after = (
                measure(value or 0.0, kind, stated.network) for value in (most.stated, most.eased_to)
            )
            where = f", most {preposition} {most.element}" if len(these) > 1 else ""
            said.append(
                f"The {name} was eased {preposition} {named(noun, [one.element for one in these])}{where}, "
                f"from {before} to {after}, since no choice of pipes was found that meets it together with "
                "the other limits."
            )
    if dry := [one.element for one in found if one.limit == "disconnected"]:
        said.append(
            f"Water runs out or is cut off at {named('node', dry)}, as it does today. No size can "
            "mend that, so it was accepted; `epaopt check` on the file shows when."
        )
    return said


def about_cost_before(before: Before) -> list[str]:
    if not before.other_roughness:
        return []
    return [
        "The cost before prices today's sizes as new pipes, though the catalogue's roughness differs from "
        f"the file's in {before.other_roughness:,} of them. So it compares lengths and sizes, not pipes "
        "that carry as much."
    ]


def about_choices(problem: Problem, design: Design) -> list[str]:
    pairs = zip(problem.decisions, design.choices, strict=True)
    return [warning for decision, choice in pairs for warning in decision.warnings(choice)]


def about_unpriced_pumps(problem: Problem) -> list[str]:
    """For a file that is checked."""
    models = (one for one in problem.decisions if isinstance(one, PumpModelDecision))
    return [warning for one in models for warning in one.warnings(one.in_file)]


def about_smallest_sizes(problem: Problem, design: Design) -> list[str]:
    options = problem.options
    offered = (options.action == Action.NEW) & options.offered
    sized = (offered | ~options.offered).all(axis=1) & (options.count > 1)
    smallest = sized & (chosen(options.diameter, design.option) == options.diameter.min(axis=1))
    smallest[list(design.splits)] = False
    if 2 * smallest.sum() <= sized.sum() or any(case.is_emergency for case in problem.loadings):
        return []
    return [
        f"{smallest.sum():,} of the {sized.sum():,} sized pipes are at the smallest size, and no fire or "
        "outage was asked for. Such a network meets the stated limits with nothing in reserve. Consider "
        "--fire-flow, --outages or --min-diameter."
    ]


def about_narrow_fire_mains(problem: Problem, design: Design) -> list[str]:
    """Old pipes are not the design's doing, so they count as wide enough."""
    network, options = problem.network, problem.options
    if not (hydrants := sorted({case.fire.node for case in problem.loadings if case.fire})):
        return []
    sizes = np.array([size.nominal_diameter or size.diameter for size in problem.catalog.sizes])
    action = chosen(options.action, design.option)
    narrow = (action == Action.NEW) & (sizes[chosen(options.size, design.option)] < _LEAST_FIRE_MAIN - 1e-6)
    shut = never_open(network) | (action == Action.OMIT)
    behind = cut_off(network, shut | narrow) & ~cut_off(network, shut)
    if not (names := [network.nodes.ids[node] for node in hydrants if behind[node]]):
        return []
    least = "4in" if network.units.is_us else "100mm"
    return [
        f"Every path to {named('hydrant', names, most=6)} has a new pipe under {least[:-2]} {least[-2:]}, "
        f"which many fire codes do not allow. Consider --min-diameter {least}."
    ]


def about_parallel_pipes_in_outages(problem: Problem, design: Design) -> list[str]:
    doubled = chosen(problem.options.action, design.option) == Action.PARALLEL
    covered = {case.outage for case in problem.loadings if case.closes_parallel}
    closed = sorted({case.outage for case in problem.loadings if case.outage is not None} - covered)
    names = [problem.network.links.ids[link] for link in closed if doubled[link]]
    if not names:
        return []
    return [
        f"The outages close only the pipes that exist today, not those added beside {named('pipe', names)}. "
        "To close these too, give --outages all."
    ]


def about_cut_off_demand(problem: Problem, design: Design | None) -> list[str]:
    """Limits lapse where no water can arrive, so such an outage would pass without a word."""
    network, closed = problem.network, {case.outage for case in problem.loadings if case.outage is not None}
    if design is None or not closed:
        return []
    doubled = chosen(problem.options.action, design.option) == Action.PARALLEL
    shut, positions = never_open(network), np.arange(len(network.links))
    served = network.nodes.draws_water & ~cut_off(network, shut)
    dry, pipes = np.zeros_like(served), []
    for link in sorted(closed):
        if not doubled[link] and (lost := served & cut_off(network, shut | (positions == link))).any():
            dry |= lost
            pipes.append(network.links.ids[link])
    if not pipes:
        return []
    nodes = named("node", [network.nodes.ids[node] for node in np.flatnonzero(dry)], most=6)
    return [
        f"Outages of {named('pipe', pipes, most=6)} leave {nodes} without water, so no limit was checked "
        "there in those cases. Only a second route or storage would help."
    ]
