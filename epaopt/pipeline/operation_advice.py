"""What an engineer would query in how a design runs its pumps."""

from collections.abc import Iterator

import numpy as np

from epaopt.config.quantities import FLOW, LENGTH, PRESSURE
from epaopt.epanet.inp.draft import Name
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.fine_steps import at_fine_steps
from epaopt.problem.verdict import Readings
from epaopt.support.wording import named
from epaopt.validation.automatic_limits import ALLOWANCE

_RUN_OUT = 0.1  # of the highest head on a pump's curve


def about_operation(findings: Findings, readings: Readings) -> list[str]:
    if findings.problem.operating_rules is None:
        return []
    said = [*_run_out(findings, readings), *at_fine_steps(findings)]
    if findings.command == "optimize":
        said += [*_left_behind(findings), *_new_suction(findings, readings)]
    return said


def _run_out(findings: Findings, readings: Readings) -> Iterator[str]:
    """EPANET charges little for a pump at the far end of its curve, where a real one would cavitate."""
    assert findings.as_written
    network, draft = findings.as_written[0].network, findings.as_written[0].parsed[1]
    for duty in readings.pumps:
        pump = draft.links[network.links.index[duty.pump]]
        points = draft.curves[pump.curve.position].points if pump.curve and not pump.power else []
        if points and duty.peak_flow > 0 and duty.peak_head < _RUN_OUT * points[0][1] * network.units.length:
            flow, head = measure(duty.peak_flow, FLOW, network), measure(duty.peak_head, LENGTH, network)
            yield (
                f"Pump {duty.pump} runs at the far end of its curve, with {flow} against only {head}. See "
                "whether a bypass is open then, and give the pump an efficiency curve, so that such hours "
                "are not cheap."
            )


def _left_behind(findings: Findings) -> Iterator[str]:
    """Links that today's controls switch together with a pump, such as its bypass."""
    assert findings.problem.operating_rules
    ids, conditions = findings.problem.network.links.ids, dict[int, set[object]]()
    for _, link, _, *condition in findings.built.file.parsed[1].controls:
        assert isinstance(link, Name)
        conditions.setdefault(link.position, set()).add(tuple(condition))
    operated = [rule.link for rule in findings.problem.operating_rules.pumps if rule.is_operated]
    for pump in operated:
        others = [
            ids[k] for k, own in conditions.items() if k not in operated and own == conditions.get(pump)
        ]
        if others:
            yield (
                f"The file switches {named('link', others)} together with pump {ids[pump]}. Those controls "
                "stay, so they no longer follow the pump. Draw a bypass as a pipe with a check valve (CV) "
                "and no controls."
            )


def _new_suction(findings: Findings, readings: Readings) -> Iterator[str]:
    before, network, lowest = findings.before.verdict, findings.problem.network, readings.lowest_pressure
    if before is None:
        return
    new = np.flatnonzero(
        network.nodes.is_junction & (lowest < -ALLOWANCE) & (before.readings.lowest_pressure >= 0)
    )
    if len(new):
        yield (
            f"The pressure falls to {measure(lowest[new].min(), PRESSURE, network)} at "
            f"{named('node', [network.nodes.ids[node] for node in new], most=6)}, on a main that has "
            "negative pressure today further along. To forbid that, give a minimum there with --node-limits."
        )
