"""A valve's setting, with a control for each time of day at which it changes."""

from collections.abc import Iterator

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.controls import (
    AT_CLOCKTIME,
    clock_words,
    drive,
    release,
    replaced,
    write_status,
)
from epaopt.epanet.toolkit.library import LinkValue, Project
from epaopt.problem.clock import in_force
from epaopt.problem.decisions.valve import ValveChoice
from epaopt.problem.network import Network

_NEXT_TO_ZERO = 1e-9  # EPANET 2.2 reports a setting of 0 as it does a valve that is held open


def write(choice: ValveChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    old, name = release(editor, draft, choice.index), draft.links[choice.index].id
    if choice.settings:
        first, changes = _in_file_units(choice, network)
        write_setting(editor, draft, choice.index, first)
        for time, setting in changes:
            words = [b"LINK", name, numeral(setting), b"AT", b"CLOCKTIME", *clock_words(time)]
            editor.append("CONTROLS", [b" ".join(words)])
    else:
        write_status(editor, draft, choice.index, b"Open", is_default=False)
    yield from replaced(f"The setting of valve {network.links.ids[choice.index]}", old)


def write_setting(editor: Editor, draft: Draft, link: int, setting: float) -> None:
    """That with which the run begins, in the file's unit."""
    editor.change(draft.links[link].line, {5: numeral(setting)})
    write_status(editor, draft, link, numeral(setting), is_default=True)


def apply(choice: ValveChoice, project: Project, network: Network) -> None:
    if not choice.settings:
        project.call("setlinkvalue", choice.index + 1, LinkValue.INITIAL_STATUS, 1.0)
        drive(project, network, choice.index)
        return
    first, changes = _in_file_units(choice, network)
    project.call("setlinkvalue", choice.index + 1, LinkValue.INITIAL_SETTING, first or _NEXT_TO_ZERO)
    controls = [(AT_CLOCKTIME, setting or _NEXT_TO_ZERO, 0, float(time)) for time, setting in changes]
    drive(project, network, choice.index, controls)


def _in_file_units(choice: ValveChoice, network: Network) -> tuple[float, list[tuple[int, float]]]:
    """The first setting, and each change with its time of day."""
    settings = [setting / network.setting_unit(choice.index) for setting in choice.settings]
    changes = [(time, settings[k]) for k, time in enumerate(choice.times) if settings[k] != settings[k - 1]]
    return settings[in_force(choice.times, network.clock.start)], sorted(changes)
