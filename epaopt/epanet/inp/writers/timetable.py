"""A pump's timetable, as its speed pattern."""

from collections.abc import Iterator

import numpy as np

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.controls import drive, release, replaced, write_status
from epaopt.epanet.inp.writers.curves import write_drive
from epaopt.epanet.toolkit.library import LinkValue, Project
from epaopt.problem.decisions.timetable import TimetableChoice
from epaopt.problem.network import Network

_FACTORS_PER_ROW = 6


def write(choice: TimetableChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    pump, factors = draft.links[choice.index], list(map(numeral, _pattern(choice, network)))
    pattern = editor.fresh_id("PATTERNS", pump.id, "_timetable")
    for first in range(0, len(factors), _FACTORS_PER_ROW):
        editor.append("PATTERNS", [pattern, *factors[first : first + _FACTORS_PER_ROW]])
    old = write_drive(editor, draft, choice.index, pattern) + release(editor, draft, choice.index)
    write_status(editor, draft, choice.index, b"Open", is_default=True)
    yield from replaced(f"The timetable of pump {network.links.ids[choice.index]}", old)


def apply(choice: TimetableChoice, project: Project, network: Network) -> None:
    pump, name = choice.index + 1, b"timetable%d" % choice.index
    if name not in project.changes:
        drive(project, network, choice.index)
        project.call("addpattern", name)
        project.changes[name] = project.integer("getpatternindex", name)
        project.call("setlinkvalue", pump, LinkValue.PATTERN, float(project.changes[name]))
        project.call("setlinkvalue", pump, LinkValue.INITIAL_STATUS, 1.0)
    factors = np.array(_pattern(choice, network), float)
    project.call("setpattern", project.changes[name], np.ctypeslib.as_ctypes(factors), len(factors))


def _pattern(choice: TimetableChoice, network: Network) -> tuple[float, ...]:
    """Patterns begin at PATTERN START, not with the run."""
    shift = -network.clock.period(0) % len(choice.speeds)
    return choice.speeds[shift:] + choice.speeds[:shift]
