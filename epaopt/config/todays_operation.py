"""How a file drives a pump or a valve, in the terms of a decision. It is where the search starts."""

from collections.abc import Iterator

from epaopt.epanet.inp.draft import Amount, Draft, Name, Seconds, Statement
from epaopt.problem.clock import DAY, in_force
from epaopt.problem.decisions.levels import LevelsChoice
from epaopt.problem.decisions.timetable import TimetableChoice
from epaopt.problem.decisions.valve import ValveChoice
from epaopt.problem.network import Network


def todays_timetable(draft: Draft, network: Network, link: int, steps: int) -> TimetableChoice:
    pump, first = draft.links[link], network.clock.period(0)
    factors = (
        draft.patterns[pump.pattern.position][1] if pump.pattern else [pump.setting * (pump.status == "OPEN")]
    )
    speeds = tuple(factors[(first + k) % len(factors)] for k in range(steps if factors else 0))
    return TimetableChoice(index=link, speeds=() if link in draft.actions else speeds)


def todays_levels(
    draft: Draft, network: Network, link: int, tank: int, times: tuple[int, ...]
) -> LevelsChoice:
    found: dict[tuple[int, str], float] = {}
    for status, level, begins, ends in _switching_levels(draft, Name("L", link), Name("N", tank)):
        found |= {(time, status): level * network.units.length for time in times if begins <= time < ends}
    levels = tuple(
        (found[time, "OPEN"], found[time, "CLOSED"]) for time in times * (len(found) == 2 * len(times))
    )
    return LevelsChoice(
        index=link, tank=tank, times=times, levels=levels, runs_at_first=not network.links.closed[link]
    )


def todays_settings(draft: Draft, network: Network, link: int, times: tuple[int, ...]) -> ValveChoice:
    valve, changes = draft.links[link], {}
    for control in draft.controls:
        match control:
            case (_, Name("L", own), Amount(setting), "AT", "CLOCKTIME", Seconds(time)) if own == link:
                changes[time] = setting
    if valve.status != "ACTIVE" and not changes:
        return ValveChoice(index=link, times=times, settings=())
    known = tuple(changes := changes or {0: valve.setting})
    settings = (changes[known[in_force(known, time)]] * network.setting_unit(link) for time in times)
    return ValveChoice(index=link, times=times, settings=tuple(settings))


def _switching_levels(draft: Draft, pump: Name, tank: Name) -> Iterator[tuple[str, float, int, int]]:
    """The status that a level brings about, and between which times of day."""
    for control in draft.controls:
        match control:
            case (_, link, str(status), "IF NODE", node, side, Amount(level)) if (link, node) == (pump, tank):
                if (status, side) in (("OPEN", "BELOW"), ("CLOSED", "ABOVE")):
                    yield status, level, 0, DAY
    clause: Statement
    threshold, begins, ends = None, 0, DAY
    for clause in draft.rules:
        match clause:
            case ("RULE", *_):
                threshold, begins, ends = None, 0, DAY
            case (_, "NODE", node, "LEVEL", _, Amount(level)) if node == tank:
                threshold = level
            case (_, "SYSTEM", "CLOCKTIME", relation, Seconds(time)):
                begins, ends = (time, ends) if relation in (">", ">=") else (begins, time)
            case ("THEN", "LINK", link, "STATUS", "IS", "OPEN" | "CLOSED" as status) if link == pump:
                if threshold is not None:
                    yield status, threshold, begins, ends
