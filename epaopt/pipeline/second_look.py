"""What the limits allow, but an engineer would query."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epaopt.config.quantities import FLOW, PRESSURE, VELOCITY
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.operation_advice import about_operation
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.verdict import Readings
from epaopt.support.wording import named
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import VACUUM, has_demand, is_delivery

FAST = 3.0  # m/s
_WELL_BELOW_ZERO = -1.0  # m
FAR_ABOVE = 20.0  # m over today's pressure
_LAST_PART, _STILL_FALLING = 0.25, 0.01  # of the time limit, and of the cost


def second_look(findings: Findings) -> list[str]:
    said = [*_elevations(findings), *_no_demand(findings)]
    if findings.design is not None and findings.verdict is not None:
        said += [
            *findings.verdict.warnings,
            *_fast_pipes(findings),
            *_negative_pressures(findings, findings.verdict.readings),
            *_tariff(findings),
            *about_operation(findings, findings.verdict.readings),
        ]
        if findings.command == "optimize":
            said += _unkept_deliveries(findings, findings.verdict.readings)
            said += _still_falling(findings)
        said += _high_pressures(findings, findings.verdict.readings)
    return said


def _negative_pressures(findings: Findings, readings: Readings) -> Iterator[str]:
    """The automatic limits accept what a junction has today. EPANET warns only where water is drawn."""
    network, lowest = findings.problem.network, readings.lowest_pressure
    nodes, links = network.nodes, network.links
    is_low = nodes.is_junction & ~nodes.draws_water & (lowest < _WELL_BELOW_ZERO) & np.isfinite(lowest)
    is_low[links.start[links.kind == LinkKind.PUMP]] = False  # a suction lift
    if findings.holds and is_low.any():
        low = np.flatnonzero(is_low)[np.argsort(lowest[is_low], kind="stable")]
        yield (
            f"The pressure is negative at {named('node', [nodes.ids[node] for node in low], most=6)}, down "
            f"to {measure(lowest[low[0]], PRESSURE, network)}, where no water is drawn. To forbid that, give "
            "a minimum there with --node-limits."
        )


def _elevations(findings: Findings) -> Iterator[str]:
    nodes = findings.problem.network.nodes
    ground = nodes.elevation[nodes.is_junction]
    if len(ground) > 1 and not ground.any():
        yield (
            "The elevations of all junctions are 0. If they were never entered, the pressures here are only "
            "heads above the datum, and say nothing of what customers get. Enter the ground levels."
        )


def _no_demand(findings: Findings) -> Iterator[str]:
    problem, study = findings.problem, findings.study
    if has_demand(problem):
        return
    if study.min_pressure is not None and study.pressure_at == "demand":
        yield (
            "No junction draws water, so the minimum pressure applies to none. --pressure-at all applies "
            "it to all."
        )
    if findings.command == "optimize" and not (problem.tank_floors or problem.operating_rules):
        yield (
            "No junction draws water, and no delivery to a reservoir or tank depends on the sizes. "
            "If the demands or the real diameters are missing from the file, the design means nothing."
        )


def _fast_pipes(findings: Findings) -> Iterator[str]:
    """Fires and outages are left out, since pipes may run fast for those hours."""
    assert findings.design is not None
    assert findings.verdict is not None
    problem, velocity = findings.problem, findings.verdict.readings.highest_velocity
    is_free = problem.network.links.is_pipe & np.isinf(problem.limits.max_velocity)
    if not np.any(is_free & (velocity > FAST)):
        return
    ordinary = tuple(case for case in problem.loadings if not case.is_emergency)
    if len(ordinary) < len(problem.loadings):
        checks = Auditor(replace(problem, loadings=ordinary)).checks(
            findings.design, findings.command == "optimize"
        )
        velocity = np.max([check.velocity.max(axis=0) for check in checks], axis=0)
    fast = [link for link in np.argsort(-velocity, kind="stable") if is_free[link] and velocity[link] > FAST]
    if fast:
        network, example = problem.network, "10ft/s" if problem.network.units.is_us else "3m/s"
        yield (
            f"The velocity is over {measure(FAST, VELOCITY, network)} in "
            f"{named('pipe', [network.links.ids[link] for link in fast], most=6)}, and reaches "
            f"{measure(velocity[fast[0]], VELOCITY, network)}. To forbid that, give --max-velocity {example}."
        )


def _high_pressures(findings: Findings, readings: Readings) -> Iterator[str]:
    problem, before = findings.problem, findings.before.verdict
    if before is None:
        return
    nodes, today, now = problem.network.nodes, before.readings.highest_pressure, readings.highest_pressure
    if np.any(today[nodes.is_junction] < VACUUM):  # the sizes in the file are placeholders
        return
    rise = now - np.maximum(today, problem.limits.min_pressure)
    high = np.flatnonzero(nodes.is_junction & ~problem.limits.max_stated & (rise > FAR_ABOVE))
    if len(high):
        high = high[np.argsort(-rise[high], kind="stable")]
        was, becomes = (measure(values[high[0]], PRESSURE, problem.network) for values in (today, now))
        yield (
            "The pressure is far above today's at "
            f"{named('node', [nodes.ids[node] for node in high], most=6)}: {nodes.ids[high[0]]} goes from "
            f"{was} to {becomes}. See that the pipes bear it, or give --max-pressure."
        )


def _unkept_deliveries(findings: Findings, readings: Readings) -> Iterator[str]:
    problem, before = findings.problem, findings.before.verdict
    nodes, kept = problem.network.nodes, {floor.node for floor in problem.tank_floors}
    if before is None or (~nodes.is_junction).sum() == 1:
        return
    for today, now in zip(before.readings.sources, readings.sources, strict=True):
        node = nodes.index[today.source]
        if nodes.kind[node] == NodeKind.RESERVOIR and node not in kept and is_delivery(today.mean_inflow):
            was, becomes = (measure(max(one.mean_inflow, 0), FLOW, problem.network) for one in (today, now))
            yield (
                f"Reservoir {today.source} receives {was} in the file and {becomes} in the design. The "
                "diameters in the file look like placeholders (all alike, or far too small), so that flow "
                "was not kept. If it is needed, draw it as a junction with that demand."
            )


def _tariff(findings: Findings) -> Iterator[str]:
    problem = findings.problem
    if findings.command == "optimize" and not (
        problem.network.tariff.is_free or problem.economics.bill_weight
    ):
        counts_energy = findings.problem.economics.criterion != "capital"
        instead = (
            "the study's [economics] stands in its place"
            if counts_energy
            else (
                "only the capital cost was minimised. To count pumping too, give a criterion under "
                "[economics] in a study file"
            )
        )
        yield f"The energy tariff in the file's [ENERGY] section was not used: {instead}."


def _still_falling(findings: Findings) -> Iterator[str]:
    limit, history = findings.study.time_limit, () if findings.unmet else findings.history
    if limit is None or not history or findings.status == "optimal" or findings.study.method != "auto":
        return
    if findings.verdict and findings.verdict.leaves_demand:
        return
    earlier = [cost for seconds, cost in history if seconds <= (1 - _LAST_PART) * limit]
    longer = f"A longer --time-limit, such as {5 * limit:g}, is likely to find a cheaper design."
    if not earlier:
        yield f"The time ran out soon after the first design, with the cost still falling. {longer}"
    elif (fall := (earlier[-1] - history[-1][1]) / (abs(earlier[-1]) or 1.0)) > _STILL_FALLING:
        yield f"The cost was still falling when the time ran out: by {fall:.0%} in the last quarter. {longer}"
