"""A pump's start and stop levels: two controls, or rules where they change with the time of day."""

from collections.abc import Iterator

from epaopt.epanet.inp.draft import Draft
from epaopt.epanet.inp.editor import Editor, numeral
from epaopt.epanet.inp.writers.controls import (
    ABOVE,
    BELOW,
    Rule,
    clock_words,
    drive,
    release,
    replaced,
    write_status,
)
from epaopt.epanet.inp.writers.curves import write_drive
from epaopt.epanet.toolkit.library import LinkValue, Project
from epaopt.problem.decisions.levels import LevelsChoice
from epaopt.problem.network import Network

_SIDES = (b"BELOW", b"OPEN"), (b"ABOVE", b"CLOSED")


def write(choice: LevelsChoice, editor: Editor, draft: Draft, network: Network) -> Iterator[str]:
    pump, tank = draft.links[choice.index].id, draft.nodes[choice.tank].id
    old = write_drive(editor, draft, choice.index, None) + release(editor, draft, choice.index)
    status = b"Open" if choice.runs_at_first else b"Closed"
    write_status(editor, draft, choice.index, status, is_default=choice.runs_at_first)
    if len(choice.times) == 1:
        for (side, status), level in zip(_SIDES, choice.levels[0], strict=True):
            condition = [b"IF", b"NODE", tank, side, numeral(level / network.units.length)]
            editor.append("CONTROLS", [b" ".join([b"LINK", pump, status, *condition])])
    for number, rule in enumerate(_rules(choice, network, pump, tank), 1):
        for words in ([b"RULE", editor.fresh_id("RULES", pump, f"_level{number}")], *rule, [b""]):
            editor.append("RULES", [b" ".join(words)])
    name = network.links.ids[choice.index]
    yield from replaced(f"The choice of levels for pump {name}", old)
    if draft.links[choice.index].setting not in (0, 1):
        yield (
            f"On levels, pump {name} runs at full speed. To keep another speed, scale its head curve to "
            'that, or write operate = "timetable" with speeds.'
        )


def apply(choice: LevelsChoice, project: Project, network: Network) -> None:
    pump, name = choice.index + 1, b"N%d" % choice.tank
    project.call("setlinkvalue", pump, LinkValue.PATTERN, 0.0)
    project.call("setlinkvalue", pump, LinkValue.INITIAL_STATUS, float(choice.runs_at_first))
    tank, (start, stop) = project.integer("getnodeindex", name), choice.levels[0]
    controls = [
        (BELOW, 1.0, tank, start / network.units.length),
        (ABOVE, 0.0, tank, stop / network.units.length),
    ]
    rules = [
        [[b"RULE", b"L%d_%d" % (pump, number)], *rule]
        for number, rule in enumerate(_rules(choice, network, b"L%d" % choice.index, name))
    ]
    drive(project, network, choice.index, [] if rules else controls, rules)


def _rules(choice: LevelsChoice, network: Network, pump: bytes, tank: bytes) -> Iterator[Rule]:
    """Without their labels. Hours that pass midnight take two rules, since readers differ on OR."""
    times = choice.times
    for begins, ends, levels in zip(times, (*times[1:], times[0]), choice.levels, strict=True):
        after, before = (
            [[b"AND", b"SYSTEM", b"CLOCKTIME", relation, *clock_words(time)]] * bool(time)
            for relation, time in ((b">=", begins), (b"<", ends))
        )
        for hours in filter(None, [after + before] if begins < ends else [after, before] * (begins != ends)):
            for (side, status), level in zip(_SIDES, levels, strict=True):
                yield [
                    [b"IF", b"TANK", tank, b"LEVEL", side, numeral(level / network.units.length)],
                    *hours,
                    [b"THEN", b"PUMP", pump, b"STATUS", b"IS", status],
                ]
