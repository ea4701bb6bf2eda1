"""A pump from a catalogue: its head curve and its efficiency curve. Whatever drives it stays."""

from collections.abc import Iterator

import numpy as np

from epaopt.epanet.inp.document import keyword
from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.curves import apply_head_curve, write_head_curve
from epaopt.epanet.inp.writers.tank import mark
from epaopt.epanet.toolkit.library import LinkValue, Project
from epaopt.problem.decisions.pump_model import PumpModelChoice
from epaopt.problem.network import Network


def write(choice: PumpModelChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    pump = draft.links[choice.index]
    mark(editor, pump.line, choice.model is not None)
    if choice.model is not None:
        write_head_curve(editor, draft, network, choice.index, choice.curve, "_model", keeps_speed=True)
        for line, _, words in editor.document.rows("ENERGY"):
            if keyword(words[0], "PUMP") and words[1] == pump.id and keyword(words[-2], "EFFI"):
                editor.replace(line, b";" + editor.line(line))
    if choice.efficiency:
        curve = editor.fresh_id("CURVES", pump.id, "_efficiency")
        for flow, share in choice.efficiency:
            editor.append("CURVES", [curve, numeral(flow / network.units.flow), numeral(100 * share)])
        editor.append("ENERGY", [b" ".join([b"Pump", pump.id, b"Efficiency", curve])])
    yield from ()


def apply(choice: PumpModelChoice, project: Project, network: Network) -> None:
    pump = choice.index + 1
    head, power, efficiency = (
        project.first_value(pump, what)
        for what in (LinkValue.HEAD_CURVE, LinkValue.CONSTANT_POWER, LinkValue.EFFICIENCY_CURVE)
    )
    if choice.model is not None:
        apply_head_curve(project, network, choice.index, choice.curve)
        efficiency = _efficiency_curve(choice, project, network) if choice.efficiency else 0
    elif power:
        project.call("setlinkvalue", pump, LinkValue.CONSTANT_POWER, power)
    else:
        project.call("setheadcurveindex", pump, int(head))
    project.call("setlinkvalue", pump, LinkValue.EFFICIENCY_CURVE, float(efficiency))


def _efficiency_curve(choice: PumpModelChoice, project: Project, network: Network) -> int:
    """Each is set once, as EPANET 2.2 cannot change a curve in use."""
    curves: dict[object, int] = project.changes.setdefault("efficiencies", {})
    if choice.efficiency not in curves:
        curves[choice.efficiency] = curve = project.curve_named(f"efficiency{len(curves)}")
        project.set_curve(curve, np.array(choice.efficiency) / (network.units.flow, 0.01))
    return curves[choice.efficiency]
