"""A schedule may owe something to the file's hydraulic step or duration, so it is run with others too."""

import ctypes
from collections.abc import Iterator
from dataclasses import replace

from epaopt.config.quantities import LENGTH, PRESSURE
from epaopt.epanet.toolkit.library import Time
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.problem.clock import DAY, hours_and_minutes
from epaopt.problem.network import Network
from epaopt.problem.operating_rules import most_steps
from epaopt.problem.verdict import Readings, Violation
from epaopt.simulation.billing import daily_bills
from epaopt.validation.audit import Auditor
from epaopt.validation.checks import Check, severity
from epaopt.validation.written import Written

_MINUTE, _WEEK = 60, 7 * DAY
_DEARER = 1.05  # times the bill, from which that of a week is told
_MOST_SIZE = 5e6  # links times steps
_TOLERANCE = 0.01  # m
_MOST_TOLD = 3
_FAULTS = {
    "tank_empty": "tank {} runs empty",
    "pump_starts": "pump {} starts too often",
    "pump_dead_headed": "pump {} runs against a shut main",
    "epanet_warning": "EPANET gives a warning{}",
    "unbalanced": "EPANET finds no solution{}",
    "disconnected": "node {} is cut off",
}


def at_fine_steps(findings: Findings) -> Iterator[str]:
    problem, design, patched = findings.problem, findings.design, findings.patched
    network = problem.network
    is_coarse = network.duration and network.clock.hydraulic_step > _MINUTE
    if not (problem.operating_rules and is_coarse and findings.holds and design and patched):
        return
    if network.duration / _MINUTE * len(network.links) > _MOST_SIZE:
        yield "The run is too long to repeat at a hydraulic step of one minute. Try that in EPANET."
        return
    check = _rerun(findings, Time.HYDRAULIC_STEP, _MINUTE)
    if faults := _faults(check, network):
        bill = f". The bill is then {_bill(check):,.2f} a day" if _bill(check) else ""
        yield (
            "The design meets the limits at the file's hydraulic step, but fails at a step of one minute: "
            f"{faults}{bill}. For one that depends less on the step, shorten HYDRAULIC TIMESTEP in the file "
            "and run again."
        )


def over_a_week(findings: Findings, readings: Readings) -> Iterator[str]:
    """Tanks that end higher than they began make the next day another one."""
    network, rules = findings.problem.network, findings.problem.operating_rules
    is_scheduled = any(one.is_schedule for one in findings.problem.decisions)
    if not (rules and rules.tanks and is_scheduled and findings.holds and findings.patched):
        return
    if (
        not DAY <= network.duration < _WEEK
        or _WEEK / network.clock.hydraulic_step * len(network.links) > _MOST_SIZE
    ):
        return
    check, bill = _rerun(findings, Time.DURATION, _WEEK), sum(duty.daily_bill for duty in readings.pumps)
    remedy = "For one that lasts, lengthen DURATION in the file and run again."
    # Levels need not repeat day by day, so a tank may well end the week low.
    if faults := _faults(check, network, but="tank_drained"):
        yield (
            "The design meets the limits over the file's duration, but fails if it is run on for a week: "
            f"{faults}. {remedy}"
        )
    elif check.results.times[-1] >= _WEEK and _bill(check) > _DEARER * bill > 0:
        yield (
            f"If the design is run on for a week, its bill averages {_bill(check):,.2f} a day, not "
            f"{bill:,.2f}: the saving owes something to the first levels. {remedy}"
        )


def _rerun(findings: Findings, what: Time, seconds: int) -> Check:
    """The base case of the written file, with this time changed."""
    assert findings.design and findings.patched
    base = replace(findings.problem, loadings=findings.problem.loadings[:1])
    written = Written(base, findings.design, findings.patched)
    problem = written.problem
    if what is Time.DURATION:
        problem = replace(problem, network=replace(problem.network, duration=seconds))
    auditor = Auditor(problem)
    if what is Time.DURATION:  # links that chatter at a full tank could take a step each second
        auditor.simulator.most_steps = 4 * most_steps(problem.network)
    auditor.simulator.engine.project.call("settimeparam", what, ctypes.c_long(seconds))
    (check,) = auditor.checks(written.design, apply=False)
    return check


def _bill(check: Check) -> float:
    return float(sum(part.sum() for part in daily_bills(check.problem.network, check.results.every_step)))


def _faults(check: Check, network: Network, but: str = "") -> str:
    missed = (miss for miss in sorted(check.violations(_TOLERANCE), key=severity) if miss.limit != but)
    return "; ".join(list(filter(None, (_told(miss, network) for miss in missed)))[:_MOST_TOLD])


def _told(miss: Violation, network: Network) -> str | None:
    when = "" if miss.limit == "pump_starts" else f" {hours_and_minutes(miss.time // 60 * 60)} h into the run"
    if miss.limit in _FAULTS:
        return _FAULTS[miss.limit].format(miss.element) + when
    if miss.limit in ("tank_drained", "tank_reserve"):
        low = measure(miss.shortfall, LENGTH, network)
        what = f"ends {low} low" if miss.limit == "tank_drained" else f"falls {low} into its reserve"
        return f"tank {miss.element} {what}" if miss.shortfall > _TOLERANCE else None
    if miss.limit in ("min_pressure", "suction", "max_pressure"):
        return f"node {miss.element} misses its limit by {measure(miss.shortfall, PRESSURE, network)}{when}"
    return (
        None if miss.limit == "chatter" else f"{miss.element} misses its {miss.limit.replace('_', ' ')}{when}"
    )
