"""What the user should know about a problem or a design, beyond whether it holds."""

import numpy as np

from epaopt.problem.design import Design
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem
from epaopt.simulation.connectivity import cut_off, never_open
from epaopt.support.wording import named


def about_prices(problem: Problem) -> list[str]:
    if not problem.catalog.relative_prices:
        return []
    return [
        "No catalogue was given, so a standard size series is used at relative prices (a metre of 100 mm "
        "pipe costs 1). Costs compare designs but are not money; give --catalog for that."
    ]


def about_eased_limits(stated: Problem, guarded: Problem) -> list[str]:
    """Names what `no_worse_than_today` let off."""
    nodes, links = stated.network.nodes, stated.network.links
    at_node, in_link = np.zeros(len(nodes), bool), np.zeros(len(links), bool)
    pairs = {(one.limits, other.limits) for one, other in zip(stated.loadings, guarded.loadings, strict=True)}
    for asked, kept in pairs:
        at_node |= asked.min_stated & (kept.min_pressure < asked.min_pressure)
        at_node |= asked.max_stated & (kept.max_pressure > asked.max_pressure)
        in_link |= (kept.max_velocity > asked.max_velocity) | (kept.max_gradient > asked.max_gradient)
    return [
        "Held to no worse than today, since no choice of pipes was seen to meet the limits there: "
        f"{named(kind, [ids[at] for at in np.flatnonzero(eased)])}."
        for kind, ids, eased in (("node", nodes.ids, at_node), ("pipe", links.ids, in_link))
        if eased.any()
    ]


def about_choices(problem: Problem, design: Design) -> list[str]:
    pairs = zip(problem.decisions, design.choices, strict=True)
    return [warning for decision, choice in pairs for warning in decision.warnings(choice)]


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


def about_twins_in_outages(problem: Problem, design: Design) -> list[str]:
    doubled = chosen(problem.options.action, design.option) == Action.PARALLEL
    closed = sorted({case.outage for case in problem.loadings if case.outage is not None})
    names = [problem.network.links.ids[link] for link in closed if doubled[link]]
    if not names:
        return []
    return [
        f"The outages close only the pipes that exist today, not those added beside {named('pipe', names)}. "
        "To close these too, check the written file with --outages all."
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
