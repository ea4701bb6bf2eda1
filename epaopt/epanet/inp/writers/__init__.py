"""Internal. One writer for each kind of choice. It writes to a file, and to a project that is open."""

from collections.abc import Iterator
from typing import Any, Protocol

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor
from epaopt.epanet.inp.writers import head
from epaopt.epanet.toolkit.library import Project
from epaopt.problem.decisions.base import Choice
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.network import Network


class Writer(Protocol):
    """Both must have the same effect on a simulation."""

    def write(self, choice: Any, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
        """Edits the user's file, and yields what the user should know of that."""

    def apply(self, choice: Any, project: Project, network: Network) -> None:
        """Changes a project that was opened from `network.model`, whatever choice it had before."""


_WRITERS: dict[type[Choice], Writer] = {HeadChoice: head}


def writer_of(choice: Choice) -> Writer:
    return _WRITERS[type(choice)]
