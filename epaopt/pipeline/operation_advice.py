"""What an engineer would query in how a design runs its pumps."""

from collections.abc import Iterator

import numpy as np

from epaopt.config.quantities import FLOW, LENGTH, PRESSURE, VOLUME
from epaopt.epanet.inp.draft import Name
from epaopt.pipeline.advice import measure
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.reruns import at_fine_steps, over_a_week
from epaopt.problem.decisions.tank import closed_with_tanks
from epaopt.problem.options import chosen
from epaopt.problem.verdict import Readings
from epaopt.support.wording import named
from epaopt.validation.automatic_limits import ALLOWANCE

_RUN_OUT = 0.1  # of the highest head on a pump's curve
_NEARLY_EMPTY = 0.1  # of a tank's capacity
_MORE_STARTS = 3  # a day, and twice as many as today


def about_operation(findings: Findings, readings: Readings) -> list[str]:
    if findings.problem.operating_rules is None:
        return []
    said = [*_run_out(findings, readings), *at_fine_steps(findings), *over_a_week(findings, readings)]
    if findings.command == "optimize":
        said += [*_left_behind(findings), *_new_suction(findings, readings), *_bought_but_closed(findings)]
        said += [*_nearly_empty(findings, readings), *_more_starts(findings, readings)]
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


def _bought_but_closed(findings: Findings) -> Iterator[str]:
    if (design := findings.design) is None:
        return
    price, ids = chosen(findings.problem.options.price, design.option), findings.problem.network.links.ids
    if bought := [ids[link] for link in closed_with_tanks(design.choices) if price[link] > 0]:
        yield (
            f"The cost includes {named('pipe', bought)}, closed with a tank that is left out. For a design "
            'that need not buy that, write action = "optional" for it under [[pipe_rules]].'
        )


def _nearly_empty(findings: Findings, readings: Readings) -> Iterator[str]:
    """Cheap pumping uses all the storage that it may."""
    rules, network, design = findings.problem.operating_rules, findings.problem.network, findings.design
    if not (rules and design and any(pump.is_operated for pump in rules.pumps)):
        return
    stated = {tank.id for tank in findings.study.tanks if tank.reserve is not None}
    uses = {use.tank: use for use in readings.tanks}
    for rule in rules.tanks:
        use, shape = uses[network.nodes.ids[rule.node]], rule.shape(network, design)
        if shape is None or use.tank in stated or use.lowest_level > use.first_level - ALLOWANCE:
            continue
        if (left := max(shape.held_at(use.lowest_level), 0.0)) < _NEARLY_EMPTY * shape.capacity:
            yield (
                f"Tank {use.tank} falls until only {measure(left, VOLUME, network)} are left, or "
                f"{left / shape.capacity:.0%} of what it holds. To keep water for a fire or a burst, give it "
                "a reserve under [[tanks]]."
            )


def _more_starts(findings: Findings, readings: Readings) -> Iterator[str]:
    rules, ids, before = findings.problem.operating_rules, findings.problem.network.links.ids, findings.before
    if rules is None or before.verdict is None:
        return
    free = {ids[pump.link] for pump in rules.pumps if pump.is_operated and pump.max_starts is None}
    for was, now in zip(before.verdict.readings.pumps, readings.pumps, strict=True):
        if now.pump in free and now.starts >= max(2 * was.starts, was.starts + _MORE_STARTS):
            yield (
                f"Pump {now.pump} starts {now.starts:.3g} times a day, against {was.starts:.3g} today. "
                "Starts cost nothing here; to limit the wear, give it max_starts."
            )
