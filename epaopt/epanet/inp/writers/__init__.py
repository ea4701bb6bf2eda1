"""Internal. One writer for each kind of choice. It writes to a file, and to a project that is open."""

from collections.abc import Iterator
from typing import Any, Protocol

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.writers import head, levels, pump_model, tank, timetable, valve
from epaopt.epanet.toolkit.library import Project
from epaopt.problem.decisions.base import Choice
from epaopt.problem.decisions.head import HeadChoice, SwitchedHeadChoice
from epaopt.problem.decisions.levels import LevelsChoice
from epaopt.problem.decisions.pump_model import PumpModelChoice
from epaopt.problem.decisions.tank import TankChoice
from epaopt.problem.decisions.timetable import TimetableChoice
from epaopt.problem.decisions.valve import ValveChoice
from epaopt.problem.network import Network


class Writer(Protocol):
    """Both must have the same effect on a simulation."""

    def write(self, choice: Any, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
        """Edits the user's file, and yields what the user should know of that."""

    def apply(self, choice: Any, project: Project, network: Network) -> None:
        """Changes a project that was opened from `network.model`, whatever choice it had before."""


_WRITERS: dict[type[Choice], Writer] = {
    HeadChoice: head,
    SwitchedHeadChoice: head,
    PumpModelChoice: pump_model,
    TimetableChoice: timetable,
    LevelsChoice: levels,
    TankChoice: tank,
    ValveChoice: valve,
}


def writer_of(choice: Choice) -> Writer:
    return _WRITERS[type(choice)]
