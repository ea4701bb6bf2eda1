"""A schedule may work only by grace of the file's hydraulic step, so it is run at one minute too."""

import ctypes
from collections.abc import Iterator
from dataclasses import replace

from epaopt.config.quantities import LENGTH, PRESSURE
from epaopt.epanet.toolkit.library import Time
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.problem.clock import hours_and_minutes
from epaopt.problem.network import Network
from epaopt.problem.verdict import Violation
from epaopt.simulation.billing import daily_bills
from epaopt.validation.audit import Auditor
from epaopt.validation.checks import severity
from epaopt.validation.written import Written

_MINUTE = 60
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
    written = Written(replace(problem, loadings=problem.loadings[:1]), design, patched)
    auditor = Auditor(written.problem)
    auditor.simulator.engine.project.call("settimeparam", Time.HYDRAULIC_STEP, ctypes.c_long(_MINUTE))
    (check,) = auditor.checks(written.design, apply=False)
    faults = list(
        filter(None, (_told(miss, network) for miss in sorted(check.violations(_TOLERANCE), key=severity)))
    )
    if faults:
        bill = sum(part.sum() for part in daily_bills(written.network, check.results.every_step))
        yield (
            "The design meets the limits at the file's hydraulic step, but fails at a step of one minute: "
            f"{'; '.join(faults[:_MOST_TOLD])}{f'. The bill is then {bill:,.2f} a day' if bill else ''}. For "
            "one that depends less on the step, shorten HYDRAULIC TIMESTEP in the file and run again."
        )


def _told(miss: Violation, network: Network) -> str | None:
    when = "" if miss.limit == "pump_starts" else f" at {hours_and_minutes(miss.time)} h"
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
